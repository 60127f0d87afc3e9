"""The one door to the engine: every solve of every call goes through `Job.run`, here or on a worker."""

from __future__ import annotations

from dataclasses import dataclass

from ..backends.base import Backend
from ..core.clock import Clock
from ..core.problem import Problem
from ..core.settings import Settings, WarmStart
from ..engine import solve as engine
from ..outcome import Listener, Outcome
from .audit import audited


@dataclass(frozen=True)
class Job:
    """It holds no Pyomo component, so it pickles."""

    problem: Problem
    backend: Backend
    settings: Settings
    seeds: WarmStart

    def run(self, clock: Clock, listener: Listener) -> Outcome:
        outcome = engine.solve(self.problem, self.backend, self.settings, clock, listener, self.seeds)
        return audited(self.problem, self.settings, outcome)
