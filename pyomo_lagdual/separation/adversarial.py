"""The loop around a worst-case MILP. It believes the solver's dual bound, and checks every point that comes back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Backend, Goal, Tuning
from ..backends.integral import finished
from ..core.clock import Clock
from ..core.problem import Problem
from ..core.program import Solution, Status
from ..core.response import Response
from ..core.uncertainty import Scenario
from ..errors import Inconclusive, SolverFailure
from ..formulations.penalty import exact_multiplier
from ..formulations.worst_case import WorstCase, response_blocks
from ..oracles.linear import first_scenario
from ..oracles.recourse import RecourseOracle
from ..presolve.idle_bounds import drawn_in
from ..structure.effects import find_effects
from .claim import Query, Verdict

Formulate = Callable[[Sequence[Problem]], WorstCase]

_MOST_FALSE_ALARMS, _MOST_FAILURES = 100, 8
_TUNING = Tuning(light=True, branching=True)


class AdversarialLoop:
    """Asks MILPs about one claim, and keeps what their answers have taught."""

    def __init__(self, claim: Query, backend: Backend, clock: Clock, exhaustive: bool = False) -> None:
        """An `exhaustive` loop wants the worst scenario, where another stops at the first that refutes."""
        self.claim, self.backend, self.clock, self._exhaustive = claim, backend, clock, exhaustive
        self.problem, self.worst = claim.problem, claim.witness
        self._oracle = RecourseOracle(claim.problem, backend, clock)
        self._responses = {response.tobytes(): response for response in claim.responses}
        self._multiplier = 0.0
        self._false_alarms = self._failures = 0
        self._adopt(claim.witness)

    def verdict(self, upper: float | None, proof: str) -> Verdict:
        upper = np.inf if upper is None else max(upper, self.worst.value)
        return Verdict(self.worst, upper, proof, tuple(self._responses.values()), self._multiplier)

    def blocks(self) -> list[Problem]:
        blocks, point = response_blocks(self.problem, list(self._responses.values())), self.claim.witness.recourse
        return [drawn_in(block, point[~self.problem.recourse.integer]) for block in blocks] if len(point) else blocks

    def worst_cost(self, formulate: Formulate) -> float | None:
        """A bound on the program's maximum, which is a cost, within the claim's. None if a scenario refutes it."""
        return self._maximum(formulate, self.claim.bound, lambda: self.worst.value)

    def excess_within(self, formulate: Formulate, limit: float) -> bool:
        """Whether the program's maximum, which is 0 if the claim holds, is within the limit."""
        return self._maximum(formulate, limit, lambda: 0.0) is not None

    def refutes(self, formulate: Formulate) -> bool:
        """Whether a program that may understate the costs finds a scenario above the bound. False proves nothing."""
        formulation = formulate(self.blocks())
        solution, _ = self._solve(formulation, self.claim.bound, self.worst.value)
        if not len(solution.values):
            return False
        scenario = formulation.scenario(solution.values)
        return self.problem.uncertainty.contains(scenario) and self._respond(scenario).value > self.claim.bound

    def _maximum(self, formulate: Formulate, limit: float, known: Callable[[], float]) -> float | None:
        while True:
            formulation = formulate(self.blocks())
            solution, spare = self._solve(formulation, limit, known())
            if solution.status in (Status.OPTIMAL, Status.TARGET):
                scenario: Scenario | None = formulation.scenario(solution.values)
            else:
                scenario = first_scenario(self.problem.uncertainty, self.backend, self.clock)
            if scenario is None:
                return -np.inf
            if not len(solution.values) or not self.problem.uncertainty.contains(scenario):
                self._failures += 1
                if self._failures > _MOST_FAILURES:
                    raise Inconclusive("the solver cannot solve the worst-case problem")
                if not self.problem.uncertainty.contains(scenario):
                    continue

            response = self._respond(scenario)
            if response.value > self.claim.bound:
                self._note_multiplier(formulation, solution, response)
                return None
            # A bound below the value of a scenario in the set shows that the solver has gone wrong.
            sound = limit != self.claim.bound or -solution.bound >= response.value - spare
            if solution.status is Status.OPTIMAL and -solution.bound <= limit and sound:
                return -solution.bound
            if not self._adopt(response):
                self._exclude(scenario)

    def _solve(self, formulation: WorstCase, limit: float, known: float) -> tuple[Solution, float]:
        """Also returns the room between the known value and the limit, which sets the solver's gap."""
        spare = min(limit - known, max(1.0, abs(limit)))
        goal = Goal(abs_gap=spare / 2, target=-np.inf if self._exhaustive else -(limit + spare))
        try:
            return finished(self.backend.open(formulation.program, _TUNING).solve(self.clock, goal)), spare
        except SolverFailure:
            return Solution(Status.UNBOUNDED), spare

    def _respond(self, scenario: Scenario) -> Response:
        response = self._oracle.respond(scenario)
        self.worst = response if response.value > self.worst.value else self.worst
        return response

    def _adopt(self, response: Response) -> bool:
        """Whether the response's integer decisions are new."""
        if not self._oracle.integer:
            return False
        decisions = self._oracle.point_within(response, self.claim.bound - 1.0)[self.problem.recourse.integer]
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
        self._multiplier = max((exact_multiplier(*pair, self.claim.row_units) for pair in pairs), default=0.0)
