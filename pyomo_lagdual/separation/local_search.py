"""Looking for bad scenarios with warm LPs, so that the exact proof runs only when the plan seems to be optimal."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.response import Response
from ..core.uncertainty import Scenario
from ..oracles.linear import LinearOracle
from ..protocols import Run
from ..structure.enumeration import list_scenarios
from ..structure.exposure import Exposure
from .dual_pool import DualPool, can_pool

_MOST_RECENT = 60
_TRIED_RECENT = 8
_FIRST_EFFORT, _MOST_EFFORT = 8, 512  # random starts before the search gives up


def severity(response: Response) -> tuple[float, float]:
    return response.value, response.violation


class LocalSearch:
    def __init__(self, run: Run, lessons: int) -> None:
        """A master that takes cuts wants many `lessons` a round. One that takes copies wants the single worst."""
        self._run, self._wanted = run, lessons
        self._linear = LinearOracle(run)
        self._pool = DualPool(run.problem, self._linear) if can_pool(run.problem) and run.uses("pool") else None
        self._few = list_scenarios(run.problem.uncertainty, 24 if run.backend.warm else 8)
        self._recent = [*run.seeds.scenarios[-_MOST_RECENT:], run.first]
        self._effort = _FIRST_EFFORT if run.backend.warm and run.uses("local-search") else 0
        self._seconds = 0.0
        self._random = np.random.default_rng(0)

    def examine(self, plan: Floats, threshold: float) -> list[Response]:
        start, visit = time.perf_counter(), _Visit(self._run, self._linear, self._pool, plan)
        lessons = self._pool.worst(visit.fixed, threshold, self._wanted) if self._pool else []
        if not lessons or self._wanted == 1:
            lessons = self._explore(visit, threshold, [lesson.scenario for lesson in lessons])
        candidate = self._run.state.consider(plan, max([*lessons, *visit.seen.values()], key=severity))
        if not lessons:
            candidate.searched, self._seconds = True, time.perf_counter() - start
        return lessons

    def missed(self, plan: Floats, response: Response, seconds: float) -> None:
        self._keep(response.scenario)
        if self._pool:
            self._pool.add(self._run.problem.at_plan(plan), response)
        # A search that takes half as long as the proof is worth its time.
        growth = float(np.clip(seconds / (2 * self._seconds + 1e-3), 1.0, 8.0))
        self._effort = min(int(growth * self._effort), _MOST_EFFORT)

    def _explore(self, visit: _Visit, threshold: float, hints: list[Scenario]) -> list[Response]:
        peaks: dict[bytes, Response] = {}
        if self._few is not None:
            peaks = {scenario.tobytes(): visit.respond(scenario) for scenario in self._few}
        else:
            for tries, start in enumerate(itertools.chain(hints, self._starts(visit))):
                peak = visit.climb(start)
                peaks[peak.scenario.tobytes()] = peak
                found = sum(peak.value > threshold for peak in peaks.values())
                if (found and tries >= 2 * _FIRST_EFFORT + self._wanted) or found >= max(self._wanted, 4):
                    break
        ranked = sorted(peaks.values(), key=severity, reverse=True)
        lessons = [peak for peak in ranked[: self._wanted] if peak.value > threshold]
        for response in reversed(lessons or ranked[:1]):
            self._keep(response.scenario)
        return lessons

    def _starts(self, visit: _Visit) -> Iterator[Scenario]:
        yield from self._recent[:_TRIED_RECENT]
        for _ in range(self._effort if self._linear.quick else self._effort // 4):
            worst = max(visit.seen.values(), key=severity).scenario
            base = worst if self._random.random() < 0.4 else self._recent[self._random.integers(len(self._recent))]
            yield self._rebuild(visit, base)

    def _rebuild(self, visit: _Visit, base: Scenario) -> Scenario:
        """Drops some of a scenario's events, and adds others where they hurt the response most, with some noise."""
        random, packing = self._random, self._linear.packing
        kept = base & (random.random(len(base)) < random.choice([0.0, 0.5, 0.8]))
        if packing is None:
            return self._linear.best(visit.threat(visit.respond(base)) * random.random(len(base)) + kept)
        scenario, steps = kept | packing.forced, 3
        while steps and (missing := packing.most - np.count_nonzero(scenario & packing.free)):
            score = visit.threat(visit.respond(scenario)) * random.random(len(base))
            filled = np.flatnonzero(packing.greedy(score + 2 * scenario) & ~scenario)
            scenario = scenario.copy()
            scenario[filled[np.argsort(-score[filled])[: -(-missing // steps)]]] = True
            steps -= 1
        return scenario

    def _keep(self, scenario: Scenario) -> None:
        key = scenario.tobytes()
        others = [other for other in self._recent if other.tobytes() != key]
        self._recent = [scenario, *others[: _MOST_RECENT - 1]]


class _Visit:
    """The work on one plan."""

    def __init__(self, run: Run, linear: LinearOracle, pool: DualPool | None, plan: Floats) -> None:
        self._run, self._linear, self._pool, self._plan = run, linear, pool, plan
        self.fixed = run.problem.at_plan(plan)
        self.seen: dict[bytes, Response] = {}

    @cached_property
    def _exposure(self) -> Exposure:
        return Exposure(self.fixed)

    def respond(self, scenario: Scenario) -> Response:
        key = scenario.tobytes()
        if key not in self.seen:
            self.seen[key] = self._run.oracle.respond(scenario, self._plan)
            if self._pool:
                self._pool.add(self.fixed, self.seen[key])
        return self.seen[key]

    def climb(self, scenario: Scenario) -> Response:
        """Alternates between the duals and the worst scenario for them."""
        response = self.respond(scenario)
        while True:
            gain = self._exposure.gains(response)
            if not gain.any():
                return response
            step = self.respond(self._linear.best(gain + 1e-9 * np.abs(gain).max() * response.scenario))
            if severity(step) <= severity(response):
                return response
            response = step

    def threat(self, response: Response) -> Floats:
        """A score in [0, 1] for each event that does not occur."""
        free = self.fixed.uncertainty.allowed & ~response.scenario
        damage, gain = self._exposure.damage(response, free), np.maximum(self._exposure.gains(response), 0.0) * free
        if response.value == np.inf and gain.any():
            damage = gain
        return (damage / damage.max(initial=1e-300) + gain / gain.max(initial=1e-300)) / 2
