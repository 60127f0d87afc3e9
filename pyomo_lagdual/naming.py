"""Scenarios in the user's terms: by name, and as the values that the user's components take."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .core.arrays import Bools
from .core.uncertainty import Scenario


def printable(name: str) -> str:
    """The name with its control characters spelled out, so that it cannot break a line or steer a terminal."""
    return name if name.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(printable(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


class EventNames:
    """The events of one model. It holds no component, so it pickles without the model."""

    def __init__(self, events: Sequence[Any]) -> None:
        self.names: list[str] = [event.name for event in events]
        self.nominal: Bools = np.array([event.nominal for event in events], bool)
        self._positions = {name: position for position, name in enumerate(self.names)}

    def position(self, key: Any) -> int:
        """Where an event is, given by name or by component. A Disjunct and its two indicators are one event."""
        name = key if isinstance(key, str) else getattr(key, "name", None)
        if isinstance(name, str):
            disjunct = name.removesuffix(".binary_indicator_var").removesuffix(".indicator_var")
            for spelling in name, f"{disjunct}.binary_indicator_var", f"{disjunct}.indicator_var":
                if spelling in self._positions:
                    return self._positions[spelling]
        raise KeyError(key if name is None else name)

    def describe(self, scenario: Scenario) -> NamedScenario:
        return NamedScenario(self, scenario)

    def read(self, given: Any) -> Scenario:
        """A user's scenario: a mapping from events to 0 or 1, or a list of the events that occur."""
        scenario = np.zeros(len(self.names), bool)
        kind = type(given)  # a Pyomo slice takes any attribute that it is asked for as one more step
        if issubclass(kind, str) or hasattr(kind, "ctype") or not issubclass(kind, Iterable):
            raise ValueError(
                f"'{given}' is not a scenario: give a list of the events that occur, or a mapping from events to 0 "
                "or 1. The argument scenarios= is a list of those, even for one"
            )
        if not hasattr(kind, "items"):
            scenario[[self._known(key) for key in given]] = True
            return scenario
        for key, value in given.items():
            position = self._known(key)
            if not (isinstance(value, Real | np.bool_) and abs(abs(float(value) - 0.5) - 0.5) <= 1e-6):
                raise ValueError(f"A scenario gives '{self.names[position]}' the value {value!r}; use 0 or 1")
            scenario[position] = (float(value) > 0.5) != self.nominal[position]
        return scenario

    def _known(self, key: Any) -> int:
        try:
            return self.position(key)
        except KeyError as error:
            name = str(error.args[0])
        close = difflib.get_close_matches(name, self.names, 3) or self.names[:3]
        raise ValueError(f"A scenario names '{name}', which is no event of this model. Try {listed(close)}")


class NamedScenario(Mapping[Any, int]):
    """Maps each event, by component or by name, to the 0 or 1 that it takes. It prints as the events that occur."""

    def __init__(self, events: EventNames, scenario: Scenario) -> None:
        self._events = events
        self._scenario = scenario

    def __getitem__(self, key: Any) -> int:
        position = self._events.position(key)
        return int(self._scenario[position] != self._events.nominal[position])

    def __iter__(self) -> Iterator[str]:
        return iter(self._events.names)

    def __len__(self) -> int:
        return len(self._scenario)

    @property
    def occurring(self) -> list[str]:
        """The names of the events that occur."""
        return [self._events.names[position] for position in np.flatnonzero(self._scenario)]

    def brief(self, most: int = 30) -> str:
        return listed(self.occurring, most) or "no event"

    def __str__(self) -> str:
        return self.brief(len(self))

    def __repr__(self) -> str:
        return f"<scenario: {self}>"
