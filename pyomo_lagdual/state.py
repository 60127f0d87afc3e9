"""The state of a solve. Only the state moves a bound, and the plan's side only on a proof."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .core.arrays import Floats
from .core.clock import Clock
from .core.response import Response
from .core.settings import Settings, WarmStart
from .core.uncertainty import Scenario
from .core.units import Units
from .outcome import Iteration, Listener

# No solver resolves less than this, in scaled units and relative to the value.
ABSOLUTE_FLOOR, RELATIVE_FLOOR = 5e-7, 1e-9
_NEGLIGIBLE = 1e-4  # a doubt below this share of the value is left to the solver, whatever gap was asked for
_UNSEEN = 1e-3  # so is a gap below this share of the smallest cost
_MOST_CANDIDATES = 200


@dataclass(eq=False)
class Candidate:
    """A plan and what is known about it. The value of its worst known scenario bounds its cost from below."""

    plan: Floats
    worst: Response
    upper: float = np.inf
    proof: str | None = None
    searched: bool = False  # the search has nothing more to say about it
    responses: list[Floats] = field(default_factory=list)  # integer recourse decisions that have served it


class State:
    """Values are scaled, except in what it tells the listener."""

    def __init__(self, settings: Settings, units: Units, clock: Clock, listener: Listener) -> None:
        self.units, self.listener = units, listener
        self.lower = -np.inf
        self.incumbent: Candidate | None = None
        self.latest_plan: Floats | None = None  # satisfies the first stage; no scenario need have been tried on it
        self.scenarios: dict[bytes, Scenario] = {}  # those that shaped the plan; if infeasible, enough to show it
        self.multiplier: float | None = None
        self.restarts = 0
        self.doubt = 0.0  # how far the solver's tolerance may have raised the lower bound
        self.history: list[Iteration] = []
        self.collect_seeds: Callable[[], WarmStart] = WarmStart
        self._settings, self._clock = settings, clock
        self._candidates: dict[bytes, Candidate] = {}

    @property
    def upper(self) -> float:
        return self.incumbent.upper if self.incumbent else np.inf

    @property
    def closed(self) -> bool:
        return self.lower == np.inf or (self.lower > -np.inf and self.upper - self.lower <= self.gap())

    @property
    def contradictory(self) -> bool:
        """Whether the lower bound, or a scenario seen since, refutes the proof."""
        seen = self.incumbent.worst.value if self.incumbent else -np.inf
        return max(self.sure_lower, seen) > self.upper + self.gap(self.upper)

    @property
    def doubtful(self) -> bool:
        size = abs(self.lower) if self.lower < np.inf else 0.0
        return bool(self.doubt > max(self.gap(), _NEGLIGIBLE * size))

    @property
    def sure_lower(self) -> float:
        if not self.doubtful:
            return self.lower
        return self.lower - self.doubt if self.lower < np.inf else -np.inf

    def reported_bounds(self) -> tuple[float, float]:
        """In the problem's own units."""
        return self.units.original_cost(min(self.sure_lower, self.upper)), self.units.original_cost(self.upper)

    def gap(self, value: float | None = None) -> float:
        """How far the upper bound may lie above this lower bound, by default the present one."""
        value = self.lower if value is None else value
        size = abs(value) if np.isfinite(value) else 0.0
        return max(self._asked_gap(value), ABSOLUTE_FLOOR, RELATIVE_FLOOR * size)

    def is_coarse(self, smallest_cost: float) -> bool:
        """Whether the bounds are far apart and yet count as closed, because a huge cost has set the unit."""
        allowed = max(self._asked_gap(self.lower), _NEGLIGIBLE * abs(self.lower), _UNSEEN * smallest_cost)
        return self.upper - self.lower > allowed

    def _asked_gap(self, value: float) -> float:
        total = abs(self.units.original_cost(value)) if np.isfinite(value) else 0.0
        relative = self._settings.rel_gap / (1 + self._settings.rel_gap) * total
        return max(self._settings.abs_gap, relative) / self.units.cost

    def raise_lower(self, bound: float) -> None:
        """`bound` is a dual bound of a relaxation of the whole problem."""
        self.lower = max(self.lower, bound)

    def remember(self, scenario: Scenario) -> None:
        self.scenarios.setdefault(scenario.tobytes(), scenario)

    def consider(self, plan: Floats, response: Response) -> Candidate:
        """Notes what one scenario costs a plan that satisfies the first stage."""
        key = plan.tobytes()
        candidate = self._candidates.get(key)
        if candidate is None:
            if len(self._candidates) >= _MOST_CANDIDATES:
                self._candidates = {c.plan.tobytes(): c for c in self.candidates()[: _MOST_CANDIDATES // 2]}
            candidate = self._candidates[key] = Candidate(plan, response)
        elif response.value > candidate.worst.value:
            candidate.worst = response
        return candidate

    def worst_known(self, plan: Floats) -> Response | None:
        candidate = self._candidates.get(plan.tobytes())
        return candidate.worst if candidate else None

    def candidates(self) -> list[Candidate]:
        """The most promising first; among equals, the newest."""
        newest_first = reversed(self._candidates.values())
        return sorted(newest_first, key=lambda candidate: candidate.worst.value)

    def certify(self, candidate: Candidate, upper: float, proof: str) -> None:
        """`upper` has been proven for every scenario."""
        if upper < candidate.upper:
            candidate.upper, candidate.proof = upper, proof
        if candidate.upper < self.upper:
            self.incumbent = candidate

    def end_iteration(self) -> None:
        lower, upper = self.reported_bounds()
        multiplier = None if self.multiplier is None else self.multiplier * self.units.cost
        record = Iteration(len(self.history) + 1, lower, upper, multiplier, len(self.scenarios), self._clock.elapsed)
        self.history.append(record)
        self.listener.iteration(record)
        if self.listener.wants_seeds():
            self.listener.seeds(self.collect_seeds())
