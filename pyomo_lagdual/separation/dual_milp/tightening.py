"""The dual MILP in a box that has been tightened around the duals that can beat the worst scenario known.

Each end of the box is probed by an LP: the MILP's relaxation, with the row "value >= that scenario's cost". A smaller
box makes a tighter relaxation, so the probing is repeated while it pays.

Where no first box can be derived, a trial box is *proven*. Let the dual m lie inside it and be worth at least L in
every scenario. A dual's value is concave, so between m and any dual or ray outside that is worth more than L in some
scenario, one on the boundary is worth L too. If probing under "value >= L" moves every trial end, there is none.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...backends.base import Session
from ...backends.integral import finished
from ...core.arrays import Bools, Rows
from ...core.dual_box import DualBox
from ...core.meter import Meter
from ...core.problem import Problem
from ...core.program import Status, dense_row
from ...core.response import Response
from ...core.tolerances import AGREEMENT
from ...core.trace import trace
from ...errors import Inconclusive, Unsuited
from ...formulations.worst_case import BOX_MARGIN, WorstCase, worst_case_program
from ...oracles.context import Context
from ...oracles.linear import LinearOracle
from ...structure.dual_bounds import covers, derive_box
from ...structure.exposure import Exposure
from ...structure.features import LINEAR_RECOURSE
from ..dual_pool import can_pool
from .box import Box, in_box, modest
from .loop import AdversarialLoop

_FEW_ROWS = 8  # each row costs two LPs a round, so with more than this it gets less of the time
_PROGRESS = 0.9  # a round must leave no more than this share of the relaxation's gap
_MOVED = 0.99  # share of its first size, below which a trial end counts as moved; the rest is the LP's tolerance


class TightenedDuals(Box):
    name = "tightened-duals"
    supports = LINEAR_RECOURSE

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.share = float(np.clip(_FEW_ROWS / max(_joining(context.problem).sum(), 1), 0.06, 4.0))

    @classmethod
    def objection(cls, context: Context) -> str | None:
        return None if context.backend.warm else "each LP would start afresh"

    def settle(self, loop: AdversarialLoop) -> None:
        loop.check_conditioning()
        probing = loop.kept(self, lambda: _Probing(self.context, loop.blocks()[0], loop.worst))
        while probing.pays:
            probing.advance(loop.worst.value, loop.meter)
            loop.certify(probing.upper)
            if loop.upper <= loop.query.bound:
                return
        if probing.trial.any():
            raise Unsuited("no box on the duals can be proven")
        if not probing.gained and not self.context.forces(self.name):
            raise Unsuited("the box is little smaller than the derived one")
        loop.bound_cost(partial(in_box, probing.block, modest(probing.box, probing.block, loop.query.bound)))


class _Probing:
    """Once no `trial` row is left, the box holds an optimal dual of each scenario that is as bad as the worst known."""

    def __init__(self, context: Context, block: Problem, witness: Response) -> None:
        self._context = context
        self.block = block
        self.box = derive_box(block)
        self.trial = np.zeros(len(block.rows), bool)
        self.pays = True
        self.upper = np.inf
        self._floor = -np.inf
        self._size = np.inf
        self._relaxed = np.inf
        self._due: list[tuple[int, int]] = []  # rows and directions that this round has yet to probe
        self._held: tuple[WorstCase, Session] | None = None
        self.gained = not covers(self.box, block)  # over the derived box
        if self.gained:
            self._try_box(witness)

    def advance(self, worst: float, meter: Meter) -> None:
        """Solves one LP."""
        if self._held is None or not self._due:
            return self._begin_round(self._floor if self.trial.any() else worst, meter)
        (formulation, session) = self._held
        (row, sign) = self._due[-1]
        rows, columns = formulation.dual_columns[0]
        columns = columns[rows == row]
        session.set_costs(columns, np.full(len(columns), -1.0 * sign))
        solution = finished(session.solve(meter))
        session.set_costs(columns, np.zeros(len(columns)))
        self._due.pop()
        if solution.status is Status.OPTIMAL:
            end = self.box.upper if sign > 0 else self.box.lower
            most = max(formulation.program.offset - solution.bound, 0.0)  # the session keeps the cost's constant
            end[row] = sign * min(sign * end[row], most + AGREEMENT * max(most, 1.0))
        return None

    def _begin_round(self, level: float, meter: Meter) -> None:
        self.box = derive_box(self.block, self.box, unpinned=self.trial)
        if self.trial.any() and not self._at_trial_ends(self.box).any():
            trace("tightening: box proven")
            self.trial = np.zeros(len(self.trial), bool)
            self._relaxed = np.inf
            return
        formulation = worst_case_program([self.block], [self.box])
        program = replace(formulation.program, columns=formulation.program.columns.relaxed())
        session = self._context.backend.open(program)
        solution = finished(session.solve(meter))
        most = -solution.bound
        room = AGREEMENT * max(1.0, abs(level))
        if solution.status is not Status.OPTIMAL or most < level - room:
            raise Inconclusive("the relaxation of the worst-case problem has lost a known scenario")
        if not self.trial.any():
            self.upper = min(self.upper, most)
        self.pays = most - level < _PROGRESS * (self._relaxed - level) - room
        self.gained |= self.pays and self._relaxed < np.inf
        session.add_rows(Rows(dense_row(program.cost), np.array([-np.inf]), np.array([room - level - program.offset])))
        session.set_costs(np.arange(len(program.cost)), np.zeros(len(program.cost)))
        ends = (1, self.box.upper > 0), (-1, self.box.lower < 0)
        probed = _joining(self.block) | self.trial
        self._due = [(row, sign) for sign, open_ in ends for row in np.flatnonzero(probed & open_).tolist()]
        self._held = (formulation, session)
        self._relaxed = most

    def _try_box(self, witness: Response) -> None:
        block = self.block
        derived = self.box
        if witness.duals is None or not can_pool(block) or _conjoined(block):
            raise Unsuited("no dual is known that serves every scenario")
        gains = Exposure(block).gains(witness)
        fall = LinearOracle(self._context, block.uncertainty).promise(-gains[None])[0]
        self._floor = witness.value - gains @ witness.scenario - fall
        self._size = BOX_MARGIN * np.abs(np.r_[witness.duals, block.cost.recourse.base]).max(initial=1.0)

        def within(rows: Bools) -> DualBox:
            ends = derived.lower, derived.upper
            return DualBox(*(np.where(rows & np.isinf(end), np.copysign(self._size, end), end) for end in ends))

        # As few rows as will do: a dual that others limit is often free to grow at no loss.
        endless = np.isinf(derived.upper - derived.lower)
        self.trial = endless & _joining(block)
        self.trial &= self._at_trial_ends(derive_box(block, within(self.trial)))
        box = derive_box(block, within(self.trial), unpinned=self.trial)
        self.trial |= np.isinf(box.upper - box.lower) & block.rows.uncertain()
        self.box = within(self.trial)

    def _at_trial_ends(self, box: DualBox) -> Bools:
        return self.trial & (np.maximum(-box.lower, box.upper) >= _MOVED * self._size)


def _joining(problem: Problem) -> Bools:
    """The rows with several columns. The duals of the others follow from theirs."""
    return np.diff(problem.rows.recourse.matrix.indptr) > 1


def _conjoined(block: Problem) -> bool:
    """Whether a product of events reaches the recourse."""
    events = block.uncertainty.events
    return bool((block.rows.shift.indices >= events).any() or block.cost.shift[events:].any())
