"""Nature as a master sees it: it puts plans to the separators, and tells the state what they find."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.clock import Clock, Stopped
from ..core.response import Response
from ..errors import Contradiction, Inconclusive, SolverFailure
from ..oracles.context import Context
from ..protocols import Heuristic, Query
from ..separation.portfolio import Portfolio
from ..state import Candidate, State
from ..structure.effects import without_harmless_events
from .restricted import MetScenario

_MOST_RESPONSES = 8
_FIRST_MARGIN = 0.25  # relative; a loose bound is far easier to prove than a tight one
_MOST_ATTEMPTS = 60


class Adversary:
    def __init__(
        self,
        context: Context,
        state: State,
        heuristic: Heuristic,
        portfolio: Portfolio,
        stop_rays: Callable[[], list[MetScenario]],
    ) -> None:
        """`stop_rays` gives scenarios that make an unbounded master bounded, or raises Unbounded."""
        self.context, self.state, self.stop_rays = context, state, stop_rays
        self._heuristic, self._portfolio = heuristic, portfolio
        self._margin = _FIRST_MARGIN

    def search(self, plan: Floats, threshold: float, count: int = 1) -> list[Response]:
        """Scenarios that cost the plan more than the threshold, worst first. Finding none proves nothing."""
        self.context.listener.phase("looking for a bad scenario")
        result = self._heuristic.search(plan, threshold, count)
        self.state.offer(plan, result.worst, not result.violated, result.responses)
        self.state.multiplier = result.multiplier
        return list(result.violated)

    def prove(self, candidate: Candidate, bound: float, clock: Clock | None = None) -> Candidate:
        """The candidate, certified within the bound or with a scenario that reaches it, unless `clock` ends first."""
        context, state, plan, start = self.context, self.state, candidate.plan, time.perf_counter()
        candidate = state.offer(plan, candidate.worst)
        if not len(candidate.worst.recourse):  # so far only a cut has spoken for this scenario
            candidate = state.offer(plan, context.oracle.respond(candidate.worst.scenario, plan))
        if candidate.worst.value >= bound or candidate.upper <= bound:
            return candidate
        context.listener.phase("proving a plan")
        problem = without_harmless_events(context.problem.at_plan(plan))
        query = Query(plan, problem, bound, candidate.worst, candidate.responses[-_MOST_RESPONSES:])
        result = self._portfolio.settle(query, clock or context.clock)
        candidate = state.offer(plan, result.worst, responses=result.responses)
        candidate = state.certify(candidate, result.upper, result.proof)
        if result.worst.value > bound:
            state.restarts += 1
            self._heuristic.missed(plan, replace(result, worst=candidate.worst), time.perf_counter() - start)
        elif not result.settles(query):
            context.clock.check()
        return candidate

    def certify_best(self) -> None:
        """Proves ever tighter bounds on the most promising plan, until none is left to gain or the time is up."""
        with suppress(Stopped, SolverFailure):
            try:
                for _ in range(_MOST_ATTEMPTS):
                    if not self._tighten():
                        return
            except Inconclusive as error:
                if isinstance(error, Contradiction):
                    raise

    def _tighten(self) -> bool:
        state = self.state
        candidate = next(iter(state.candidates()), None)
        if candidate is None or candidate.worst.value == np.inf or state.closed:
            return False
        value = max(candidate.worst.value, state.lower)
        if value == -np.inf or state.upper <= value + state.gap(value):
            return False
        if not candidate.searched and (violated := self.search(candidate.plan, value)):
            # Many other plans look better only for want of a search. Any bound comes before the best plan.
            if state.upper < np.inf or violated[0].value == np.inf:
                return True
            value = violated[0].value
        size = abs(value) + abs(value - state.lower if state.lower > -np.inf else 0.0)
        bound = value + max(min(self._margin * size, (state.upper - value) / 2), 0.9 * state.gap(value))
        if self.prove(candidate, bound).upper <= bound:
            self._margin /= 2
        return True
