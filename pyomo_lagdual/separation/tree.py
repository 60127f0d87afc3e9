"""A tree over scenarios: a response clears every scenario that adds only events that it survives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Bools, Floats, Ints
from ..core.clock import Clock
from ..core.uncertainty import Scenario
from ..errors import Inconclusive
from ..oracles.recourse import RecourseOracle
from ..structure.exposure import Exposure
from ..structure.packing import find_packing
from .claim import Query, Verdict

_PROBES = 6
_DEEPEST_PROBE = 12
_NO_EVENTS = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class _Node:
    """The scenarios that add some of the `free` events to this one."""

    scenario: Scenario
    free: Bools
    room: Floats


def by_tree(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    tree = _Tree(claim, backend, clock)
    stack: list[Iterator[_Node]] = [iter([tree.root])]
    while stack and not tree.refuted:
        node = next(stack[-1], None)
        if node is None:
            stack.pop()
        elif len(events := tree.visit(node)):
            stack.append(tree.children(node, events))
    return Verdict(tree.worst) if tree.refuted else Verdict(tree.worst, min(tree.upper, claim.bound), "tree")


def tree_size(claim: Query, backend: Backend, clock: Clock, few: float) -> float:
    """An estimate of the responses that `by_tree` needs. It takes no trouble if there are at most `few` scenarios."""
    packing = find_packing(claim.problem.uncertainty)
    assert packing is not None
    total = sum(math.comb(int(packing.free.sum()), size) for size in range(min(packing.most, 60) + 1))
    if total <= few or not backend.warm:
        return float(min(total, 10**18))

    # Knuth's estimator: walk down at random, weighting each step by the inverse of its chance.
    tree, random, size = _Tree(claim, backend, clock), np.random.default_rng(0), 1.0
    first = tree.visit(tree.root)
    for _ in range(_PROBES):
        node, events, weight = tree.root, first, 1.0
        for depth in range(packing.most):
            if not len(events):
                break
            if depth == _DEEPEST_PROBE:
                return math.inf
            chance = (1 - np.arange(len(events)) / (len(events) + packing.most)) ** (packing.most - depth - 1)
            place = random.choice(len(events), p=chance / chance.sum())
            weight *= chance.sum() / chance[place]
            size += weight / _PROBES
            node = tree.child(node, events, place)
            events = tree.visit(node)
    return size


class _Tree:
    def __init__(self, claim: Query, backend: Backend, clock: Clock) -> None:
        packing = find_packing(claim.problem.uncertainty)
        if packing is None:
            raise Inconclusive("the set is no packing")
        self._packing, self._bound = packing, claim.bound
        self._oracle, self._exposure = RecourseOracle(claim.problem, backend, clock), Exposure(claim.problem)
        self.root = _Node(packing.forced, packing.free, packing.room)
        self.worst, self.upper = claim.witness, claim.witness.value

    @property
    def refuted(self) -> bool:
        return self.worst.value > self._bound

    def visit(self, node: _Node) -> Ints:
        """Solves the node's own scenario. Returns the events to branch on, the most damaging first."""
        packing, response = self._packing, self._oracle.respond(node.scenario)
        if response.value > self.worst.value:
            self.worst, self.upper = response, max(self.upper, response.value)
        left = packing.most - np.count_nonzero(node.scenario & packing.free)
        if not left or response.value > self._bound:
            return _NO_EVENTS
        free = node.free & packing.fits(node.room)
        threat = self._exposure.damage(response, free)
        extra = self._exposure.extra_cost(response)[: len(free)] * free
        if (extra > 0).any() and response.value > -np.inf:
            threat += np.where(extra * left > self._bound - response.value, extra, 0.0)
            self.upper = max(self.upper, response.value + np.sort(extra[(threat == 0) & (extra > 0)])[-left:].sum())
        return np.argsort(-threat, kind="stable")[: np.count_nonzero(threat)]

    def children(self, node: _Node, events: Ints) -> Iterator[_Node]:
        return (self.child(node, events, place) for place in range(len(events)))

    def child(self, node: _Node, events: Ints, place: int) -> _Node:
        """The scenarios in which this event occurs and those before it do not."""
        scenario, free = node.scenario.copy(), node.free.copy()
        scenario[events[place]], free[events[: place + 1]] = True, False
        return _Node(scenario, free, self._packing.after(node.room, events[place]))
