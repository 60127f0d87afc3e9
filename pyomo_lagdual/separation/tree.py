"""A tree over the events, in which a response clears every scenario that adds only events that it survives.

At a box, solve the scenario of the events that must occur. If its response y stays feasible under further events E,
then Q(ξ) ≤ d(ξ)′y for every ξ that adds only events of E. So it is enough to branch on the others, one after another.
It needs a set that keeps a scenario when an event is dropped, as budgets do.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.lanes import in_lanes
from ..core.meter import Meter, Stopped
from ..core.response import Response
from ..oracles.context import Context
from ..oracles.recourse import RecourseOracle
from ..protocols import Query, Result, Separator
from ..structure.exposure import Exposure
from ..structure.features import ANY_RECOURSE
from ..structure.packing import find_packing
from .enumeration import Enumeration
from .frontier import EventBox, Frontier
from .memory import PerPlan

_WORTH_PROBING = 0.25  # work of enumerating the set, below which the tree's size is not worth estimating
_PROBES = 6  # random walks for that estimate; each costs an LP a level
_SHALLOW = 2  # events in a scenario; the size of a deeper tree is often underrated by far
_DEEPEST_PROBE = 12  # levels; a deeper tree counts as endless
_NO_EVENTS = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class _Memo:
    room: Floats  # what the box's own events leave of each budget
    threats: Ints | None = None  # the events left to branch on, once the box's own scenario has been solved


class ScenarioTree(Separator):
    name = "tree"
    supports = ANY_RECOURSE
    waits_for = ("responses",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._trees: PerPlan[_EventTree] = PerPlan()
        if (packing := find_packing(context.problem.uncertainty)) and packing.most <= _SHALLOW:
            self.trial = Enumeration.trial

    @classmethod
    def objection(cls, context: Context) -> str | None:
        return None if find_packing(context.problem.uncertainty) else "the set has rows other than budgets"

    def forecast(self, query: Query) -> float:
        tree = self._tree(query)
        oracle = self.context.oracle
        most = tree.packing.most
        free = int(tree.packing.free.sum())
        work = oracle.forecast(min(sum(math.comb(free, size) for size in range(min(most, 60) + 1)), 10**18))
        if work <= _WORTH_PROBING or not self.context.backend.warm:
            return work
        return oracle.forecast(tree.size(query.bound, self.context.settings.seed))

    def step(self, query: Query, allowance: Meter) -> Result:
        tree = self._tree(query)
        with suppress(Stopped):
            in_lanes(partial(tree.advance, query.bound, allowance), self.context.oracle.lanes)
        return tree.frontier.result()

    def _tree(self, query: Query) -> _EventTree:
        begin = partial(_EventTree, query, self.context.oracle)
        return self._trees.get(query.plan, begin, lambda tree: tree.frontier.serves(query.bound))


class _EventTree:
    def __init__(self, query: Query, oracle: RecourseOracle) -> None:
        packing = find_packing(query.problem.uncertainty)
        assert packing is not None
        self.packing = packing
        self._plan = query.plan
        self._oracle = oracle
        self._exposure = Exposure(query.problem)
        self._root = EventBox(packing.forced, packing.forced | packing.free, memo=_Memo(packing.room))
        self.frontier = Frontier(self._root, query.witness)

    def advance(self, bound: float, allowance: Meter) -> bool:
        """Solves the next box, if the query is open and there is work left for it."""
        frontier = self.frontier
        if not (frontier and frontier.worst.value <= bound and allowance.remaining):
            return False
        box = frontier.pop()
        if (threats := box.memo.threats) is not None:
            if len(threats) > 1:
                frontier.push(box.where(threats[0], False, memo=replace(box.memo, threats=threats[1:])))
            box = self._with(box, threats[0])
        try:
            response = self._oracle.respond(box.must, self._plan)
        except BaseException:
            frontier.push(box)
            raise
        if len(threats := self._visit(box, response, bound)):
            frontier.push(replace(box, memo=replace(box.memo, threats=threats)))
        return True

    def size(self, bound: float, seed: int) -> float:
        """Knuth's estimate of the nodes: walk down at random, weighting each step by the inverse of its chance."""
        random = np.random.default_rng(seed)
        most = self.packing.most

        def visit(box: EventBox) -> Ints:
            return self._visit(box, self._oracle.respond(box.must, self._plan), bound)

        size = 1.0
        first = visit(self._root)
        for _ in range(_PROBES):
            box = self._root
            events = first
            weight = 1.0
            for depth in range(most):
                if self.frontier.worst.value > bound:
                    return 0.0
                if not len(events):
                    break
                if depth == _DEEPEST_PROBE:
                    return math.inf
                chance = (1 - np.arange(len(events)) / (len(events) + most)) ** (most - depth - 1)
                place = random.choice(len(events), p=chance / chance.sum())
                weight *= chance.sum() / chance[place]
                size += weight / _PROBES
                may = box.may.copy()
                may[events[:place]] = False
                box = self._with(replace(box, may=may), events[place])
                events = visit(box)
        return size

    def _with(self, box: EventBox, event: int) -> EventBox:
        return box.where(event, True, memo=_Memo(self.packing.after(box.memo.room, event)))

    def _visit(self, box: EventBox, response: Response, bound: float) -> Ints:
        """Takes the response to the box's own scenario. Returns the events to branch on, the most damaging first."""
        packing = self.packing
        self.frontier.note(response)
        left = packing.most - np.count_nonzero(box.must & packing.free)
        if not left:
            return _NO_EVENTS
        free = box.may & ~box.must & packing.fits(box.memo.room)
        threat = self._exposure.damage(response, free)
        extra = self._exposure.extra_cost(response)[: len(free)] * free
        if (extra > 0).any() and np.isfinite(response.value):
            threat += np.where(extra * left > bound - response.value, extra, 0.0)
            added = np.sort(extra[(threat == 0) & (extra > 0)])[-left:].sum()
            self.frontier.close(min(response.value + added, bound))
        return np.argsort(-threat, kind="stable")[: np.count_nonzero(threat)]
