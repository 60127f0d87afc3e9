"""The bounds, the plans and the history of a solve. Nothing else moves a bound."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .core.arrays import Floats
from .core.compare import exceeds
from .core.meter import Meter
from .core.response import Response
from .core.settings import Settings, WarmStart
from .core.uncertainty import Scenario
from .core.units import Units
from .errors import Contradiction
from .outcome import Iteration, Listener

_MOST_CANDIDATES = 200  # plans that are remembered; beyond them the worse half goes
_KEPT_PLANS = 3  # best plans in a warm start; each costs the next solve a search
_KEPT_SCENARIOS = 500  # latest scenarios in a warm start


@dataclass(frozen=True, eq=False)
class Candidate:
    """What is known about a plan: its cost lies between `worst.value` and `upper`."""

    plan: Floats
    worst: Response
    upper: float = np.inf
    proof: str | None = None
    searched: bool = False  # the heuristic has found nothing worse
    responses: tuple[Floats, ...] = ()  # integer recourse decisions that have served it


class State:
    """Values are scaled, except in the history."""

    def __init__(self, settings: Settings, units: Units, meter: Meter, listener: Listener) -> None:
        self._settings = settings
        self._units = units
        self._meter = meter
        self._listener = listener
        self._lower = -np.inf
        self._incumbent: Candidate | None = None
        self._proposed: Floats | None = None
        self._candidates: dict[bytes, Candidate] = {}
        self._scenarios: dict[bytes, Scenario] = {}
        self._history: list[Iteration] = []
        # These are only reported.
        self.multiplier: float | None = None
        self.restarts = 0

    @property
    def lower(self) -> float:
        return self._lower

    @property
    def upper(self) -> float:
        return self._incumbent.upper if self._incumbent else np.inf

    @property
    def incumbent(self) -> Candidate | None:
        """The plan with the least proven cost."""
        return self._incumbent

    @property
    def proposed(self) -> Floats | None:
        return self._proposed

    @property
    def closed(self) -> bool:
        return self.lower == np.inf or (self.lower > -np.inf and self.upper - self.lower <= self.gap())

    @property
    def scenarios(self) -> list[Scenario]:
        """Those that shaped the plan, oldest first. If there is no plan, they are enough to show it."""
        return list(self._scenarios.values())

    @property
    def history(self) -> tuple[Iteration, ...]:
        return tuple(self._history)

    def gap(self, lower: float | None = None) -> float:
        """How far the upper bound may lie above this lower bound, by default the present one."""
        return self._settings.gap(self.lower if lower is None else lower, self._units)

    def reported_bounds(self) -> tuple[float, float]:
        """In the problem's own units."""
        return self._units.original_cost(min(self.lower, self.upper)), self._units.original_cost(self.upper)

    def candidate(self, plan: Floats) -> Candidate | None:
        return self._candidates.get(plan.tobytes())

    @property
    def best(self) -> Candidate | None:
        """The first of `candidates`."""
        return min(reversed(self._candidates.values()), key=lambda candidate: candidate.worst.value, default=None)

    def candidates(self) -> list[Candidate]:
        """The most promising first; among equals, the newest."""
        newest_first = reversed(self._candidates.values())
        return sorted(newest_first, key=lambda candidate: candidate.worst.value)

    def warm_start(self) -> WarmStart:
        """What a later solve can resume from."""
        best = {c.plan.tobytes(): c for c in [*filter(None, [self._incumbent]), *self.candidates()[:_KEPT_PLANS]]}
        kept = list(best.values())[:_KEPT_PLANS]
        return WarmStart(self.scenarios[-_KEPT_SCENARIOS:], [c.plan for c in kept], kept[0].responses if kept else ())

    def add_scenario(self, scenario: Scenario) -> None:
        self._scenarios.setdefault(scenario.tobytes(), scenario)

    def keep_scenarios(self, scenarios: Iterable[Scenario]) -> None:
        """For a master that has dropped the others."""
        self._scenarios = {scenario.tobytes(): scenario for scenario in scenarios}

    def propose(self, plan: Floats) -> None:
        """The plan satisfies the first stage. It is loaded if the time runs out before any scenario is tried."""
        self._proposed = plan

    def offer(
        self, plan: Floats, response: Response, searched: bool = False, responses: tuple[Floats, ...] = ()
    ) -> Candidate:
        """Notes the least that one scenario of the set costs a plan that satisfies the first stage."""
        known = self.candidate(plan) or Candidate(plan, response)
        # A cut gives only a lower bound on a scenario's cost, so the response itself takes its place.
        solved = len(response.recourse) and not len(known.worst.recourse)
        worse = response.value > known.worst.value or (solved and (response.scenario == known.worst.scenario).all())
        worst = response if worse else known.worst
        return self._keep(
            replace(known, worst=worst, searched=known.searched or searched, responses=responses or known.responses)
        )

    def raise_lower(self, bound: float) -> None:
        """`bound` is a dual bound of a relaxation of the whole problem."""
        self._lower = max(self._lower, bound)
        self._check_bounds()

    def certify(self, candidate: Candidate, upper: float, proof: str) -> Candidate:
        """`upper` has been proven for every scenario."""
        return self._keep(replace(candidate, upper=upper, proof=proof)) if upper < candidate.upper else candidate

    def withdraw(self, reason: str, lower: bool = False, upper: bool = False) -> Contradiction:
        """Forgets every bound on a side, since their source has erred once. Returns the exception to raise."""
        if lower:
            self._lower = -np.inf
            self._history = [replace(record, lower_bound=-np.inf) for record in self._history]
        if upper:
            self._incumbent = None
            self._candidates = {key: replace(c, upper=np.inf, proof=None) for key, c in self._candidates.items()}
            self._history = [replace(record, upper_bound=np.inf) for record in self._history]
        return Contradiction(reason)

    def end_iteration(self) -> None:
        multiplier = None if self.multiplier is None else self.multiplier * self._units.cost
        best = min((candidate.worst.value for candidate in self._candidates.values()), default=np.inf)
        best = self._units.original_cost(min(max(best, self.lower), self.upper))
        (lower, upper) = self.reported_bounds()
        estimate = best if np.isfinite(best) else None
        number = len(self._history) + 1
        scenarios = len(self._scenarios)
        meter = self._meter
        self._history.append(
            Iteration(number, lower, upper, multiplier, scenarios, meter.elapsed, estimate, meter.spent)
        )
        self._listener.iteration(self._history[-1])

    def _keep(self, candidate: Candidate) -> Candidate:
        if len(self._candidates) >= _MOST_CANDIDATES:
            kept = [*self.candidates()[: _MOST_CANDIDATES // 2], *filter(None, [self._incumbent])]
            self._candidates = {known.plan.tobytes(): known for known in kept}
        self._candidates[candidate.plan.tobytes()] = candidate
        if exceeds(candidate.worst.value, candidate.upper):
            raise self.withdraw("a scenario costs a plan more than the solver's bound on its worst case", upper=True)
        if candidate.upper < np.inf and candidate.upper <= self.upper:
            self._incumbent = candidate
            self._check_bounds()
        return candidate

    def _check_bounds(self) -> None:
        if exceeds(self.lower, self.upper):
            raise self.withdraw("the solver's bounds contradict each other", lower=True, upper=True)
