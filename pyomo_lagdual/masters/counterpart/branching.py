"""Branch-and-bound on the dual λ of one budget, where the counterpart's relaxation is weak but a fixed λ is easy.

A node is a range of the levels of `structure/counterpart/levels.py`. Its program is the nominal one with other
numbers in one row, so a robust shortest path is a few shortest paths.
"""

from __future__ import annotations

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.base import Goal, Session, Tuning
from ...backends.integral import finished
from ...core import parameters
from ...core.program import Builder, Status
from ...core.tolerances import TIGHT, WHOLE
from ...errors import Unsuited
from ...formulations.counterpart import add_limits
from ...oracles.context import Context
from ...oracles.counterpart import counterpart_oracle
from ...protocols import Side, Steps
from ..adversary import Adversary
from .clash import find_clash
from .whole import BRIEF, RobustCounterpart


class _Node(NamedTuple):
    bound: float
    lowest: int
    highest: int
    whole: bool  # the bound is that of its MILP


class DualLevels(RobustCounterpart):
    name = "dual-levels"
    title = "branching on the dual of a budget"
    learns = "levels"
    patience = BRIEF

    def __init__(self, adversary: Adversary) -> None:
        super().__init__(adversary)
        counterpart = self._oracle.counterpart
        levels = self._oracle.levels
        assert levels is not None
        self._levels = levels
        self._others, self._place = self._program(np.arange(len(counterpart.rows)) != levels.row)
        self._lp = self._open(relaxed=True)
        self._milp = self._open(relaxed=False)

    @classmethod
    def objection(cls, context: Context) -> str | None:
        oracle = context.shared(counterpart_oracle)
        if oracle and oracle.levels:
            return super().objection(context)
        return "no budget has a dual with few values"

    def steps(self) -> Steps[None]:
        state = self._state
        for plan in self._context.seeds.plans:
            self._examine(plan)
        nodes = [self._relaxed(0, len(self._levels.values) - 1)]
        while True:
            self._raise_lower(nodes[0].bound)
            if state.lower == np.inf:
                find_clash(self._adversary)
            if state.closed:
                state.end_iteration()
            yield Side.LOWER
            node = heapq.heappop(nodes)
            if not node.whole:
                self._narrow(self._milp, node.lowest, node.highest)
                goal = Goal(parameters.MASTER_GAP * state.gap(), cutoff=state.upper)
                solution = yield from self._solve(self._milp, goal, nodes[0].bound if nodes else np.inf)
                heapq.heappush(nodes, node._replace(bound=max(node.bound, solution.bound), whole=True))
            elif node.lowest < node.highest:
                middle = (node.lowest + node.highest) // 2
                heapq.heappush(nodes, self._relaxed(node.lowest, middle, node.bound))
                heapq.heappush(nodes, self._relaxed(middle + 1, node.highest, node.bound))
            else:
                raise Unsuited("the plan of its best level is not certified")

    def _open(self, relaxed: bool) -> Session:
        program = self._others
        columns = program.columns.relaxed() if relaxed else program.columns
        session = self._context.backend.open(replace(program, columns=columns), Tuning(TIGHT, light=True))
        self._add_row(session, 0, 0)
        return session

    def _add_row(self, session: Session, lowest: int, highest: int) -> None:
        builder = Builder(len(self._others.columns))
        add_limits(builder, "robust", self._levels.between(lowest, highest), self._place)
        session.add_rows(builder.build().rows)

    def _narrow(self, session: Session, lowest: int, highest: int) -> None:
        session.delete_rows(np.array([len(self._others.rows)]))
        self._add_row(session, lowest, highest)

    def _relaxed(self, lowest: int, highest: int, known: float = -np.inf) -> _Node:
        """`known` is a bound that holds for the node already."""
        plan = self._context.problem.plan
        self._narrow(self._lp, lowest, highest)
        solution = finished(self._lp.solve(self._context.meter))
        if solution.status is Status.UNBOUNDED:
            raise Unsuited("its counterpart is unbounded")
        if solution.status is Status.INFEASIBLE:
            return _Node(np.inf, lowest, highest, True)
        point = solution.values[: len(plan)]
        rounded = np.where(plan.integer, point.round(), point) + 0.0
        whole = abs(point - rounded).max() <= WHOLE and self._context.problem.admits(rounded)
        if whole and solution.objective < self._state.upper:
            self._examine(rounded)
        return _Node(max(known, solution.bound), lowest, highest, bool(whole))
