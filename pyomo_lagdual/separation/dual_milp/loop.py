"""The loop around a worst-case MILP. It believes the solver's dual bound, and checks every point that comes back."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ...backends.base import Goal, Session, Tuning
from ...core.arrays import Floats
from ...core.compare import exceeds
from ...core.meter import Meter, Stopped
from ...core.problem import Problem
from ...core.program import Program, Solution, Status
from ...core.response import Response
from ...core.uncertainty import Scenario
from ...errors import Inconclusive, SolverFailure
from ...formulations.penalty import exact_multiplier
from ...formulations.worst_case import WorstCase, response_blocks
from ...oracles.context import Context
from ...oracles.linear import first_scenario
from ...oracles.recourse import RecourseOracle
from ...presolve.idle_bounds import tighten_idle_bounds
from ...protocols import Query, Result
from ...structure.effects import find_effects
from ..conditioning import largest_dual

Formulate = Callable[[Sequence[Problem]], WorstCase]
Kept = TypeVar("Kept")

_MOST_FALSE_ALARMS = 100  # harmless scenarios that are excluded one by one, after which the numbers are too poor
_MOST_FAILURES = 8  # MILPs without a usable point, after which another proof takes over
_KEPT_MILPS = 2  # beside the latest: a proof solves up to three in a row
_COARSER = 1.5  # a MILP that was begun with this many times the gap still settles a query


@dataclass(eq=False)
class _Milp:
    """A worst-case MILP that is paused, or its solution."""

    spare: float
    goal: Goal
    session: Session | None = None
    solution: Solution | None = None


class AdversarialLoop:
    """Asks MILPs about one plan, and keeps what their answers have shown."""

    def __init__(self, context: Context, query: Query, exhaustive: bool = False) -> None:
        """An `exhaustive` loop wants the worst scenario, where another stops at the first that refutes."""
        self._context = context
        self._exhaustive = exhaustive
        # With no other plan to turn to, each better scenario would only start the same MILP again.
        self._only_plan = context.problem.has_one_plan and not context.oracle.integer
        # Products of duals and events leave a relaxation too weak for cuts to pay.
        products = context.oracle.integer or bool(query.problem.rows.uncertain().any())
        self._tuning = Tuning(light=True, branching=products, many_nodes=products)
        self.problem = query.problem
        self.worst = query.witness
        self.upper = np.inf
        self.argument = ""  # the name of the box that is at work
        self.survives = False  # whether every scenario is known to have a response
        self.searched_to = np.inf  # a bound that a quick MILP has failed to refute
        self._proof = ""  # the argument behind `upper`
        self._oracle = RecourseOracle(query.problem, context.backend, context.meter)
        self._responses: dict[bytes, Floats] = {}
        self._multiplier: float | None = None
        self._milps: dict[tuple[str, float], _Milp] = {}  # by program and limit: what a later turn goes on from
        self._kept: dict[Any, Any] = {}
        self.resume(query, context.meter)

    def resume(self, query: Query, meter: Meter) -> None:
        self.query = query
        self.meter = meter
        self.worst = max(self.worst, query.witness, key=lambda response: response.value)
        self._responses |= {response.tobytes(): response for response in query.responses}
        self._false_alarms = self._failures = 0
        self._adopt(query.witness)

    @property
    def settled(self) -> bool:
        return self.result().settles(self.query)

    def result(self) -> Result:
        upper = max(self.upper, self.worst.value)
        responses = tuple(self._responses.values())
        proof = self._proof or self.argument
        return Result(self.worst, upper, responses=responses, multiplier=self._multiplier, proof=proof)

    def certify(self, upper: float) -> None:
        """The present argument has shown that no scenario costs more than this, or than the worst one known."""
        if upper < self.upper:
            self.upper = upper
            self._proof = self.argument

    def kept(self, key: Any, build: Callable[[], Kept]) -> Kept:
        """What a box has worked out for this plan. It is built once."""
        if key not in self._kept:
            self._kept[key] = build()
        return cast(Kept, self._kept[key])

    @cached_property
    def _largest_dual(self) -> float:
        self._oracle.meter = self.meter  # a scenario far outside the set can take long
        try:
            return largest_dual(self.query, self._oracle)
        finally:
            self._oracle.meter = self._context.meter

    def check_conditioning(self) -> float:
        """The largest dual seen under stress. Raises Inconclusive if a MILP over such duals proves nothing."""
        return self._largest_dual

    def blocks(self) -> list[Problem]:
        blocks = response_blocks(self.problem, list(self._responses.values()))
        point = self.query.witness.recourse
        return (
            [tighten_idle_bounds(block, point[~self.problem.recourse.integer]) for block in blocks]
            if len(point)
            else blocks
        )

    def respond(self, scenario: Scenario) -> Response:
        """To a member of the set."""
        response = self._oracle.respond(scenario)
        self.worst = response if response.value > self.worst.value else self.worst
        return response

    def bound_cost(self, formulate: Formulate, cap: float = np.inf) -> None:
        """Lowers `upper` by a program whose maximum is the worst case, or else the cap, until the query is settled."""
        self._maximum(formulate, self.query.bound, cap)

    def excess_within(self, formulate: Formulate, limit: float) -> bool:
        """Whether the program's maximum, which is 0 if the query holds, is within the limit."""
        return self._maximum(formulate, limit, None)

    def refutes(self, formulate: Formulate) -> bool:
        """Whether a program that may understate the costs finds a scenario above the bound. False proves nothing."""
        formulation = formulate(self.blocks())
        solution, _ = self._solve(formulation, self.query.bound, self.worst.value, self._only_plan)
        if len(solution.values):
            scenario = formulation.scenario(solution.values)
            if self.problem.uncertainty.contains(scenario):
                self.respond(scenario)
        if self.worst.value <= self.query.bound and solution.status is Status.STOPPED:
            raise Stopped
        return self.worst.value > self.query.bound

    def _maximum(self, formulate: Formulate, limit: float, cap: float | None) -> bool:
        """Whether the limit holds. With a cap the maximum is a cost, so the solver's bound counts at any time."""
        while True:
            formulation = formulate(self.blocks())
            known = 0.0 if cap is None else self.worst.value
            solution, spare = self._solve(formulation, limit, known, self._only_plan and cap is not None)
            most = -solution.bound
            scenario: Scenario | None
            if len(solution.values):
                scenario = formulation.scenario(solution.values)
            elif solution.status is Status.STOPPED:
                if cap is not None and exceeds(cap, most) and most >= self.worst.value:
                    self.certify(most)
                raise Stopped
            else:
                scenario = first_scenario(self.problem.uncertainty, self._context.backend, self.meter)
            if scenario is None:
                self.certify(-np.inf)  # every scenario has been solved and excluded
                return True
            if not len(solution.values) or not self.problem.uncertainty.contains(scenario):
                self._failures += 1
                if self._failures > _MOST_FAILURES:
                    raise Inconclusive("the solver cannot solve the worst-case problem")
                if not self.problem.uncertainty.contains(scenario):
                    continue

            response = self.respond(scenario)
            # A bound below the value of a scenario in the set shows that the solver has gone wrong.
            sound = solution.status is not Status.INFEASIBLE and (cap is None or most >= response.value - spare)
            refuted = response.value > self.query.bound
            if sound and cap is not None and exceeds(cap, most) and (self._only_plan or not refuted):
                self.certify(most)
            if refuted:
                self._note_multiplier(formulation, solution, response)
                return False
            if sound and most <= limit:
                return True
            if solution.status is Status.STOPPED:
                raise Stopped
            if not self._adopt(response):
                self._exclude(scenario)

    def _solve(self, formulation: WorstCase, limit: float, known: float, once: bool) -> tuple[Solution, float]:
        """Also returns the room between the known value and the limit, which sets the solver's gap.

        A MILP that is solved `once` goes on to its optimum, and serves every limit.
        """
        key = _fingerprint(formulation.program), np.inf if once else limit
        spare = min(limit - known, max(1.0, abs(limit)))
        milp = self._milps.pop(key, None)
        if milp is None or (once and milp.spare > _COARSER * spare):
            target = -np.inf if once or self._exhaustive else -(limit + spare)
            start = self.worst.scenario.astype(float) if once else None
            milp = _Milp(spare, Goal(abs_gap=spare / 2, target=target, start=start))
        self._milps = dict([*list(self._milps.items())[-_KEPT_MILPS:], (key, milp)])
        if milp.solution is not None:
            return milp.solution, milp.spare
        try:
            milp.session = milp.session or self._context.backend.open(formulation.program, self._tuning)
            solution = milp.session.solve(self.meter, milp.goal)
        except SolverFailure:
            solution = Solution(Status.UNBOUNDED)
        if solution.status is not Status.STOPPED:
            milp.session = None
            milp.solution = solution
        return solution, milp.spare

    def _adopt(self, response: Response) -> bool:
        """Whether the response's integer decisions are new."""
        if not self._oracle.integer:
            return False
        decisions = self._oracle.point_within(response, self.query.bound - 1.0)[self.problem.recourse.integer]
        return self._responses.setdefault(decisions.tobytes(), decisions) is decisions

    def _exclude(self, scenario: Scenario) -> None:
        """The scenario is harmless, whatever the MILP makes of it. Loosening the test instead would prove nothing."""
        self._false_alarms += 1
        if self._false_alarms > _MOST_FALSE_ALARMS:
            raise Inconclusive("the worst-case problem keeps returning harmless scenarios")
        remaining = self.problem.uncertainty.excluding(scenario, find_effects(self.problem).matters)
        self.problem = replace(self.problem, uncertainty=remaining)

    def _note_multiplier(self, formulation: WorstCase, solution: Solution, response: Response) -> None:
        if response.value == np.inf:
            return
        if not self._oracle.integer and response.duals is not None:
            pairs = [(self.problem, response.duals)]  # optimal in the indicator problem too, and never inflated
        else:
            duals = formulation.duals(solution.values, len(self.problem.rows)) if len(solution.values) else []
            pairs = list(zip(self.blocks(), duals))
        self._multiplier = max((exact_multiplier(*pair, self._context.units.rows) for pair in pairs), default=0.0)


def _fingerprint(program: Program) -> str:
    columns = program.columns
    rows = program.rows
    matrix = rows.matrix
    arrays = columns.lower, columns.upper, program.cost, rows.lower, rows.upper, matrix.data, matrix.indices
    return hashlib.blake2b(b"".join(array.tobytes() for array in arrays)).hexdigest()
