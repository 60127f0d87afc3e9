"""The recourse oracle: best responses, part by part, one at a time or in batches."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from ..backends.base import Backend, Tuning
from ..backends.integral import finished, solve_integral
from ..backends.work import RESPONSE
from ..core import parameters
from ..core.arrays import Floats, Ints, Rows
from ..core.lanes import PerLane, apart, in_lanes, lanes_for
from ..core.meter import Meter
from ..core.problem import Problem
from ..core.program import Program, Status, dense_row
from ..core.response import Response
from ..core.tolerances import TIGHT
from ..core.trace import trace
from ..core.uncertainty import Scenario
from ..errors import SolverFailure
from ..formulations.recourse import cost_before_recourse, factors_at, recourse_program, recourse_sides
from ..structure.components import independent_parts
from .determined import DeterminedRecourse
from .part import Part, PartResponse
from .tasks import run_tasks

NO_PLAN = np.zeros(0)
_LEAST_MILP_PART = 30  # columns; a MILP is worth a session of its own sooner than an LP is
_FEW = 20  # responses; so few count as free on a solver that starts afresh, where any other proof is as slow
_WORTH_BASIS = 300  # rows of a part; a smaller LP is solved as quickly from any basis
_MOST_BASES = 300  # scenarios whose bases are kept, for memory
_WORTH_FACTORISING = 2000  # nonzeros; a smaller LP is solved sooner than a system is set up
_WORTH_SENDING = 0.5  # work, against which the cold start in another process is small


class RecourseOracle:
    """For a problem with lifted products."""

    def __init__(
        self, problem: Problem, backend: Backend, meter: Meter, threads: int = 1, executor: Executor | None = None
    ) -> None:
        assert not len(problem.rows.recourse.products)
        self.problem = problem
        self.backend = backend
        self.meter = meter
        self.determined = DeterminedRecourse(problem, meter)
        self.integer = bool(problem.recourse.integer.any())
        self.work = 1e-3  # the running mean of what a response takes
        self._threads, self._executor = (threads, executor) if backend.warm else (1, None)
        least = (_LEAST_MILP_PART if self.integer else parameters.LEAST_PART) if backend.warm else len(problem.recourse)
        self._row_part, self._column_part = independent_parts(
            problem.rows.recourse.matrix, max(least, 1), parameters.MOST_PARTS
        )
        self.parts = int(self._column_part.max(initial=0)) + 1
        self._members: list[tuple[Ints | slice, Ints | slice]] = [(slice(None), slice(None))]
        if self.parts > 1:
            trace("oracle: parts")
            self._members = [
                (np.flatnonzero(self._row_part == p), np.flatnonzero(self._column_part == p)) for p in range(self.parts)
            ]
        self._parts = PerLane(self._open)
        most_answers = (
            parameters.MOST_CACHED_CELLS * self.parts // (3 * len(problem.rows) + 2 * len(problem.recourse) + 500)
        )
        self._answers = _Cache(most_answers)
        self._bases = _Cache(_MOST_BASES * self.parts)

    @property
    def lanes(self) -> int:
        """How many responses are worth seeking at once."""
        return lanes_for(self.work / self.parts, self._threads)

    def forecast(self, count: float) -> float:
        """The work of this many responses. A solver that starts afresh is as slow on any program."""
        return count * self.work if self.backend.warm or count >= _FEW else 0.0

    def respond(self, scenario: Scenario, plan: Floats = NO_PLAN, relaxed: bool = False) -> Response:
        """With integer recourse the duals are those of the relaxation: they give no cut at the response's value."""
        if response := self._without_lp(plan, scenario):
            return response
        return self._by_lps(plan, scenario, relaxed, recurring=False)

    def solve_many(
        self, plan: Floats, scenarios: Sequence[Scenario], cutoff: float = np.inf, recurring: bool = False
    ) -> list[Response]:
        """The responses in order. They may end at the first that costs more than the cutoff.

        Scenarios that are `recurring`, at one plan after another, each keep their own basis.
        """
        known: list[Response] = []
        for position, scenario in enumerate(scenarios):
            if (response := self._without_lp(plan, scenario)) is None:
                return known + self._solve_lps(plan, scenarios[position:], cutoff, recurring)
            known.append(response)
            if response.value > cutoff:
                break
        return known

    def _without_lp(self, plan: Floats, scenario: Scenario) -> Response | None:
        if self.problem.rows.recourse.matrix.nnz < _WORTH_FACTORISING:
            return None
        self.meter.check()
        return next(iter(self.determined.responses(plan, scenario, 1)), None)

    def _solve_lps(self, plan: Floats, scenarios: Sequence[Scenario], cutoff: float, recurring: bool) -> list[Response]:
        count = len(scenarios)
        if self._executor and (sent := min(int(count * self.work / _WORTH_SENDING), count, parameters.MOST_PARTS)) > 1:
            trace("oracle: executor")
            work: Any = partial(_respond_afresh, self.problem, self.backend, plan)
            items: list[Any] = [scenarios[i * count // sent : (i + 1) * count // sent] for i in range(sent)]
            return [
                response for _, part in run_tasks(work, items, self.meter, executor=self._executor) for response in part
            ]
        waiting = list(enumerate(scenarios))[::-1]
        found: dict[int, Response] = {}

        def solve_next() -> bool:
            if not waiting:
                return False
            position, scenario = waiting.pop()
            found[position] = self._by_lps(plan, scenario, False, recurring)
            if found[position].value > cutoff:
                waiting.clear()
            return True

        in_lanes(solve_next, min(self.lanes, count))
        return [found[position] for position in sorted(found)]

    def point_within(self, response: Response, limit: float, plan: Floats = NO_PLAN) -> Floats:
        """The response's point. Where the cost falls without end there is none, so any point within the limit."""
        if response.value > -np.inf:
            return response.recourse
        program = recourse_program(self.problem, plan, response.scenario)
        limit = limit if limit > -np.inf else 0.0  # a starting plan is examined before there is any bound
        within = Rows(dense_row(program.cost), np.array([-np.inf]), np.array([limit - program.offset]))
        program = Program(program.columns, 0 * program.cost, Rows.join(program.rows, within))
        solution = finished(solve_integral(self.backend.open(program, Tuning(TIGHT)), program.columns, self.meter))
        if solution.status is not Status.OPTIMAL:
            raise SolverFailure("the solver calls a recourse both unbounded and bounded")
        return solution.values

    def _by_lps(self, plan: Floats, scenario: Scenario, relaxed: bool, recurring: bool) -> Response:
        meter = self.meter
        meter.check()
        problem = self.problem
        factors = factors_at(problem, plan, scenario)
        lower, upper = recourse_sides(problem.rows, plan, factors)
        prices = problem.cost.recourse.at(factors)
        data = [(lower[rows], upper[rows], prices[columns]) for rows, columns in self._members]
        # Scenarios often leave a part as it was, as when a site fails that is closed anyway.
        keys = [b"".join([b"%d %d" % (n, relaxed), *map(np.ndarray.tobytes, own)]) for n, own in enumerate(data)]
        answers = [self._answers.get(key) for key in keys]
        new = [number for number, answer in enumerate(answers) if answer is None]
        kept = [number for number in new if recurring and len(data[number][0]) >= _WORTH_BASIS]
        bases = {number: self._bases.get((number, scenario.tobytes())) for number in kept}
        parts = self._parts.own

        def solve(meter: Meter) -> float:
            start = meter.spent
            for number in new:
                if number in bases:
                    parts[number].lp.set_basis(bases[number])
                answers[number] = parts[number].solve(*data[number], relaxed, meter)
                if number in bases:
                    bases[number] = parts[number].lp.basis()
            return meter.spent - start

        setting_up = RESPONSE.of(len(lower) + len(prices))
        if new:
            work = apart(solve, meter) + setting_up
            self.work += 0.2 * (min(work, 10 * self.work) - self.work)
            self._answers.update({keys[number]: answers[number] for number in new})
            self._bases.update({(number, scenario.tobytes()): basis for number, basis in bases.items()})
        meter.charge(setting_up)
        return self._joined(scenario, cost_before_recourse(problem, plan, factors), answers)

    def _joined(self, scenario: Scenario, before: float, answers: list[PartResponse]) -> Response:
        point = np.zeros(len(self._column_part))
        duals = np.zeros(len(self._row_part))
        worst = max(range(self.parts), key=lambda number: (answers[number].cost, answers[number].violation))
        if (answer := answers[worst]).cost == np.inf:
            duals[self._members[worst][0]] = 0.0 if answer.duals is None else answer.duals
            return Response(scenario, np.inf, duals=duals if answer.violation else None, violation=answer.violation)
        if (cost := sum(answer.cost for answer in answers)) == -np.inf:
            return Response(scenario, cost)
        for (rows, columns), answer in zip(self._members, answers):
            point[columns] = answer.values
            duals[rows] = 0.0 if answer.duals is None else answer.duals
        priced = all(answer.duals is not None for answer in answers)
        return Response(scenario, before + cost, point, duals if priced else None)

    def _open(self) -> list[Part]:
        problem = self.problem
        rows = problem.rows
        soft = np.diff(rows.plan.matrix.indptr) > 0
        soft[rows.plan.products.row] = True
        parts = []
        for some, columns in self._members:
            matrix = rows.recourse.matrix[some][:, columns] if self.parts > 1 else rows.recourse.matrix
            sides = Rows(matrix, rows.lower[some], rows.upper[some])
            program = Program(problem.recourse[columns], problem.cost.recourse.base[columns], sides)
            parts.append(Part(program, soft[some], self.backend))
        return parts


class _Cache:
    """It forgets a generation at a time."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._new: dict[Any, Any] = {}
        self._old: dict[Any, Any] = {}

    def get(self, key: Any) -> Any:
        return self._new.get(key) or self._old.get(key)

    def update(self, entries: dict[Any, Any]) -> None:
        if len(self._new) >= self._most:
            self._old = self._new
            self._new = {}
        self._new.update(entries)


def _respond_afresh(
    problem: Problem, backend: Backend, plan: Floats, scenarios: Sequence[Scenario], meter: Meter
) -> list[Response]:
    return RecourseOracle(problem, backend, meter).solve_many(plan, scenarios)
