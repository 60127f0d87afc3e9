"""Looking for bad scenarios with warm LPs, so that the exact proof runs only when the plan seems to be optimal.

For fixed duals π, the dual objective is linear in ξ and no more than Q(x, ξ). So it alternates between the duals of
the response to ξ and the scenario that is worst for those duals (Konno, 1976). That ends at a local worst case, and
proves nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.lanes import in_lanes
from ..core.recent import RecentScenarios
from ..core.response import Response
from ..core.tolerances import NOISE, TIGHT
from ..core.trace import trace
from ..core.uncertainty import Scenario
from ..oracles.context import Context
from ..oracles.linear import LinearOracle
from ..protocols import Result
from ..structure.enumeration import list_scenarios
from ..structure.exposure import Exposure
from .dual_pool import DualPool, can_pool

_MOST_RECENT = 60  # scenarios that were lately worst, from which random starts are made
_TRIED_RECENT = 8  # the latest of them, which are starts as they are
_FIRST_EFFORT = 8  # random starts before the search gives up; more once a proof has shown it to miss
_MOST_EFFORT = 512  # the most that those grow to
_FIRST_STRESS = 1  # starts from outside the set; more once they have found a scenario without a response
_MOST_STRESS = 24  # the most that those grow to
_FEW = 24  # scenarios that are simply all solved
_FEW_IF_COLD = 8  # the same where each LP starts afresh
_SMALL_SET = 300  # scenarios that are all solved when the search has found nothing
_QUICK_LISTING = 0.5  # work, at most, for that
# The spare budget, in which it goes on looking for a worse scenario.
_SLOW_ROUND = 0.3  # work since the last search, from which there is one
_SHARE = 0.15  # of that work
_LONGEST = 2.0  # work, at most

Start = Callable[[], Scenario | None]  # finding a start takes LPs too, so the lane that climbs from it does that


def severity(response: Response) -> tuple[float, float]:
    return response.value, response.violation


class LocalSearch:
    """Alternating maximisation from recent scenarios and from partly rebuilt ones, after a look at the known duals."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._linear = context.shared(LinearOracle)
        self._pool = (
            DualPool(context.problem, self._linear) if can_pool(context.problem) and context.uses("pool") else None
        )
        most = (_SMALL_SET if context.backend.warm else _FEW_IF_COLD) if context.uses("listed-search") else 0
        self._listed = list_scenarios(context.problem.uncertainty, most)
        self._recent = RecentScenarios(_MOST_RECENT, [*context.seeds.scenarios[-_MOST_RECENT:], context.first])
        self._effort = _FIRST_EFFORT if context.backend.warm and context.uses("local-search") else 0
        self._work = 0.0  # of the latest search that found nothing
        self._ended = np.inf  # the work of the solve at the end of the latest search
        self._spare_budget = context.meter.within(0.0)
        self._stress = _FIRST_STRESS
        self._random = np.random.default_rng(context.settings.seed)

    def search(self, plan: Floats, threshold: float, count: int) -> Result:
        """A master that takes cuts wants many scenarios a round. One that takes copies wants the single worst."""
        meter = self._context.meter
        start = meter.spent
        visit = Visit(self._context, self._linear, self._pool, plan)
        # Where a round of the master is expensive, a worse scenario is worth looking for.
        away = start - self._ended
        self._spare_budget = self._context.meter.within(
            min(_SHARE * away, _LONGEST) if away > _SLOW_ROUND and self._effort else 0.0
        )
        if violated := self._pool.worst(visit.fixed, threshold, count) if self._pool else []:
            trace("search: dual pool")
        if not violated or count == 1:
            violated = self._explore(visit, threshold, count, [response.scenario for response in violated])
        if not violated:
            self._work = meter.spent - start
        self._ended = meter.spent
        return Result(max([*violated, *visit.seen.values()], key=severity), violated=tuple(violated))

    def missed(self, plan: Floats, result: Result, work: float) -> None:
        self._recent.touch(result.worst.scenario)
        if self._pool:
            self._pool.add(self._context.problem.at_plan(plan), result.worst)
        # A search that takes half as long as the proof is worth its time.
        worth = work / (2 * self._work + 1e-3)
        growth = float(np.clip(worth, 1.0, 8.0))
        self._effort = int(np.clip(min(worth, 8.0) * self._effort, min(self._effort, _FIRST_EFFORT), _MOST_EFFORT))
        if result.worst.value == np.inf:
            self._stress = min(int(growth * self._stress) + 1, _MOST_STRESS)

    def _explore(self, visit: Visit, threshold: float, count: int, hints: list[Scenario]) -> list[Response]:
        peaks: dict[bytes, Response] = {}
        listed = self._listed
        if listed is None or len(listed) > _FEW:
            trace("search: alternating")
            peaks = self._climb(visit, threshold, count, hints)
        # A scenario that is missed here may cost a master with copies a whole MILP.
        last_look = count == 1 and all(peak.value <= threshold for peak in peaks.values())
        if listed is not None and (len(listed) <= _FEW or (last_look and self._is_quick(listed))):
            peaks = {scenario.tobytes(): visit.respond(scenario) for scenario in listed}
        ranked = sorted(peaks.values(), key=severity, reverse=True)
        violated = [peak for peak in ranked[:count] if peak.value > threshold]
        for response in reversed(violated or ranked[:1]):
            self._recent.touch(response.scenario)
        return violated

    def _climb(self, visit: Visit, threshold: float, count: int, hints: list[Scenario]) -> dict[bytes, Response]:
        """The local worst cases from one start after another, until it has enough."""
        peaks: dict[bytes, Response] = {}
        known: list[Start] = [partial(np.copy, scenario) for scenario in [*hints, *self._recent[:_TRIED_RECENT]]]
        starts = enumerate(itertools.chain(known, self._starts(visit)))

        def climb_next() -> bool:
            nonlocal starts
            tries, start = next(starts, (0, None))
            if start is None:
                return False
            if (scenario := start()) is None:
                return True
            peak = visit.alternate(scenario)
            peaks[peak.scenario.tobytes()] = peak
            found = sum(peak.value > threshold for peak in peaks.values())
            enough = (found and tries >= 2 * _FIRST_EFFORT + count) or found >= max(count, 4)
            if enough and (peak.value == np.inf or not self._spare_budget.remaining):
                starts = enumerate([])
            return True

        in_lanes(climb_next, self._context.oracle.lanes)
        return peaks

    def _is_quick(self, listed: Bools) -> bool:
        return self._context.oracle.forecast(len(listed)) <= _QUICK_LISTING

    def _starts(self, visit: Visit) -> Iterator[Start]:
        for tries in range(self._stress if self._effort and not self._context.oracle.integer else 0):
            yield partial(self._under_stress, visit, tries)
        effort = self._effort if self._linear.quick else self._effort // 4
        for tries in range(_MOST_EFFORT):
            if tries >= effort and not self._spare_budget.remaining:
                return
            yield partial(self._random_start, visit, tries)

    def _random_start(self, visit: Visit, tries: int) -> Scenario:
        worst = visit.worst
        move = self._random.random()
        if tries >= _FIRST_EFFORT and move < 0.5:
            return self._exchange(visit, worst) if move < 0.3 else visit.draw(worst, self._random).scenario
        if self._random.random() >= 0.4:
            return self._rebuild(visit, self._recent[self._random.integers(len(self._recent))])
        return self._rebuild(visit, worst.scenario)

    def _under_stress(self, visit: Visit, tries: int) -> Scenario | None:
        """Costs give no hint of a scenario without a response, since its events may even save money.

        So apply far more events than the set allows. While that leaves no response, keep those that its ray blames.
        """
        u = visit.fixed.uncertainty
        random = self._random
        slope = visit.exposure.gains(visit.worst)
        events = u.allowed & ~u.forced & ~u.protected & ((slope <= 0) if tries % 4 < 3 else (slope >= 0))
        events &= random.random(len(events)) < (1.0 if tries < 1 else random.uniform(0.4, 1.0))
        blame = None
        while events.any():
            response = self._context.oracle.respond(events | u.forced, visit.plan)
            if response.value < np.inf or response.duals is None:
                break
            blame = visit.exposure.gains(response) * events
            if u.contains(response.scenario):
                break
            ranked = np.argsort(-blame * (1 + 0.1 * random.random(len(events))))
            events[ranked[min(np.count_nonzero(blame > 0), events.sum() * 2 // 3) :]] = False
        if blame is None:
            return None
        scenario = self._linear.best(blame)
        if visit.respond(scenario).value == np.inf:
            trace("search: under stress")
            self._stress = min(self._stress + 2, _MOST_STRESS)
        return scenario

    def _exchange(self, visit: Visit, worst: Response) -> Scenario:
        """Forces in up to three events that threaten the response, in place of some that occur."""
        u = visit.fixed.uncertainty
        noise = self._random.random(len(worst.scenario))
        threat = (visit.threat(worst) + 0.1) * noise * (u.allowed & ~u.protected & ~worst.scenario)
        gain = worst.scenario * (1 + noise) + threat / 2
        gain[np.argsort(-threat)[: self._random.integers(1, 4)]] = 3.0
        return self._linear.best(gain * ~u.protected)

    def _rebuild(self, visit: Visit, base: Scenario) -> Scenario:
        """Drops some of a scenario's events, and adds others where they hurt the response most, with some noise."""
        random = self._random
        packing = self._linear.packing
        kept = base & ~visit.fixed.uncertainty.protected & (random.random(len(base)) < random.choice([0.0, 0.5, 0.8]))
        if packing is None:
            return self._linear.best(visit.threat(visit.respond(base)) * random.random(len(base)) + kept)
        scenario = kept | packing.forced
        steps = 3
        while steps and (missing := packing.most - np.count_nonzero(scenario & packing.free)):
            score = visit.threat(visit.respond(scenario)) * random.random(len(base))
            filled = np.flatnonzero(packing.greedy(score + 2 * scenario) & ~scenario)
            scenario = scenario.copy()
            scenario[filled[np.argsort(-score[filled])[: -(-missing // steps)]]] = True
            steps -= 1
        return scenario


class Visit:
    """The work on one plan."""

    def __init__(self, context: Context, linear: LinearOracle, pool: DualPool | None, plan: Floats) -> None:
        self._context = context
        self._linear = linear
        self._pool = pool
        self.plan = plan
        self.fixed = context.problem.at_plan(plan)
        self.seen: dict[bytes, Response] = {}

    @cached_property
    def exposure(self) -> Exposure:
        return Exposure(self.fixed)

    @property
    def worst(self) -> Response:
        """Of those seen. A lane that is ahead of all others takes any member of the set."""
        return max(self.seen.values(), key=severity) if self.seen else self.respond(self._context.first)

    def respond(self, scenario: Scenario) -> Response:
        key = scenario.tobytes()
        if key not in self.seen:
            self.seen[key] = self._context.oracle.respond(scenario, self.plan)
            if self._pool:
                self._pool.add(self.fixed, self.seen[key])
        return self.seen[key]

    def alternate(self, scenario: Scenario) -> Response:
        """Alternates between the duals and the worst scenario for them."""
        response = self.respond(scenario)
        while True:
            gain = self.exposure.gains(response)
            if not gain.any():
                return response
            step = self.respond(self._linear.best(gain + TIGHT * np.abs(gain).max() * response.scenario))
            if severity(step) <= severity(response):
                return response
            response = step

    def draw(self, worst: Response, random: np.random.Generator) -> Response:
        """To a random scenario, which may lean towards the worst one, and towards harmful or helpful events."""
        slope = self.exposure.gains(worst)
        gain = random.random(len(slope)) * (np.abs(slope) + NOISE) ** random.integers(2)
        gain *= (1 + random.choice([-0.9, 0, 0.9]) * np.sign(slope)) * (1 + random.integers(2) * worst.scenario)
        return self._context.oracle.respond(self._linear.best(gain), self.plan)

    def threat(self, response: Response) -> Floats:
        """A score in [0, 1] for each event that does not occur."""
        free = self.fixed.uncertainty.allowed & ~response.scenario
        damage = self.exposure.damage(response, free)
        gain = np.maximum(self.exposure.gains(response), 0.0) * free
        if response.value == np.inf and gain.any():
            damage = gain
        return (damage / damage.max(initial=1e-300) + gain / gain.max(initial=1e-300)) / 2
