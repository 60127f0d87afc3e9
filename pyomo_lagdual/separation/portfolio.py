"""From a candidate plan to a claim, and from the verdict back to the state."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ..core.response import Response
from ..errors import Inconclusive
from ..protocols import Run
from ..state import Candidate
from ..structure.effects import without_harmless_events
from .claim import Query, Verdict
from .parts import settle_parts, split
from .routes import ROUTES, settle

Specialist = Callable[[Candidate, Query], Verdict]  # keeps what it learns between plans; may raise Inconclusive

_EXECUTOR_PARTS = 8
_MOST_RESPONSES = 8


class RoutedProver:
    def __init__(self, run: Run, specialist: Specialist | None = None) -> None:
        self._run, self._specialist = run, specialist
        settings, backend = run.settings, run.backend
        first = settings.route
        if first is None and (settings.indicators != "auto" or settings.algorithm != "auto"):
            native = settings.indicators == "native" or (settings.indicators == "auto" and backend.native_indicators)
            first = "indicator:native" if native else "indicator:gdp"
        forced = settings.route is not None or settings.indicators != "auto"
        allowed = frozenset(() if forced else filter(run.uses, ROUTES))
        self._settle = partial(settle, backend=backend, first=first, allowed=allowed)

    def prove(self, candidate: Candidate, bound: float) -> Response | None:
        run, state, plan = self._run, self._run.state, candidate.plan
        if not len(candidate.worst.recourse):  # so far only a cut has spoken for this scenario
            candidate.worst = run.oracle.respond(candidate.worst.scenario, plan)
        if candidate.worst.value >= bound:
            return candidate.worst
        problem = without_harmless_events(run.problem.at_plan(plan))
        responses = tuple(candidate.responses[-_MOST_RESPONSES:] if run.oracle.integer else ())
        claim = Query(problem, bound, candidate.worst, responses, state.units.rows, run.oracle.seconds)
        verdict = self._verdict(candidate, claim)
        candidate.responses = list(verdict.responses) or candidate.responses
        if verdict.worst.value > candidate.worst.value:
            candidate.worst = verdict.worst
        if verdict.proven:
            state.certify(candidate, verdict.upper, verdict.proof)
            return None
        state.restarts += 1
        if state.multiplier is not None and np.isfinite(verdict.multiplier):
            state.multiplier = max(state.multiplier, verdict.multiplier)
        return verdict.worst

    def _verdict(self, candidate: Candidate, claim: Query) -> Verdict:
        run, settings = self._run, self._run.settings
        if self._specialist:
            try:
                return self._specialist(candidate, claim)
            except Inconclusive:
                pass
        if settings.executor is not None and run.backend.warm:
            local = isinstance(settings.executor, ThreadPoolExecutor)
            return settle_parts(self._settle, split(claim, _EXECUTOR_PARTS), settings.executor, run.clock, local)
        threads = settings.threads if run.backend.warm and run.uses("threads") else 1
        return self._settle(claim, clock=run.clock, threads=threads)
