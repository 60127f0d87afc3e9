"""A warm start keyed by component names, so that it carries over to a model that has changed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.settings import WarmStart

MOST_SCENARIOS = 5000
MOST_PLANS = 10
MOST_RESPONSES = 1000

Point = dict[str, float]  # the values that are not zero


@dataclass(frozen=True)
class NamedWarmStart:
    scenarios: list[list[str]] = field(default_factory=list)  # the events that occur
    plans: list[Point] = field(default_factory=list)
    responses: list[Point] = field(default_factory=list)

    def followed_by(self, older: NamedWarmStart) -> NamedWarmStart:
        return NamedWarmStart(
            [list(key) for key in dict.fromkeys(map(tuple, self.scenarios + older.scenarios))][:MOST_SCENARIOS],
            _distinct(self.plans + older.plans)[:MOST_PLANS],
            _distinct(self.responses + older.responses)[:MOST_RESPONSES],
        )


@dataclass(frozen=True)
class Names:
    """What the entries of one problem's seeds are called."""

    events: Sequence[str]
    plan: Sequence[str]
    integer_recourse: Sequence[str]

    @classmethod
    def of(cls, compiled: Any) -> Names:
        integer = np.flatnonzero(compiled.problem.recourse.integer)
        recourse = compiled.recourse_names() if len(integer) else []
        return cls([event.name for event in compiled.events], compiled.plan_names(), [recourse[j] for j in integer])

    def hints(self, seeds: WarmStart) -> NamedWarmStart:
        return NamedWarmStart(
            [[self.events[event] for event in np.flatnonzero(scenario).tolist()] for scenario in seeds.scenarios],
            [_point(plan, self.plan) for plan in seeds.plans],
            [_point(response, self.integer_recourse) for response in seeds.responses],
        )

    def seeds(self, hints: NamedWarmStart) -> WarmStart:
        """Names that are gone are ignored, and new ones are zero. The engine drops whatever is then not valid."""
        scenarios = _vectors([dict.fromkeys(scenario, 1.0) for scenario in hints.scenarios], self.events)
        responses = _vectors(hints.responses, self.integer_recourse) if self.integer_recourse else []
        return WarmStart([scenario > 0 for scenario in scenarios], _vectors(hints.plans, self.plan), responses)


def joined(first: WarmStart, second: WarmStart) -> WarmStart:
    return WarmStart(
        [*first.scenarios, *second.scenarios], [*first.plans, *second.plans], [*first.responses, *second.responses]
    )


def _point(values: Floats, names: Sequence[str]) -> Point:
    return {names[column]: float(values[column]) for column in np.flatnonzero(values).tolist()}


def _vectors(points: list[Point], names: Sequence[str]) -> list[Floats]:
    positions = {name: position for position, name in enumerate(names)}
    vectors = [np.zeros(len(names)) for _ in points]
    for vector, point in zip(vectors, points):
        for name in point.keys() & positions.keys():
            vector[positions[name]] = point[name]
    return vectors


def _distinct(points: list[Point]) -> list[Point]:
    return list({frozenset(point.items()): point for point in points}.values())
