"""The problem that the algorithms see, and the way back to the one that was given."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Floats
from ..core.compare import exceeds
from ..core.dependence import widest
from ..core.meter import Meter, Stopped
from ..core.problem import Problem
from ..core.response import Response
from ..core.settings import Settings, WarmStart
from ..core.uncertainty import Scenario
from ..errors import BackendError
from ..formulations.recourse import cost_before_recourse, factors_at
from ..oracles.recourse import RecourseOracle
from ..presolve.costs import CostTerms
from ..presolve.nominal import NominalWeight
from ..presolve.pipeline import presolve
from ..presolve.reduction import Chain

_MOST_SEED_PLANS = 3  # plans of a warm start; each costs a search before the first bound
_CAP_GROWTH = 2.0**5  # factor from one cap on the costs to the next; a power of 2, so that it changes no digit
_BLIND = 1e3  # a unit of cost this many times the smallest cost leaves that near the tolerance on reduced costs


class Prepared:
    """`problem` is `original` after presolve. Arguments belong to `problem`, unless a method goes forward."""

    def __init__(self, original: Problem, settings: Settings) -> None:
        assert not len(original.squares), "the engine would ignore the squares; see squares/"
        self.original = original
        self._weight = settings.nominal_weight
        self._chain = presolve(original, settings)
        self.problem = self._chain.steps[-1].problem
        self.units = self._chain.units(original)
        self.costs = CostTerms(original, self.units)

    def original_plan(self, plan: Floats) -> Floats:
        return self._chain.plan_back(plan)

    def original_scenario(self, scenario: Scenario) -> Scenario:
        return self._chain.scenario_back(scenario)

    def original_response(self, plan: Floats, response: Response) -> Response:
        """Its value and its duals are weighted if the objective is. A row that is switched off has the dual 0."""
        return self._chain.response_back(plan, response)

    def presolved_plan(self, plan: Floats) -> Floats:
        """Goes forward. With a nominal weight, the plan must be followed by a response to the nominal scenario."""
        return self._chain.plan_forward(plan)

    def presolved_scenario(self, scenario: Scenario) -> Scenario:
        """Goes forward."""
        return self._chain.scenario_forward(scenario)

    def respond(self, oracle: RecourseOracle, plan: Floats, scenario: Scenario) -> Response:
        """There and back: the arguments and the response are the user's, and the oracle is one for `problem`."""
        presolved = self.presolved_plan(plan)
        response = self.original_response(presolved, oracle.respond(self.presolved_scenario(scenario), presolved))
        costs = self.costs
        if (
            not np.isfinite(response.value)
            or not costs.doubt(response.value)
            or self.units.cost < _BLIND * costs.smallest
        ):
            return response
        # The solver has not seen the small costs. The best response under a cap is best if it pays nothing capped.
        cap = costs.cap(response.value)
        best = self._priced(plan, response).value
        while costs.above_cap(2 * cap).any():
            capped = Prepared(costs.capped(cap), Settings())
            below = capped.respond(RecourseOracle(capped.problem, oracle.backend, oracle.meter), plan, scenario)
            value = self._priced(plan, below).value
            if not exceeds(value / costs.smallest, below.value / costs.smallest):
                return below
            if value < best:
                best = value
                response = replace(below, value=value, duals=response.duals)
            cap *= _CAP_GROWTH
        return response  # a penalty is paid under every cap, so it is the penalty that decides

    def final_responses(
        self, chosen: Floats, worst: Response, backend: Backend, meter: Meter
    ) -> tuple[Response, Response | None]:
        """To the plan's worst scenario and to the nominal one, unweighted. The latter may be unknown."""
        plan = self.original_plan(chosen)
        worst = self.original_response(chosen, worst)
        nominal = None
        if self._weight:
            nominal = self._planned_nominal(chosen)
            worst = self._priced(plan, worst)
        with suppress(Stopped, BackendError):  # the bounds stand without these
            plain = self._unweighted
            oracle = RecourseOracle(plain.problem, backend, meter)
            lacking = not len(worst.recourse) or (worst.duals is None and not oracle.integer)
            if self._weight or (lacking and worst.value < np.inf):
                worst = plain.respond(oracle, plan, worst.scenario)
            nominal = plain.respond(oracle, plan, self._nothing)
        return worst, nominal

    def objective(self, plan: Floats, worst: Response, nominal: Response | None) -> float:
        value = self.units.original_cost(worst.value)
        if not self._weight or nominal is None:
            return value
        # The nominal response that the master chose is only as good as its gap.
        return value + self._weight * (nominal.value - self._planned_nominal(plan).value)

    def checked(self, seeds: WarmStart, backend: Backend, meter: Meter) -> WarmStart:
        """Goes forward: those of the seeds that are valid here."""
        original = self.original
        problem = self.problem
        scenarios = [self.presolved_scenario(s) for s in seeds.scenarios]
        possible = widest(problem.uncertainty)
        scenarios = list({s.tobytes(): s for s in scenarios if possible.contains(s)}.values())
        plans = [plan for plan in seeds.plans if len(plan) == len(original.plan) and np.isfinite(plan).all()]
        if self._weight and plans:
            plain = self._unweighted
            oracle = RecourseOracle(plain.problem, backend, meter)
            pairs = [(plan, plain.respond(oracle, plan, self._nothing)) for plan in plans[:_MOST_SEED_PLANS]]
            plans = [np.r_[plan, nominal.recourse] for plan, nominal in pairs if np.isfinite(nominal.value)]
        plans = [self.presolved_plan(plan) for plan in plans]
        plans = [
            np.where(problem.plan.integer, p.round(), p).clip(problem.plan.lower, problem.plan.upper) for p in plans
        ]
        plans = [p for p in plans if problem.admits(p)]
        integers = problem.recourse[problem.recourse.integer]
        responses = [
            self._chain.integers_forward(r) for r in seeds.responses if len(r) == original.recourse.integer.sum()
        ]
        responses = [r for r in responses if np.array_equal(r, r.round().clip(integers.lower, integers.upper))]
        return WarmStart(scenarios, plans[:_MOST_SEED_PLANS], responses)

    @property
    def _nothing(self) -> Scenario:
        return np.zeros(self.original.uncertainty.events, bool)

    @cached_property
    def _unweighted(self) -> Prepared:
        return Prepared(self.original, Settings()) if self._weight else self

    def _planned_nominal(self, plan: Floats) -> Response:
        """The response to the nominal scenario that a weighted plan holds."""
        weighted, *later = self._chain.steps
        assert isinstance(weighted, NominalWeight)
        plan = Chain(later).plan_back(plan)
        return self._priced(weighted.plan_back(plan), Response(self._nothing, 0.0, weighted.nominal_recourse(plan)))

    def _priced(self, plan: Floats, response: Response) -> Response:
        """The user's response to the user's plan, at its unweighted value."""
        if len(response.recourse) != len(self.original.recourse) or not np.isfinite(response.value):
            return response
        factors = factors_at(self.original, plan, response.scenario)
        paid = self.original.cost.recourse.at(factors) @ response.recourse
        return replace(response, value=float(cost_before_recourse(self.original, plan, factors) + paid), duals=None)
