"""The tree over the tenders, on Lagrangian cuts."""

from __future__ import annotations

import numpy as np

from ...core import parameters
from ...core.arrays import Floats
from ...core.tolerances import WHOLE
from ...errors import Unsuited
from ...oracles.blocks.patterns import PatternPricer
from ...oracles.blocks.shared import Blocks, priced_blocks
from ...oracles.context import Context
from ...oracles.linear import LinearOracle
from ...protocols import Steps
from ...structure.features import Feature
from ..adversary import Adversary
from ..tree.boxes import Box, split
from ..tree.search import Child, Tree
from .cuts import CutGenerator, LagrangianCut
from .plans import TenderPlans
from .relaxation import Relaxation, TenderOptimum

_STABLE_NODES = 20  # nodes for which a plan must stay the best to deserve an early proof
_DEPTH = 0.15  # of the gap from a node's bound to the best plan: a shallower cut is not worth a round
_CUTS_A_ROUND = 8  # cuts; they are dense, and more would slow the LP down
_ROOT_STARTS = 5  # starts of the alternating maximisation; the root's cuts serve the whole tree
_NODE_STARTS = 2  # the same at other nodes, where branching is cheaper than a long search
_NODE_ROUNDS = 30  # rounds of cuts at a fractional node, after which it branches
_MOST_ROUNDS = 400  # rounds of cuts at any node, as a guard against tailing off
_MOST_UNCUT = 300  # integer points that no cut removes, after which another master is likely to do better
_WEAK = 0.01  # a share of the value that the relaxation of the first stage misses
_WEAK_FIRST_STAGE = 25  # the uncut points that such a plan counts for
_SEED_SCENARIOS = 20  # of a warm start; each costs a search before the first bound
_PATIENCE = 2.0  # work, after which copies may join; they win where the plan's own MILP is the hard part
_FIRST_CHECK = 4.0  # work before the first check of progress; each later one comes at twice the work
_FAR = 0.1  # relative gap; within it the tree goes on however slowly it gains
_STALL = 0.03  # share of the gap that must close between two checks


class LagrangianCuts(Tree[TenderOptimum]):
    name = "blocks"
    title = "branch-and-cut on Lagrangian cuts"
    supports = Feature.INTEGER_RECOURSE
    _plans: TenderPlans

    def __init__(self, adversary: Adversary) -> None:
        context = adversary.context
        blocks = context.shared(priced_blocks)
        assert isinstance(blocks, Blocks)
        layout = blocks.layout
        self._tenders = layout.tenders
        self._generator = CutGenerator(context, layout, blocks.pricer, context.shared(LinearOracle))
        patterns = blocks.pricer if isinstance(blocks.pricer, PatternPricer) else None
        root = np.zeros(len(layout.tenders), np.int8), layout.tenders.top.astype(np.int8)
        super().__init__(adversary, TenderPlans(adversary, layout, self._generator, patterns), root)
        self._relaxation = Relaxation(context, layout)
        # Copies of an integer recourse make a MILP that seldom even gives a bound.
        self.patience = np.inf if context.oracle.integer else _PATIENCE
        self._uncut = 0
        self._best = np.inf  # the cost of the best plan
        self._since = 0  # the node at which it was found
        self._check = _FIRST_CHECK, np.inf  # when the next is due, and the gap at the last

    @classmethod
    def objection(cls, context: Context) -> str | None:
        blocks = context.shared(priced_blocks)
        return blocks if isinstance(blocks, str) else None

    def _start(self) -> Steps[None]:
        seeds = self._context.seeds
        point = self._tenders.of(seeds.plans[0]).astype(float) if seeds.plans else self._tenders.top / 2
        scenarios = [self._context.first, *seeds.scenarios[-_SEED_SCENARIOS:]]
        self._relaxation.add([self._generator.alternate(point, scenario) for scenario in scenarios])
        for plan in seeds.plans:
            self._adopt(plan)
        yield from self._pause()

    def _adopt(self, plan: Floats) -> None:
        self._plans.offer(self._tenders.of(plan))

    def _between_nodes(self) -> None:
        plans = self._plans
        if self._uncut > _MOST_UNCUT:
            raise Unsuited("the cuts are too weak for this problem")
        self._check_progress()
        if plans.least != self._best:
            self._best = plans.least
            self._since = self._nodes
        elif self._nodes > self._since + _STABLE_NODES and self._context.uses("early-proofs"):
            plans.verify(plans.is_cheap_to_prove)
            self._since = self._nodes

    def _check_progress(self) -> None:
        """Gives up where the bounds are far apart, and doubling the work has hardly moved them."""
        due, before = self._check
        spent = self._context.meter.spent
        if spent < due or (best := min(self._plans.least, self._state.upper)) == np.inf:
            return
        open_gap = best - self._state.lower
        if open_gap > max(_FAR * abs(best), (1 - _STALL) * before):
            raise Unsuited("the cuts make no progress")
        self._check = 2 * spent, open_gap

    def _solve(self, box: Box, origin: None) -> TenderOptimum | None:
        relaxation = self._relaxation
        plans = self._plans
        relaxation.restrict(*box)
        root = self._nodes == 1
        starts = _NODE_STARTS
        for turn in range(_MOST_ROUNDS):
            optimum = relaxation.solve()
            if optimum is not None and root:
                self._raise_lower(optimum.value)
            if optimum is None or self._can_wait(optimum.value):
                return optimum
            gap = self._state.gap(optimum.value)
            size = abs(optimum.value)
            if optimum.integral:
                margin = 0.05 * gap
                cuts = self._plan_cuts(optimum, optimum.estimate + margin)
            elif (turn >= _NODE_ROUNDS and not root) or self._hurried():
                return optimum
            elif root:
                margin = max(0.1 * gap, 1e-5 * size)
                cuts = self._generator.cuts(optimum.point, optimum.estimate + margin, _CUTS_A_ROUND, _ROOT_STARTS)
            else:
                open_gap = plans.least - optimum.value if plans.least < np.inf else 0.0
                margin = max(0.5 * gap, 5e-5 * size, _DEPTH * open_gap)
                cuts = self._generator.cuts(optimum.point, optimum.estimate + margin, _CUTS_A_ROUND, starts)
                starts *= not (cuts and cuts[0].fresh)
            if not relaxation.add(cuts, optimum, margin / 2):
                return optimum
        return relaxation.solve()

    def _hurried(self) -> bool:
        """A limit is near, and there is no plan yet."""
        return self._plans.least == np.inf and self._context.meter.progress >= parameters.LIMIT_IS_NEAR

    def _plan_cuts(self, optimum: TenderOptimum, target: float) -> list[LagrangianCut]:
        """Integral levels get a thorough search if no quick cut removes them, or if they may beat the best plan."""
        plans = self._plans
        point = optimum.point
        cuts = self._generator.cuts(point, target, _CUTS_A_ROUND, starts=1)
        promising = cuts and optimum.value - optimum.estimate + cuts[0].value < plans.least < np.inf
        if not cuts or promising or self._hurried():
            plans.offer(point.astype(int), always=not cuts)
            cuts = self._generator.cuts(point, target, _CUTS_A_ROUND)
        for cut in cuts[:1]:
            self._state.add_scenario(cut.scenario)
        return cuts

    def _children(self, box: Box, optimum: TenderOptimum) -> tuple[Child, Child]:
        point = optimum.point
        tender = self._branching_tender(point)
        down, up = ((part, None) for part in split(box, tender, int(point[tender])))
        # Switching a binary on moves the bound most; a count is rounded.
        return (down, up) if point[tender] % 1 < 0.5 and self._tenders.top[tender] > 1 else (up, down)

    def _branching_tender(self, point: Floats) -> int:
        fractional = np.flatnonzero(point % 1)
        level, share = np.divmod(point[fractional], 1)
        spread = self._relaxation.disagreement(self._relaxation.first_step[fractional] + level.astype(int))
        return int(fractional[((spread + 1e-3) * share * (1 - share)).argmax()])

    def _leaf(self, bound: float, box: Box, optimum: TenderOptimum) -> Child | None:
        """The levels are integral and no cut removes them, yet their plan costs more than the LP says."""
        owner = self._relaxation.owner
        height = self._relaxation.height
        levels = optimum.point.astype(int)
        fractionality = (
            np.minimum(optimum.steps, 1 - optimum.steps) * (height >= box[0][owner]) * (height < box[1][owner])
        )
        if fractionality.max(initial=0.0) > WHOLE:  # they only average distant levels
            down, up = split(box, owner[fractionality.argmax()], height[fractionality.argmax()])
            self._boxes.push(bound, down)
            return up, None
        self._plans.offer(levels, always=True)
        # Branching on tenders cannot repair a first stage whose own relaxation is weak, so that counts far more.
        excess = self._plans.cost_of(levels) - (optimum.value - optimum.estimate)
        self._uncut += _WEAK_FIRST_STAGE if _WEAK * abs(optimum.value) < excess < np.inf else 1
        self._boxes.push(bound, box, hole=(levels, levels))
        return None
