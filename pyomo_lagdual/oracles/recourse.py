"""Best responses, on sessions that stay warm from one plan and scenario to the next."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Backend, Session, Tuning
from ..backends.integral import finished, solve_integral
from ..core.arrays import Floats, Rows
from ..core.clock import Clock
from ..core.problem import Problem
from ..core.program import Program, Solution, Status, dense_row
from ..core.response import Response
from ..core.tolerances import FORGIVEN, TIGHT
from ..core.uncertainty import Scenario
from ..errors import SolverFailure
from ..formulations.recourse import cost_before_recourse, factors_at, phase_one, recourse_program, recourse_sides

NO_PLAN = np.zeros(0)
_FEW = 20


class RecourseOracle:
    """For a problem with lifted products."""

    def __init__(self, problem: Problem, backend: Backend, clock: Clock) -> None:
        assert not len(problem.rows.recourse.products)
        self.problem, self.backend, self.clock = problem, backend, clock
        self.integer = bool(problem.recourse.integer.any())
        nominal = np.zeros(problem.uncertainty.events, bool)
        program = replace(recourse_program(problem, np.zeros(len(problem.plan)), nominal), offset=0.0)
        self._relaxation = replace(program, columns=program.columns.relaxed())
        self._lp, self._milp = _Held(backend, self._relaxation), _Held(backend, program)
        self._elastic: _Held | None = None
        self.batch = 1  # how many scenarios keep its workers busy
        self.seconds = 1e-3  # the running mean of what a response takes

    def respond(self, scenario: Scenario, plan: Floats = NO_PLAN, relaxed: bool = False) -> Response:
        """With integer recourse the duals are those of the relaxation: they give no cut at the response's value."""
        start = time.perf_counter()
        response = self._respond(scenario, plan, relaxed)
        self.seconds += 0.2 * (min(time.perf_counter() - start, 10 * self.seconds) - self.seconds)
        return response

    def forecast(self, count: float) -> float:
        """The seconds that this many responses should take. A solver that starts afresh is as slow on any program."""
        return count * self.seconds if self.backend.warm or count >= _FEW else 0.0

    def solve_many(self, plan: Floats, scenarios: Sequence[Scenario], cutoff: float = np.inf) -> list[Response]:
        """The responses in order. They may end at the first that costs more than the cutoff."""
        responses: list[Response] = []
        for scenario in scenarios:
            responses.append(self.respond(scenario, plan))
            if responses[-1].value > cutoff:
                break
        return responses

    def _respond(self, scenario: Scenario, plan: Floats, relaxed: bool) -> Response:
        problem, clock = self.problem, self.clock
        factors = factors_at(problem, plan, scenario)
        lower, upper = recourse_sides(problem.rows, plan, factors)
        prices = problem.cost.recourse.at(factors)
        solution = self._lp.solve(lower, upper, prices, clock)
        if solution.status is Status.INFEASIBLE:
            self._elastic = self._elastic or _Held(self.backend, phase_one(self._relaxation))
            elastic = self._elastic.solve(lower, upper, None, clock)
            if elastic.status is not Status.OPTIMAL:  # the bounds themselves conflict
                return Response(scenario, np.inf, duals=np.zeros(len(lower)), violation=1.0)
            if elastic.objective > FORGIVEN:
                return Response(scenario, np.inf, duals=elastic.duals, violation=elastic.objective)
            solution = self._forgiven(lower, upper, prices, elastic.objective)
        duals = solution.duals if solution.status is Status.OPTIMAL else None
        if self.integer and not relaxed and not self._is_whole(solution):
            solution = self._milp.solve(lower, upper, prices, clock)
            if solution.status is Status.INFEASIBLE:
                solution = self._milp.solve(lower - FORGIVEN, upper + FORGIVEN, prices, clock)
        if solution.status is not Status.OPTIMAL:
            return Response(scenario, np.inf if solution.status is Status.INFEASIBLE else -np.inf)
        values = solution.values
        if self.integer and not relaxed:
            values = np.where(problem.recourse.integer, values.round() + 0.0, values)
        return Response(scenario, cost_before_recourse(problem, plan, factors) + solution.objective, values, duals)

    def point_within(self, response: Response, limit: float, plan: Floats = NO_PLAN) -> Floats:
        """The response's point. Where the cost falls without end there is none, so any point within the limit."""
        if response.value > -np.inf:
            return response.recourse
        program = recourse_program(self.problem, plan, response.scenario)
        limit = limit if limit > -np.inf else 0.0  # a starting plan is examined before there is any bound
        within = Rows(dense_row(program.cost), np.array([-np.inf]), np.array([limit - program.offset]))
        program = Program(program.columns, 0 * program.cost, Rows.join(program.rows, within))
        solution = finished(solve_integral(self.backend.open(program, Tuning(TIGHT)), program.columns, self.clock))
        if solution.status is not Status.OPTIMAL:
            raise SolverFailure("the solver calls a recourse both unbounded and bounded")
        return solution.values

    def _forgiven(self, lower: Floats, upper: Floats, prices: Floats, violation: float) -> Solution:
        """Widens the rows no more than it must: behind a huge dual, even a little room hides a real cost."""
        self._lp.reset()
        for room in max(violation, 0.0), violation + 2 * TIGHT, 2 * FORGIVEN:
            solution = self._lp.solve(lower - room, upper + room, prices, self.clock)
            if solution.status is not Status.INFEASIBLE:
                return solution
        raise SolverFailure("the solver calls a recourse both feasible and infeasible")

    def _is_whole(self, solution: Solution) -> bool:
        if solution.status is not Status.OPTIMAL:
            return False
        values = solution.values[self.problem.recourse.integer]
        return bool(np.abs(values - values.round()).max() <= 1e-13)


class _Held:
    """A session that is opened on first use, and then told only what has changed."""

    def __init__(self, backend: Backend, program: Program) -> None:
        self._backend, self._program = backend, program
        self.reset()

    def reset(self) -> None:
        self._session: Session | None = None
        self._lower, self._upper, self._prices = self._program.rows.lower, self._program.rows.upper, self._program.cost

    def solve(self, lower: Floats, upper: Floats, prices: Floats | None, clock: Clock) -> Solution:
        try:
            return self._solve(lower, upper, prices, clock)
        except SolverFailure:
            self.reset()  # a fresh session forgets a bad basis
            return self._solve(lower, upper, prices, clock)

    def _solve(self, lower: Floats, upper: Floats, prices: Floats | None, clock: Clock) -> Solution:
        session = self._session = self._session or self._backend.open(self._program, Tuning(TIGHT, light=True))
        changed = ((lower != self._lower) | (upper != self._upper)).nonzero()[0]
        if len(changed):
            session.set_sides(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        if prices is not None and prices is not self._prices:
            changed = (prices != self._prices).nonzero()[0]
            session.set_costs(changed, prices[changed])
            self._prices = prices
        return finished(solve_integral(session, self._program.columns, clock))
