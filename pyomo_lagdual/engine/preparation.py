"""The problem that the algorithms see, and the way back to the one that was given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Floats
from ..core.clock import Clock, Stopped
from ..core.problem import Problem
from ..core.response import Response
from ..core.settings import Settings, WarmStart
from ..errors import BackendError
from ..formulations.products import lift_products
from ..formulations.recourse import cost_before_recourse, factors_at
from ..oracles.recourse import RecourseOracle
from ..presolve.nominal import weigh_nominal
from ..presolve.on_off import normalise, restore_slacks
from ..presolve.scaling import scale

_PLAN_TOLERANCE = 1e-9
_MOST_SEED_PLANS = 3


class Prepared:
    def __init__(self, original: Problem, settings: Settings) -> None:
        self.original, self._weight = original, settings.nominal_weight
        self._scaled, self.units = scale(weigh_nominal(lift_products(original), self._weight))
        # The paper's algorithms keep the user's rows, since the Lagrangian depends on how they are spelt.
        respell = settings.algorithm == "auto" and settings.indicators == "auto" and "spelling" not in settings.without
        self.problem = normalise(self._scaled) if respell else self._scaled
        if self.problem is not self._scaled:
            self.units = replace(self.units, rows=np.ones(len(self.problem.rows)))

    def original_plan(self, plan: Floats) -> Floats:
        return (plan * self.units.plan)[: len(self.original.plan)]

    def original_response(self, plan: Floats, response: Response) -> Response:
        """Its value is that of the prepared problem, so it is weighted if the objective is."""
        recourse = response.recourse
        if len(recourse):
            recourse = restore_slacks(self._scaled, plan, response) if self.problem is not self._scaled else recourse
            recourse = (recourse * self.units.recourse)[: len(self.original.recourse)]
        return Response(response.scenario, self.units.original_cost(response.value), recourse)

    def final_responses(
        self, chosen: Floats, worst: Response, backend: Backend, clock: Clock
    ) -> tuple[Response, Response | None]:
        """To the plan's worst scenario and to the nominal one, unweighted. The latter may be unknown."""
        plan, worst = chosen, self.original_response(chosen, worst)
        plain, nominal = self, None
        nothing = np.zeros(self.original.uncertainty.events, bool)
        if self._weight:
            plain = Prepared(self.original, Settings())
            response = (plan * self.units.plan)[len(self.original.plan) :][: len(self.original.recourse)]
            plan = self.original_plan(plan) / plain.units.plan
            nominal, worst = (self._priced(chosen, r) for r in (Response(nothing, 0.0, response), worst))
        try:
            oracle = RecourseOracle(plain.problem, backend, clock)
            if self._weight or (not len(worst.recourse) and worst.value < np.inf):
                worst = plain.original_response(plan, oracle.respond(worst.scenario, plan))
            nominal = plain.original_response(plan, oracle.respond(nothing, plan))
        except (Stopped, BackendError):
            pass  # the bounds stand without these
        return worst, nominal

    def objective(self, plan: Floats, worst: Response, nominal: Response | None) -> float:
        value = self.units.original_cost(worst.value)
        if not self._weight or nominal is None:
            return value
        # The nominal response that the master chose is only as good as its gap.
        chosen = (plan * self.units.plan)[len(self.original.plan) :][: len(self.original.recourse)]
        return value + self._weight * (nominal.value - self._priced(plan, replace(nominal, recourse=chosen)).value)

    def checked(self, seeds: WarmStart, backend: Backend, clock: Clock) -> WarmStart:
        """Those of the seeds that are valid here, scaled."""
        problem, integers = self.problem, self.problem.recourse[self.problem.recourse.integer]
        scenarios = {s.tobytes(): s for s in seeds.scenarios if problem.uncertainty.contains(s)}
        plans = [plan for plan in seeds.plans if len(plan) == len(self.original.plan) and np.isfinite(plan).all()]
        if self._weight and plans:
            oracle = RecourseOracle(lift_products(self.original), backend, clock)
            nominal = np.zeros(problem.uncertainty.events, bool)
            plans = [np.r_[plan, oracle.respond(nominal, plan).recourse] for plan in plans[:_MOST_SEED_PLANS]]
        plans = [plan / self.units.plan for plan in plans if len(plan) == len(problem.plan)]
        plans = [
            np.where(problem.plan.integer, p.round(), p).clip(problem.plan.lower, problem.plan.upper) for p in plans
        ]
        plans = [p for p in plans if (problem.plan_rows.violation(p) <= _PLAN_TOLERANCE).all()]
        responses = [
            r
            for r in seeds.responses
            if len(r) == len(integers) and np.array_equal(r, r.round().clip(integers.lower, integers.upper))
        ]
        return WarmStart(list(scenarios.values()), plans[:_MOST_SEED_PLANS], responses)

    def _priced(self, plan: Floats, response: Response) -> Response:
        """The response with its value in the original problem."""
        if len(response.recourse) != len(self.original.recourse) or not np.isfinite(response.value):
            return response
        plan, cost = self.original_plan(plan), self.original.cost
        factors = factors_at(self.original, plan, response.scenario)
        value = cost_before_recourse(self.original, plan, factors) + cost.recourse.at(factors) @ response.recourse
        return replace(response, value=float(value))
