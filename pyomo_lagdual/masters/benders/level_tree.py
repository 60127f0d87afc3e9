"""Branch-and-Benders-cut with the steps of the level method, for a plan with integers and many continuous columns.

The tree and its bounds are those of `branching.py`. Only the points at which it cuts differ: with L a node's bound and
U the best cost, it takes the point nearest to the best one at which the cuts allow L + λ (U − L). That point either
gives a cut or halves the gap (Lemaréchal, Nemirovskii and Nesterov, 1995).
"""

from __future__ import annotations

import numpy as np

from ...core import parameters
from ...core.arrays import Floats
from ...formulations.cuts import linked_columns
from ...oracles.context import Context
from ...protocols import Steps
from ..adversary import Adversary
from .branching import BendersTree
from .level_sets import LEVEL, PROGRESS, LevelSets, is_small
from .model import Minimum
from .plans import NEW_SCENARIOS, BendersPlans

_MANY_CONTINUOUS = 5  # columns in the cuts; among fewer, plain cutting planes converge quickly
_ROOT_GAP = 1e-3  # share of the cost to which the root's relaxation is solved


class LevelPlans(BendersPlans):
    """Better plans come in long runs here. So only the last of a run is searched, and none is proven early."""

    def __init__(self, adversary: Adversary) -> None:
        super().__init__(adversary)
        self._levels = LevelSets(self._context, self.model)
        self._centre: tuple[Floats, float] | None = None  # the root's best point, and its cost
        self._checked = np.inf  # the root's gap when it last looked for scenarios
        self._searched: set[bytes] = set()

    def descend(self, minimum: Minimum) -> bool:
        """One step of the level method on the root's relaxation. False once that has converged."""
        centre, cost = self._centre or (self.best.plan if self.best else minimum.plan, self.least)
        gap = cost - minimum.value
        fine = _ROOT_GAP * abs(minimum.value)
        if gap == np.inf or gap > max(PROGRESS * self._checked, fine):
            near = self._levels.nearest(centre, minimum.value + LEVEL * gap, minimum.value)
            point = minimum.plan if near is None else near
            if (worst := self._try_active(point, minimum.value).value) < cost:
                centre = point
                cost = worst
        elif self.discover(centre, cost + fine):
            cost = self._try_active(centre, cost, looks=NEW_SCENARIOS).value
            self._checked = cost - minimum.value
        elif gap > fine:
            self._checked = PROGRESS * gap  # a look that finds nothing is not repeated soon
        else:
            return False
        self._centre = centre, cost
        return True

    def step_towards(self, plan: Floats, bound: float) -> bool:
        if (best := self.best) is None or not bound < (before := self.least):
            return False
        continuous = ~self._problem.plan.integer
        level = bound + LEVEL * (before - bound)
        centre = np.where(continuous, best.plan, plan)
        near = self._levels.nearest(centre, level, bound, continuous)
        near = centre if near is None else near
        return near.tobytes() not in self._tried and (self.offer(near, level) or self.least < before)

    def check_best(self) -> None:
        """Until the heuristic finds nothing against the best plan. Mostly the latest scenarios are enough."""
        while (best := self.best) and best.plan.tobytes() not in self._searched:
            self._searched.add(best.plan.tobytes())
            threshold = self.least + parameters.LEAST_VIOLATION * self._state.gap(self.least)
            if (worst := self._try_active(best.plan, threshold, 1, NEW_SCENARIOS)).value > threshold:
                self._searched.remove(best.plan.tobytes())
                self._replace_best(self._candidate(best.plan, worst), False)
            else:
                found = self._adversary.search(best.plan, threshold, NEW_SCENARIOS)
                self._activate(best.plan, [response.scenario for response in found])
                self.refresh()

    def settle(self) -> Steps[None]:
        best = self.best
        self.check_best()
        if self.best is best:
            yield from super().settle()

    def _improved_on(self) -> None:
        """`check_best` waits for the end of the plunge."""


class LevelTree(BendersTree):
    name = "level-tree"
    title = "branch-and-cut with level steps"
    patience = 2.0
    plans_kind = LevelPlans
    _plans: LevelPlans

    @classmethod
    def objection(cls, context: Context) -> str | None:
        problem = context.problem
        forced = context.forces(cls.name)
        if (linked_columns(problem) & ~problem.plan.integer).sum() < (1 if forced else _MANY_CONTINUOUS):
            return "the recourse sees few continuous first-stage variables"
        if not is_small(problem):
            return "the plan is large"
        large = problem.rows.recourse.matrix.nnz > parameters.LARGE_RECOURSE
        if not forced and not (large and problem.cost.recourse.base.any()):
            return "the recourse is small, or has no cost"
        return super().objection(context)

    def _cut_root(self, minimum: Minimum, bounds: list[float]) -> bool:
        """A scenario without a response gives no level to aim for."""
        if self._plans.has_feasibility_cuts:
            return super()._cut_root(minimum, bounds)
        return self._plans.descend(minimum)
