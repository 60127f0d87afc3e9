"""Plans for the integral levels that the tree meets."""

from __future__ import annotations

import math

import numpy as np

from ...backends.base import Session, Tuning
from ...backends.integral import finished, solve_integral
from ...core.arrays import Floats, Ints, Rows
from ...core.program import Program, Status
from ...core.response import Response
from ...core.tolerances import NOISE, TIGHT
from ...oracles.blocks.patterns import PatternPricer
from ...state import Candidate
from ...structure.blocks.layout import Layout
from ...structure.effects import without_harmless_events
from ...structure.packing import find_packing
from ..adversary import Adversary
from ..tree.queue import PlanQueue
from .cuts import CutGenerator

_FEW_SCENARIOS = 10_000  # that can harm a plan; up to here its proof is cheap enough to run before it is due


class TenderPlans(PlanQueue):
    """The recourse sees only the levels, so each choice of levels needs one plan: its cheapest."""

    def __init__(
        self, adversary: Adversary, layout: Layout, generator: CutGenerator, patterns: PatternPricer | None
    ) -> None:
        super().__init__(adversary, self._cut_off)
        self._context = context = adversary.context
        self._tenders = layout.tenders
        self._generator = generator
        self._patterns = patterns
        self._packing = find_packing(context.problem.uncertainty)
        self._costs: dict[bytes, float] = {}  # of the first stage, by levels
        self._sessions: dict[bool, Session] = {}
        matrix = layout.tenders.matrix
        # Where the tenders are the plan's columns themselves, levels need no completing.
        self._direct = matrix.nnz == matrix.shape[1] == len(self._tenders) - 1 == len(np.unique(matrix.indices))

    def offer(self, levels: Ints, always: bool = False) -> None:
        """Queues the levels if they seem to be the best so far, or `always`."""
        if levels.tobytes() in self._costs:
            return
        plan = self._cheapest(levels)
        if plan is None:
            self._costs[levels.tobytes()] = np.inf
            return
        prices = self._context.problem.cost
        least = self.least
        cost = prices.constant + float(prices.plan.base @ plan)
        cut = self._generator.worst(levels, least - cost)
        if always or cost + cut.value < least:
            self._costs[levels.tobytes()] = cost
            worst = self._patterns.respond(plan, cut.scenario) if self._patterns else None
            candidate = self._state.offer(plan, worst or Response(cut.scenario, cost + cut.value), searched=True)
            self._state.add_scenario(cut.scenario)
            self.push(candidate)

    def cost_of(self, levels: Ints) -> float:
        """The first stage's cost at levels that have been offered for the queue `always`."""
        return self._costs[levels.tobytes()]

    def is_cheap_to_prove(self, candidate: Candidate) -> bool:
        if self._patterns or self._packing is None:
            return False
        events = int(without_harmless_events(self._context.problem.at_plan(candidate.plan)).uncertainty.allowed.sum())
        return math.comb(events, min(self._packing.most, events // 2)) <= _FEW_SCENARIOS

    def _cut_off(self, refuted: Candidate) -> None:
        self._generator.alternate(self._tenders.of(refuted.plan).astype(float), refuted.worst.scenario)

    def _cheapest(self, levels: Ints) -> Floats | None:
        problem = self._context.problem
        tenders = self._tenders
        values = tenders.least + levels
        if self._direct:
            plan = np.empty(len(problem.plan))
            plan[tenders.matrix.indices] = values[:-1]
            return plan if problem.admits(plan) else None
        for integer in False, True:
            columns = problem.plan if integer else problem.plan.relaxed()
            if integer not in self._sessions:
                rows = Rows.join(Rows(tenders.matrix, values, values), problem.plan_rows)
                program = Program(columns, problem.cost.plan.base, rows)
                self._sessions[integer] = self._context.backend.open(program, Tuning(TIGHT, light=True))
            self._sessions[integer].set_sides(np.arange(len(values)), values, values)
            solution = finished(solve_integral(self._sessions[integer], columns, self._context.meter))
            if solution.status is not Status.OPTIMAL:
                return None
            plan = np.where(problem.plan.integer, solution.values.round() + 0.0, solution.values)
            if np.abs(plan - solution.values).max() <= NOISE:
                break
        return plan
