"""The proof "bulk", and the same work as a search: on a modest set it is the quicker way to bad scenarios."""

from __future__ import annotations

import contextlib

import numpy as np

from ...core.arrays import Floats
from ...core.clock import Stopped
from ...core.response import Response
from ...errors import Inconclusive
from ...protocols import Run, Search
from ...state import Candidate
from ...structure.effects import without_harmless_events
from ...structure.packing import Packing, find_packing
from ..claim import Query, Verdict
from .inspector import Inspector
from .subsets import count_subsets

_FEWEST_SCENARIOS, _MOST_SCENARIOS, _MOST_EVENTS = 30, 60_000_000, 6
_QUICKLY_SIFTED = 250_000  # a larger set is too dear to sift against the low bounds of the first rounds
_SHARE = 0.4  # of the time left, for one search: a loose proof needs the rest


def with_bulk(run: Run, search: Search, lessons: int) -> tuple[Search, Bulk | None]:
    """The search to use, and a specialist for the prover. The rows themselves are looked at with the first plan."""
    problem, settings = run.problem, run.settings
    if not run.uses("bulk") or settings.route is not None or settings.indicators != "auto":
        return search, None
    if problem.recourse.integer.any() or problem.cost.recourse.by_factor.nnz or problem.uncertainty.conjunctions:
        return search, None
    packing = find_packing(problem.uncertainty)
    if packing is None or packing.most > _MOST_EVENTS:
        return search, None
    count = count_subsets(int(packing.free.sum()), packing.most)
    if not _FEWEST_SCENARIOS <= count <= _MOST_SCENARIOS:
        return search, None
    bulk = Bulk(run, packing, search, lessons, count > _QUICKLY_SIFTED or bool(run.seeds.scenarios))
    return bulk if run.uses("bulk-search") else search, bulk


class Bulk:
    """A search and a prover's specialist in one, so that no scenario is cleared twice."""

    def __init__(self, run: Run, packing: Packing, local: Search, lessons: int, local_first: bool) -> None:
        self._run, self._inspector, self._wanted = run, Inspector(run, packing), lessons
        self._local, self._local_first = local, local_first

    def __call__(self, candidate: Candidate, claim: Query) -> Verdict:
        findings = self._inspector.inspect(candidate.plan, claim, claim.bound, 1, self._run.clock)
        return Verdict(findings.responses[0], findings.upper, "bulk")

    def examine(self, plan: Floats, threshold: float) -> list[Response]:
        if self._local_first and (lessons := self._local.examine(plan, threshold)):
            return lessons
        if self._inspector.willing and np.isfinite(threshold):
            with contextlib.suppress(Inconclusive, Stopped):
                return self._lessons(plan, threshold)
            self._run.clock.check()
        return [] if self._local_first else self._local.examine(plan, threshold)

    def _lessons(self, plan: Floats, threshold: float) -> list[Response]:
        run = self._run
        candidate = run.state.consider(plan, run.oracle.respond(run.first, plan))
        claim = Query(without_harmless_events(run.problem.at_plan(plan)), threshold, candidate.worst)
        # A search need not be exact, so what was cleared at a slightly higher cost stays cleared.
        ceiling, clock = threshold + run.state.gap(threshold), run.clock.within(_SHARE * run.clock.remaining)
        responses = self._inspector.inspect(plan, claim, ceiling, self._wanted, clock).responses
        run.state.consider(plan, responses[0])
        candidate.searched |= responses[0].value <= threshold
        return [response for response in responses[: self._wanted] if response.value > threshold]

    def missed(self, plan: Floats, response: Response, seconds: float) -> None:
        self._local.missed(plan, response, seconds)
