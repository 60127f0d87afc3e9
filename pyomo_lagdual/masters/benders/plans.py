"""The scenarios that give a tree its Benders cuts, and the plans that it finds on the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.lanes import in_lanes, is_alone
from ...core.problem import Problem
from ...core.recent import RecentScenarios
from ...core.response import Response
from ...core.tolerances import NOISE, TIGHT, WHOLE
from ...core.trace import trace
from ...core.uncertainty import Scenario
from ...formulations.cuts import rounded
from ...formulations.protection import with_linear_protection
from ...oracles.context import Context
from ...oracles.recourse import RecourseOracle
from ...separation.local_search import severity
from ...state import Candidate
from ..adversary import Adversary
from ..strong_form import strong_form
from ..tree.queue import PlanQueue
from .model import CutModel

_MOST_ACTIVE = 60  # scenarios; each costs an LP at every integral node
NEW_SCENARIOS = 5  # scenarios that one search may make active
_TRIED_CUTS = 60  # feasibility cuts that are rounded in one round, the tightest first
_KEPT_CUTS = 30  # roundings that are added, the deepest first
_LEAST_DEPTH = 1e-3  # violation of a rounding that is worth a row
_MOST_NEIGHBOURS = 10_000  # of a plan with up to 100 columns; a wider one gets fewer, for memory
_FIRST_SEARCH = 0.5  # work for the search among neighbours, before any node
_SEARCH_SHARE = 0.35  # of the nodes' work, for that search later on


def linear_problem(context: Context) -> Problem | None:
    """The problem with its protection as rows, if it can be written so. Ask for it through `context.shared`."""
    return with_linear_protection(context.problem)


class BendersPlans(PlanQueue):
    def __init__(self, adversary: Adversary) -> None:
        super().__init__(adversary, lambda refuted: self._activate(refuted.plan, [refuted.worst.scenario]))
        self._context = adversary.context
        self._problem = adversary.context.problem
        oracle = adversary.context.oracle
        linear = self._context.shared(linear_problem)
        assert linear is not None
        if linear is not self._problem:
            trace("master: linear protection")
        if (tighter := strong_form(self._context, linear)) is not self._problem:
            oracle = RecourseOracle(tighter, oracle.backend, oracle.meter, self._context.settings.threads)
        self.model = CutModel(self._context, oracle)
        self.has_feasibility_cuts = False
        self._active = RecentScenarios(_MOST_ACTIVE)  # those that have given cuts
        self._tried: set[bytes] = set()
        self._improved = np.inf  # the cost of the plan whose neighbours were tried last
        self._search_work = 0.0

    def start(self) -> None:
        """From what the master before, or a warm start, has found."""
        known = self._state.warm_start()
        seeds = self._context.seeds
        self._activate(self.core(), [self._context.first, *seeds.scenarios, *known.scenarios][-_MOST_ACTIVE:])
        for plan in [*known.plans, *seeds.plans]:
            self.offer(plan, self.least)

    def core(self) -> Floats:
        """A point well inside the plan's bounds."""
        lower = self._problem.plan.lower
        upper = self._problem.plan.upper
        base = np.clip(0.0, lower, upper)
        return np.where(self._problem.plan.integer | (upper < np.inf), (base + np.minimum(upper, base + 2)) / 2, base)

    def estimate(self, plan: Floats) -> float:
        return float(self._own_cost(plan) + self.model.estimates(plan[None, self.model.columns])[0])

    def separate(self, point: Floats, threshold: float, count: int, looks: int | None = None) -> bool:
        """Adds cuts from up to `count` of the first active scenarios that exceed the threshold, if there are any."""
        return self._try_active(point, threshold, count, looks).value > threshold

    def discover(self, point: Floats, threshold: float) -> bool:
        """The same from scenarios that are not active."""
        # With variable bounds or a fractional protection, a point may cost more than the heuristic sees.
        plain = self.model.oracle is self._context.oracle
        found = self._adversary.probe(point, threshold if plain else -np.inf, NEW_SCENARIOS)
        return self._activate(point, [response.scenario for response in found], threshold)

    def offer(self, plan: Floats, threshold: float) -> bool:
        """Queues an integral plan if it seems the best. Returns whether it has given a cut above the threshold."""
        if not self._problem.admits(plan):
            return False
        self._tried.add(plan.tobytes())
        worst = self._try_active(plan, threshold, 3)
        if threshold < worst.value < self.least:
            worst = max(worst, self._try_active(plan, self.least, 1), key=severity)
        if worst.value < self.least:
            self.push(self._candidate(plan, worst))
            self._improved_on()
        known = self._state.candidate(plan)
        return max(worst.value, known.worst.value if known else -np.inf) > threshold

    def check_best(self) -> None:
        """Proves the best plan. The separators serve one caller at a time, so a lane leaves that for later."""
        self.verify(lambda _: is_alone())

    def step_towards(self, plan: Floats, bound: float) -> bool:
        """Whether a plan nearer to the best has made progress, in place of this optimum of the LP. Here none does."""
        return False

    def round(self, point: Floats) -> None:
        integer = self._problem.plan.integer
        for ease in 0.3, WHOLE:
            plan = np.where(integer, np.ceil(point - ease) + 0.0, point)
            if plan.tobytes() not in self._tried and self.estimate(plan) < self.least:
                self.offer(plan, self.least if self.least < np.inf else -np.inf)

    def round_cuts(self, point: Floats) -> bool:
        """Adds the mixed-integer roundings of the tightest feasibility cuts that the point violates."""
        columns = self._problem.plan[self.model.columns]
        (rows, sides) = self.model.feasibility_cuts()
        if not len(sides) or np.isinf(columns.lower).any():
            return False
        least = np.where(columns.integer, np.ceil(columns.lower - WHOLE), columns.lower)
        above = point[self.model.columns] - least
        sides = sides - rows @ least
        slack = (rows @ above - sides) / np.abs(rows).max(axis=1, initial=NOISE)
        cuts = [rounded(rows[i], sides[i], columns.integer, above) for i in np.argsort(slack)[:_TRIED_CUTS]]
        cuts = sorted((cut for cut in cuts if cut[0] > _LEAST_DEPTH), key=lambda cut: -cut[0])[:_KEPT_CUTS]
        for _, coefficients, side in cuts:
            trace("master: rounded cut")
            self.model.require(coefficients, side + coefficients @ least)
        return bool(cuts)

    def improve(self, node_work: float) -> None:
        """Tries the best plan's neighbours, one step up, one down or both, in the order that the cuts suggest.

        It takes a share of the work that the tree's nodes have had.
        """
        meter = self._context.meter
        while (best := self.best) and self.least != self._improved and self._context.uses("plan-search"):
            if (credit := _FIRST_SEARCH + _SEARCH_SHARE * node_work - self._search_work) <= 0:
                return
            self._improved = self.least
            allowance = meter.within(2 * credit)
            plans = self._neighbours(best)
            points = plans[:, self.model.columns]
            own = self._own_cost(plans)
            guess = own + self.model.estimates(points)
            while self.least == self._improved and guess.min(initial=np.inf) < self.least and allowance.remaining:
                if plans[chosen := guess.argmin()].tobytes() not in self._tried:
                    self.offer(plans[chosen], self.least)
                    guess = np.maximum(guess, own + self.model.estimates(points, newest=3))
                guess[chosen] = np.inf
            self._search_work += allowance.spent

    def _improved_on(self) -> None:
        self.check_best()

    def _candidate(self, plan: Floats, worst: Response) -> Candidate:
        if self.model.oracle is not self._context.oracle:  # its problem has further rows and columns
            worst = replace(worst, recourse=worst.recourse[: len(self._problem.recourse)], duals=None)
        return self._state.offer(plan, worst, searched=True)

    def _neighbours(self, best: Candidate) -> Floats:
        columns = self._problem.plan
        rows = self._problem.plan_rows
        plan = best.plan
        up, down = (
            np.append(np.flatnonzero(columns.integer & free), -1)
            for free in (plan + 1 <= columns.upper, plan - 1 >= columns.lower)
        )
        raised, lowered = (
            index.ravel()[: _MOST_NEIGHBOURS * 100 // max(len(plan), 100)]
            for index in np.meshgrid(up[::-1], down[::-1])
        )
        plans = np.tile(np.append(plan, 0.0), (len(raised), 1))
        each = np.arange(len(raised))
        plans[each, raised] += 1
        plans[each, lowered] -= 1
        activity = (rows.matrix @ plans[:, :-1].T).T
        return plans[((activity >= rows.lower - TIGHT) & (activity <= rows.upper + TIGHT)).all(axis=1), :-1]

    def _own_cost(self, plans: Floats) -> Floats:
        return self._problem.cost.constant + plans @ self._problem.cost.plan.base

    def _try_active(
        self, point: Floats, threshold: float, count: int = _MOST_ACTIVE, looks: int | None = None
    ) -> Response:
        """The worst response that it meets."""
        waiting = self._active[:looks][::-1]
        seen: list[Response] = []

        def try_next() -> bool:
            nonlocal count
            if not waiting or count <= 0:
                return False
            responses = self.model.respond(point, [waiting.pop()])
            count -= self._keep(point, responses, threshold)
            seen.extend(responses)
            return True

        in_lanes(try_next, self.model.oracle.lanes)
        return max(seen, key=severity)

    def _activate(self, point: Floats, scenarios: list[Scenario], threshold: float = -np.inf) -> bool:
        return self._keep(point, self.model.respond(point, scenarios), threshold) > 0

    def _keep(self, point: Floats, responses: list[Response], threshold: float) -> int:
        violated = [response for response in responses if response.value > threshold]
        for response in violated:
            self.model.add(point, response)
            self._state.add_scenario(response.scenario)
            self.has_feasibility_cuts |= response.value == np.inf
            self._active.touch(response.scenario)
        return len(violated)
