"""Scenarios in the user's terms: by name, and as the values that the user's components take."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .core.arrays import Bools, Ints
from .core.tolerances import WHOLE
from .core.uncertainty import Scenario

SPELT_OUT = 3  # up to this many members of one component are shown by their full names
_INDEX = re.compile(r"""\[((?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[^]'"])*)]""")


def printable(name: str) -> str:
    """The name with its control characters spelled out, so that it cannot break a line or steer a terminal."""
    return name if name.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(printable(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def grouped(names: Sequence[str], most: int) -> str:
    """`out[a], surge{1, 2, 3, 4}`. Past `most` names, the components share the room and count what is left out."""
    groups: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for name in names:
        *_, last = None, *_INDEX.finditer(name)
        key, index = ((name[: last.start()], name[last.end() :]), last[1]) if last else ((name, ""), "")
        groups.setdefault(key, []).append((name, f"({index})" if "," in index else index))
    room = most if len(names) <= most else max(most // len(groups), SPELT_OUT)
    parts, shown, covered = [], 0, 0
    for (head, tail), members in groups.items():
        if shown >= most:
            break
        if len(members) <= SPELT_OUT:
            parts.append(listed([name for name, _ in members]))
        else:
            parts.append(f"{printable(head)}{{{listed([index for _, index in members], room)}}}{printable(tail)}")
        shown, covered = shown + min(len(members), room), covered + len(members)
    return ", ".join(parts) + (f" and {len(names) - covered} more" if covered < len(names) else "")


def name_of(key: Any) -> str:
    """A user's key is a component or its name."""
    return key if isinstance(key, str) else str(getattr(key, "name", key))


def position_of(key: Any, positions: Mapping[str, int]) -> int | None:
    """A Disjunct and its two indicators go by each other's names."""
    name = name_of(key)
    disjunct = name.removesuffix(".binary_indicator_var").removesuffix(".indicator_var")
    spellings = name, f"{disjunct}.binary_indicator_var", f"{disjunct}.indicator_var"
    return next((positions[spelling] for spelling in spellings if spelling in positions), None)


def suggestions(name: str, names: Sequence[str]) -> str:
    return listed(difflib.get_close_matches(name, names, 3) or names[:3])


def is_collection(given: Any) -> bool:
    kind = type(given)  # a Pyomo slice takes any attribute that it is asked for as one more step
    return issubclass(kind, Iterable) and not issubclass(kind, str) and not hasattr(kind, "ctype")


def is_table(given: Any) -> bool:
    """Whether it is a DataFrame."""
    return hasattr(type(given), "columns")


class EventNames:
    """The events of one model. It holds no component, so it pickles without the model."""

    def __init__(self, events: Sequence[Any]) -> None:
        self.names: list[str] = [event.name for event in events]
        self.nominal: Bools = np.array([event.nominal for event in events], bool)
        self._positions = {name: position for position, name in enumerate(self.names)}

    def position(self, key: Any) -> int:
        """Where an event is, given by name or by component."""
        if (position := position_of(key, self._positions)) is None:
            raise KeyError(name_of(key))
        return position

    def members(self, key: Any, source: str) -> list[int]:
        """Where an event is, or all those of an indexed component or a Block."""
        if position_of(key, self._positions) is None:
            starts = f"{name_of(key)}[", f"{name_of(key)}."
            if inside := [position for position, name in enumerate(self.names) if name.startswith(starts)]:
                return inside
        return [self._known(key, source)]

    def describe(self, scenario: Scenario) -> NamedScenario:
        return NamedScenario(self, np.flatnonzero(scenario).astype(np.int32))

    def read(self, given: Any) -> Scenario:
        """A user's scenario: a mapping from events to 0 or 1, or a list of the events that occur."""
        if not is_collection(given):
            raise ValueError(
                f"'{given}' is not a scenario: give a list of the events that occur, or a mapping from events to 0 "
                "or 1. The argument scenarios= is a list of those, even for one"
            )
        if isinstance(given, NamedScenario) and given._events.same_as(self):
            return given.vector()
        if not hasattr(type(given), "items"):
            scenario = np.zeros(len(self.names), bool)
            scenario[[self._known(key) for key in given]] = True
            return scenario
        pairs = list(given.items())
        return self._with_values(np.array([self._known(key) for key, _ in pairs], int), [value for _, value in pairs])

    def read_all(self, given: Any) -> Iterator[Scenario]:
        """A list of scenarios, or a DataFrame with a row for each and a column for each name."""
        if not is_table(given):
            return map(self.read, given)
        positions = np.array([self._known(column) for column in given.columns], int)
        if len(repeated := np.flatnonzero(np.bincount(positions) > 1)):
            raise ValueError(f"The scenarios have two columns for '{self.names[repeated[0]]}'. Drop one")
        return (self._with_values(positions, row) for row in given.to_numpy())

    def same_as(self, other: EventNames) -> bool:
        return self.names == other.names and np.array_equal(self.nominal, other.nominal)

    def _with_values(self, positions: Ints, values: Any) -> Scenario:
        numbers = values
        if not (isinstance(values, np.ndarray) and values.dtype.kind in "biuf"):
            numbers = np.array([value if isinstance(value, Real | np.bool_) else np.nan for value in values], float)
        if len(wrong := np.flatnonzero(~(abs(abs(numbers - 0.5) - 0.5) <= WHOLE))):
            name, value = self.names[positions[wrong[0]]], values[wrong[0]]
            shown = value.item() if isinstance(value, np.generic) else value
            raise ValueError(f"A scenario gives '{name}' the value {shown!r}; use 0 or 1")
        scenario = np.zeros(len(self.names), bool)
        scenario[positions] = (numbers > 0.5) != self.nominal[positions]
        return scenario

    def _known(self, key: Any, source: str = "A scenario") -> int:
        if (position := position_of(key, self._positions)) is not None:
            return position
        name = name_of(key)
        raise ValueError(
            f"{source} names '{name}', which is no event of this model. Try {suggestions(name, self.names)}"
        )


class NamedScenario(Mapping[Any, int]):
    """Maps each event, by component or by name, to the 0 or 1 that it takes. It prints as the events that occur."""

    def __init__(self, events: EventNames, positions: Ints) -> None:
        self._events = events
        self.positions = positions  # of the events that occur, ascending

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._events = state["_events"]  # release 0.1.0 pickled the whole vector
        self.positions = state["positions"] if "positions" in state else np.flatnonzero(state["_scenario"])

    def __getitem__(self, key: Any) -> int:
        position = self._events.position(key)
        place = self.positions.searchsorted(position)
        occurs = place < len(self.positions) and self.positions[place] == position
        return int(occurs != self._events.nominal[position])

    def __iter__(self) -> Iterator[str]:
        return iter(self._events.names)

    def __len__(self) -> int:
        return len(self._events.names)

    def __hash__(self) -> int:
        """For `groupby`. Equal mappings have the same ones, whatever their nominal values."""
        ones = np.flatnonzero(self.vector() != self._events.nominal)
        return hash(frozenset(self._events.names[position] for position in ones.tolist()))

    def __deepcopy__(self, memo: object) -> NamedScenario:
        """It never changes, and a DataFrame would otherwise copy every name for every row."""
        return self

    def __getattr__(self, name: str) -> None:
        """pandas spells out every entry of a mapping in a cell, but uses `str` on what has a `__next__`."""
        if name != "__next__":
            raise AttributeError(f"A scenario has no attribute '{name}'")

    def vector(self) -> Scenario:
        scenario = np.zeros(len(self), bool)
        scenario[self.positions] = True
        return scenario

    @property
    def occurring(self) -> list[str]:
        """The names of the events that occur."""
        return [self._events.names[position] for position in self.positions.tolist()]

    def to_dict(self) -> dict[str, int]:
        """What differs from nominal."""
        return dict(zip(self.occurring, (~self._events.nominal[self.positions]).astype(int).tolist()))

    def brief(self, most: int = 30) -> str:
        return grouped(self.occurring, most) or "no event"

    def __str__(self) -> str:
        return self.brief(60)

    def __repr__(self) -> str:
        return f"<scenario: {self}>"
