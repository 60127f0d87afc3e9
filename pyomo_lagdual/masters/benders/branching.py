"""Branch-and-Benders-cut, for a small integer plan against a set that can be listed.

It solves  min c′x + θ  over the first stage in one tree, and adds the cuts of `model.py` at its nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.lanes import lanes_for
from ...core.tolerances import WHOLE
from ...errors import Unsuited
from ...oracles.context import Context
from ...protocols import Steps
from ...separation.enumeration import listed
from ...structure.features import Feature
from ..adversary import Adversary
from ..tree.boxes import Box, split
from ..tree.search import Child, NodeOptimum, Tree
from .model import CONVEX, Minimum, lacks_cuts
from .plans import BendersPlans, linear_problem

_ROOT_GAIN = 1e-4  # share of the bound that some rounds at the root must add, or it branches
_MOST_ROUNDS = 1000  # rounds of cuts at one node, as a guard against tailing off
_NODE_GAIN = 1e-3  # share of the value by which a cut at a fractional point must be violated
_NODE_SHARE = 0.25  # of the nodes' work: the most for such cuts, since branching also raises the bound
_NODE_LOOKS = 8  # active scenarios that are tried at a fractional node; each costs an LP
_RELIABLE = 2  # branchings in each direction, after which a pseudocost is trusted
_MOST_PROBES = 8  # variables for strong branching at one node; each costs two LPs
_ROUNDING_INTERVAL = 20  # nodes between two roundings to a plan, which cost recourse LPs


@dataclass(frozen=True, eq=False)
class _BendersOptimum(NodeOptimum):
    minimum: Minimum


class BendersTree(Tree[_BendersOptimum]):
    name = "tree-cuts"
    title = "branch-and-cut on Benders cuts"
    supports = CONVEX | Feature.PROTECTION
    patience = 1.0
    plans_kind = BendersPlans
    _plans: BendersPlans

    def __init__(self, adversary: Adversary) -> None:
        plans = self.plans_kind(adversary)
        self._model = plans.model
        self._columns = adversary.context.problem.plan[plans.model.columns]
        self._integer = integer = self._columns.integer
        root = np.ceil(self._columns.lower[integer] - WHOLE), np.floor(self._columns.upper[integer] + WHOLE)
        super().__init__(adversary, plans, root)
        self._gains = np.zeros((2, integer.sum()))  # the pseudocosts' sums, downwards and upwards
        self._trials = np.zeros((2, integer.sum()))
        self._core = plans.core()  # the inner point of the in-out cuts
        self._node_work = 0.0
        self._cut_work = 0.0  # the part of it for cuts at fractional points

    @classmethod
    def objection(cls, context: Context) -> str | None:
        if not context.problem.plan.integer.any():
            return "the plan is continuous"
        if context.shared(linear_problem) is None:
            return "its protection cannot be written as linear rows"
        return lacks_cuts(context) or (None if context.shared(listed) is not None else "the set is too large to list")

    def _between_nodes(self) -> None:
        self._plans.check_best()
        self._plans.improve(self._node_work)

    def _lanes_worth_using(self) -> int:
        return max(lanes_for(self._model.work, self._context.settings.threads), self._model.oracle.lanes)

    def _adopt(self, plan: Floats) -> None:
        self._plans.offer(plan, self._plans.least)

    def _minimise(self, box: Box) -> Minimum | None:
        lower = self._columns.lower.copy()
        upper = self._columns.upper.copy()
        best = self._plans.least
        lower[self._integer], upper[self._integer] = box
        return self._model.minimise(lower, upper, best, self._state.gap() / 20)

    def _optimum(self, minimum: Minimum) -> _BendersOptimum:
        point = minimum.plan[self._model.columns[self._integer]]
        return _BendersOptimum(
            minimum.bound, np.where(np.abs(point - point.round()) <= WHOLE, point.round(), point), minimum
        )

    def _solve(self, box: Box, origin: Any) -> _BendersOptimum | None:
        plans = self._plans
        used = self._context.meter.within()
        minimum = self._minimise(box)
        fractional_cuts = not plans.has_feasibility_cuts and self._cut_work <= _NODE_SHARE * self._node_work
        for _ in range(_MOST_ROUNDS):
            if minimum is None or self._can_wait(minimum.bound):
                break
            nearer = False
            if self._optimum(minimum).integral:
                plan = self._rounded(minimum)
                nearer = plans.step_towards(plan, minimum.value)
                changed = nearer or plans.offer(plan, minimum.value + self._state.gap(minimum.value) / 10)
            elif changed := fractional_cuts:
                before = used.spent
                fractional_cuts = False
                changed = plans.separate(minimum.plan, minimum.value + _NODE_GAIN * abs(minimum.value), 3, _NODE_LOOKS)
                self._cut_work += (used.spent - before) / self._lanes
            if not changed:
                break
            previous = minimum
            minimum = self._minimise(box)
            same = minimum and np.array_equal(minimum.plan, previous.plan) and minimum.value <= previous.value
            if same and not nearer:
                break
        self._node_work += used.spent / self._lanes  # the meter counts for all of them
        if minimum is None:
            return None
        if origin:
            self._learn(origin, minimum.bound)
        if self._nodes % _ROUNDING_INTERVAL == 1 and not self._can_wait(minimum.bound):
            plans.round(minimum.plan)
        return self._optimum(minimum)

    def _rounded(self, minimum: Minimum) -> Any:
        return np.where(self._context.problem.plan.integer, minimum.plan.round() + 0.0, minimum.plan)

    def _start(self) -> Steps[None]:
        plans = self._plans
        state = self._state
        bounds = [-np.inf] * 20
        plans.start()
        while (minimum := self._minimise(self._root_box)) is not None and len(bounds) < _MOST_ROUNDS:
            self._raise_lower(minimum.bound)
            bounds.append(value := minimum.bound)
            if len(bounds) % 10 == 0:
                if plans.best is None:
                    plans.round(minimum.plan)
                state.end_iteration()
            yield from self._pause()
            if state.closed or self._can_wait(value) or not self._cut_root(minimum, bounds):
                break

    def _cut_root(self, minimum: Minimum, bounds: list[float]) -> bool:
        """In-out cuts (Ben-Ameur and Neto, 2007) while they pay, then cuts at the optimum, then their roundings."""
        plans = self._plans
        value = bounds[-1]
        depth = minimum.value + _NODE_GAIN * abs(value)
        changed = False
        if value - bounds[-6] > _ROOT_GAIN * abs(value):
            changed = plans.separate(0.3 * minimum.plan + 0.7 * self._core, -np.inf, 3)
            self._core = (self._core + minimum.plan) / 2
            changed &= plans.estimate(minimum.plan) > depth
        if changed or plans.separate(minimum.plan, depth, 10) or plans.discover(minimum.plan, depth):
            return True
        return value - bounds[-20] > _ROOT_GAIN * abs(value) and plans.round_cuts(minimum.plan)

    def _leaf(self, bound: float, box: Box, optimum: _BendersOptimum) -> Child | None:
        """No cut removes the integral point, yet its plan is not the best: the LP has rounded behind a big number."""
        free = np.flatnonzero(box[0] < box[1])
        if not len(free):
            raise Unsuited("the cuts are too inexact")
        leak = np.abs(optimum.minimum.plan[self._model.columns[self._integer]] - optimum.point)
        variable = int(free[leak[free].argmax()])
        down, up = split(box, variable, min(optimum.point[variable], box[1][variable] - 1))
        self._boxes.push(bound, up)
        return down, None

    def _children(self, box: Box, optimum: _BendersOptimum) -> tuple[Child, Child]:
        """Reliability branching (Achterberg, Koch and Martin, 2005)."""
        point = optimum.point
        fractional = np.flatnonzero(optimum.point % 1)
        distance = np.array([point % 1, -point % 1])

        def children(variable: int) -> list[Child]:
            parts = enumerate(split(box, variable, np.floor(point[variable])))
            return [(part, (side, variable, distance[side, variable], optimum.value)) for side, part in parts]

        used = self._context.meter.within()
        for variable in fractional[self._trials[:, fractional].min(axis=0) < _RELIABLE][:_MOST_PROBES]:
            for part, origin in children(variable):
                minimum = self._minimise(part)
                self._learn(origin, minimum.bound if minimum else np.inf)
        self._node_work += used.spent / self._lanes
        mean = self._gains.sum() / max(self._trials.sum(), 1)
        gains = np.where(self._trials > 0, self._gains / np.maximum(self._trials, 1), mean) * distance
        variable = int(fractional[np.maximum(gains[:, fractional], WHOLE).prod(axis=0).argmax()])
        down, up = children(variable)
        return (up, down) if distance[0, variable] > 0.3 else (down, up)

    def _learn(self, origin: tuple[int, int, float, float], after: float) -> None:
        side, variable, distance, before = origin
        gain = min(after, self._plans.least, before + max(abs(before), 1.0)) - before
        self._gains[side, variable] += max(gain, 0.0) / distance
        self._trials[side, variable] += 1
