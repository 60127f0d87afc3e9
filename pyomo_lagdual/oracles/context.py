"""What the oracles, separators and masters of one solve share. It holds no bound."""

from __future__ import annotations

from dataclasses import dataclass

from ..backends.base import Backend
from ..core.clock import Clock
from ..core.problem import Problem
from ..core.settings import Settings, WarmStart
from ..core.uncertainty import Scenario
from ..core.units import Units
from ..outcome import Listener
from .recourse import RecourseOracle


@dataclass(frozen=True, eq=False)
class Context:
    problem: Problem  # presolved
    units: Units
    backend: Backend
    settings: Settings
    clock: Clock
    listener: Listener
    oracle: RecourseOracle
    first: Scenario  # a member of the set
    seeds: WarmStart  # presolved and checked

    def uses(self, speed_up: str) -> bool:
        return speed_up not in self.settings.without

    def forces(self, mechanism: str) -> bool:
        """Whether to use it even on a problem so small that it does not pay."""
        return mechanism in self.settings.forced

    def note(self, text: str) -> None:
        self.listener.note(text)
