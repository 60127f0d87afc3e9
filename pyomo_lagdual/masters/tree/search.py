"""The search. Nothing is pruned on an estimate: a box only waits while the best plan seems to beat it."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ...core.arrays import Floats
from ...core.lanes import in_lanes
from ...core.trace import trace
from ...errors import SolverFailure, Unsuited
from ...protocols import Master, Side, Steps
from ..adversary import Adversary
from .boxes import Box, BoxQueue
from .queue import PlanQueue

_EARLY = 0.9  # of the gap: a plan this close to the lower bound is due for its proof
_BATCH = 0.05  # work for each lane, which outweighs the wait for the last plunge of a batch
_PLUNGE = 0.5  # of the gap from the lower bound to the best plan: a plunge ends at a node beyond it


@dataclass(frozen=True, eq=False)
class NodeOptimum:
    """The optimum of a box's relaxation."""

    value: float  # a bound for the box
    point: Floats  # of the branching variables, rounded where they are nearly integral

    @property
    def integral(self) -> bool:
        return not (self.point % 1).any()


Optimum = TypeVar("Optimum", bound=NodeOptimum)
Child = tuple[Box, Any]  # with its origin


class Tree(Master, Generic[Optimum]):
    """A subclass is the source of cuts and of plans."""

    def __init__(self, adversary: Adversary, plans: PlanQueue, root: Box) -> None:
        self._adversary = adversary
        self._context = adversary.context
        self._state = adversary.state
        self._plans = plans
        self._boxes = BoxQueue(root)
        self._nodes = 0
        self._lanes = 1
        self._root_box = root
        self._boxes.push(-np.inf, root)
        self._turn = adversary.turn

    @abstractmethod
    def _start(self) -> Steps[None]:
        """The first cuts and plans."""

    @abstractmethod
    def _adopt(self, plan: Floats) -> None:
        """Another task has found a plan that seems better than the best in the queue."""

    @abstractmethod
    def _solve(self, box: Box, origin: Any) -> Optimum | None:
        """The box's relaxation after some rounds of cuts, or None if it is infeasible."""

    @abstractmethod
    def _children(self, box: Box, optimum: Optimum) -> tuple[Child, Child]:
        """Of a box with a fractional optimum; first the one to follow."""

    @abstractmethod
    def _leaf(self, bound: float, box: Box, optimum: Optimum) -> Child | None:
        """Deals with an integral optimum below the best plan. Queues all of the box but the child it returns."""

    @abstractmethod
    def _between_nodes(self) -> None:
        """For heuristics. Raises Unsuited where another master would do better."""

    def steps(self) -> Steps[None]:
        try:
            yield from self._start()
            yield from self._search()
        except SolverFailure as error:
            raise Unsuited(str(error)) from error

    def _search(self) -> Steps[None]:
        state = self._state
        plans = self._plans
        next_report = 1
        while True:
            self._context.listener.phase("branching")
            if (lower := min(self._boxes.least, plans.least)) == np.inf:
                raise Unsuited("no plan seems to survive")  # the next master also finds the scenarios that show it
            self._raise_lower(lower)
            if state.closed or self._nodes >= next_report:
                state.end_iteration()
                next_report = self._nodes + min(max(self._nodes // 2, 10), 1000)
            if state.closed:
                return
            if self._can_wait(state.lower):
                yield from plans.settle()
                next_report = 0
                continue
            self._explore()
            self._between_nodes()
            yield from self._pause()

    def _explore(self) -> None:
        """One plunge, or a batch of them in lanes. No box is under way when it returns, so the bounds are whole."""
        self._lanes = self._lanes_worth_using()
        batch = self._context.meter.within(_BATCH * self._lanes)
        first = self._nodes

        def plunge_next() -> bool:
            over = self._lanes == 1 or not batch.remaining or self._can_wait(self._boxes.least)
            if self._nodes > first and over:
                return False
            if (node := self._boxes.pop()) is not None:
                self._plunge(*node)
            return self._nodes > first  # otherwise the least bound has to be looked up again

        in_lanes(plunge_next, self._lanes)

    def _lanes_worth_using(self) -> int:
        return 1

    def _raise_lower(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._state.raise_lower(bound)

    def _pause(self) -> Steps[None]:
        """Lets the other tasks run, and takes in their plans."""
        if self._state.closed:
            self._state.end_iteration()
        yield Side.LOWER
        self._plans.refresh()
        if self._turn is not self._adversary.turn:
            self._turn = self._adversary.turn
            if (best := self._state.best) and best.searched and best.worst.value < self._plans.least:
                self._adopt(best.plan)

    def _can_wait(self, bound: float) -> bool:
        """Whether a box with this bound matters only if the best plan fails its proof."""
        return self._plans.least <= bound + _EARLY * self._state.gap(bound)

    def _plunge(self, bound: float, box: Box, origin: Any) -> None:
        """Follows one child after another while they stay promising, which keeps the LP warm and finds plans."""
        state = self._state
        plans = self._plans
        while True:
            self._nodes += 1
            trace("node")
            if (optimum := self._solve(box, origin)) is None:
                return
            bound = max(bound, optimum.value)
            origin = None
            if not self._can_wait(bound):
                child = self._leaf(bound, box, optimum) if optimum.integral else self._branch(bound, box, optimum)
                if child is None:
                    return
                box, origin = child
            if self._can_wait(bound) or bound > state.lower + _PLUNGE * (plans.least - state.lower):
                self._boxes.push(bound, box, origin=origin)
                return

    def _branch(self, bound: float, box: Box, optimum: Optimum) -> Child:
        """Queues all of the box but the child that it returns."""
        first, second = self._children(box, optimum)
        self._boxes.push(bound, second[0], origin=second[1])
        return first
