"""Scenarios as the user's components see them, and as the engine does.

A *point* has an entry for each uncertain component: whether an event occurs, and the value of anything else. With
events alone it is the engine's scenario. Between the two lie the *levels*, which are the compiler's first factors.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints, Matrix, sparse, sums
from ..core.tolerances import TIGHT
from ..core.uncertainty import Scenario
from ..presolve.deviations.substitution import Encoding
from .events import Event


@dataclass(frozen=True, eq=False)
class Points:
    """A level adds its `step` to the entry of its `owner`. Without deviations there is no encoding."""

    members: list[Event]
    owner: Ints
    step: Floats
    encoding: Encoding | None

    def point(self, scenario: Scenario) -> Floats:
        if self._all_binary:
            return scenario
        levels = scenario if self.encoding is None else self.encoding.levels_back(scenario)
        moved = sums(self.owner, self.step * levels, len(self.members))
        point = self._marks[0] + moved
        for mark in self._marks:  # so that a value at its bound is not beyond it
            point = np.where(abs(point - mark) <= TIGHT / 100 * abs(moved), mark, point)
        return point

    def steps(self) -> Matrix:
        """What each of the engine's events adds to each entry of the point."""
        by_level = sparse(self.step, self.owner, np.arange(len(self.step)), (len(self.members), len(self.step)))
        return by_level if self.encoding is None else by_level @ self.encoding.steps

    def levels(self, point: Floats) -> Floats:
        if self._all_binary:
            return point
        steps = (point - self._marks[0])[self.owner] / self.step
        return np.where(self._continuous, steps, np.maximum(steps, 0.0) // 1 % 2)

    def scenario(self, point: Floats) -> Scenario | None:
        """None if it is not among the points that stand for the set."""
        levels = self.levels(point)
        return levels > 0.5 if self.encoding is None else self.encoding.scenario_forward(levels)

    @cached_property
    def _all_binary(self) -> bool:
        return all(member.binary for member in self.members)

    @cached_property
    def _continuous(self) -> Floats:
        return np.array([member.continuous for member in self.members])[self.owner]

    @cached_property
    def _marks(self) -> Floats:
        """The nominal point, then the bounds."""
        return np.array([(0, 0, 1) if m.binary else (m.nominal, m.lower, m.upper) for m in self.members], float).T
