"""What the variants change, sorted by the component that they change, and the check that no two clash."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Objective, Param, Var, quicksum

from ..core.uncertainty import Uncertainty
from ..errors import ModelError
from ..marks import Terms
from ..structure.enumeration import list_scenarios, spare_room
from .events import Events
from .survey import Survey

_MOST_LISTED = 1000  # scenarios; past that, two events are taken to occur together

# How the changes of one number combine. Those of one kind do, unless that is ALONE.
ALONE, ADDITIVE, LAST_WINS = range(3)


def expression_of(terms: Terms) -> Any:
    return quicksum(math.prod(atoms, start=value) for atoms, value in terms)


@dataclass(frozen=True, eq=False)
class Change:
    """What an event adds to a part of a row or of the cost, or to a bound, whose part is its sign."""

    event: int
    kind: int
    part: int
    terms: Terms


@dataclass(frozen=True, eq=False)
class ExtraRow:
    """A row that only a variant has. It stands in for a Constraint."""

    name: str
    expr: Any
    block: Any
    event: int
    ctype = None

    def parent_block(self) -> Any:
        return self.block

    def parent_component(self) -> ExtraRow:
        return self


class Variants:
    """The dictionaries are keyed by the ids of components."""

    def __init__(self, survey: Survey, events: Events) -> None:
        self.events: list[int] = []
        self.lacking: dict[tuple[int, int], Any] = {}  # with the event
        self.fixings: list[tuple[Any, int, float]] = []
        self.values: dict[int, tuple[Any, list[tuple[int, float, int]]]] = {}  # the event, value and kind
        self.extra: list[ExtraRow] = []
        self.off: dict[int, list[int]] = defaultdict(list)
        self.changes: dict[int, list[Change]] = defaultdict(list)
        self.new_bounds: dict[int, list[Change]] = defaultdict(list)
        self.lifted_bounds: dict[int, list[Change]] = defaultdict(list)
        self._events = events
        self._claims: dict[Any, tuple[Any, list[tuple[int, int]]]] = {}
        for variant in survey.variants:
            self._read(variant, events.require(variant.event, "variant_if", survey.root), survey)

    def _read(self, variant: Any, event: int, survey: Survey) -> None:
        kind, find = ADDITIVE if variant.additive else ALONE, self._events.find
        self.events.append(event)
        absent = {id(thing) for thing in variant.lacking if find(thing) is not None}  # events are added to the model
        for var in variant.lacking:
            if var.ctype is Var and id(var) not in absent:
                self.lacking[id(var), event] = var
        self.fixings += [(var, event, value) for var, value in variant.fixings]
        for thing, value in variant.values:
            if thing.ctype is Param or thing.fixed:
                self.values.setdefault(id(thing), (thing, []))[1].append((event, value, kind))
            else:
                self.fixings.append((thing, event, value))
        for row in variant.off:
            self.off[id(row)].append(event)
        for name, block, relation in variant.extra:
            self.extra.append(ExtraRow(f"{name} (if {variant.event.name})", relation, block, event))
        for component, part, terms in variant.changes:
            if component.ctype is Objective and not any(component is active for active, _ in survey.objectives):
                raise ModelError(
                    f"The variant for '{variant.event.name}' changes the Objective '{component.name}', which has "
                    "been replaced since. Change its expr instead, or call variant_if afterwards."
                )
            if kept := [(atoms, value) for atoms, value in terms if absent.isdisjoint(map(id, atoms))]:
                self.changes[id(component)].append(Change(event, kind, part, kept))
        for var, sign, bounded, terms in variant.bounds:
            table = self.lifted_bounds if terms is None else self.changes if bounded else self.new_bounds
            table[id(var)].append(Change(event, kind if table is self.changes else ALONE, sign, terms or []))

    def claim(self, component: Any, number: Any, event: int, kind: int) -> None:
        """Note that the event changes this number of the component."""
        self._claims.setdefault((id(component), number), (component, []))[1].append((event, kind))

    def check(self, uncertainty: Uncertainty) -> None:
        for event in self.events:
            if event not in self._events.used:
                raise ModelError(
                    f"The variant for '{self._events.members[event].name}' does not differ from the model in anything "
                    "that the scenario can change. Check that the other data reach the code that builds it."
                )
        shared = {tuple(claims): component for component, claims in self._claims.values() if len(claims) > 1}
        room = _Room(uncertainty) if shared else None
        for claims, component in shared.items():
            kinds = {kind for _, kind in claims}
            if room is None or (len(kinds) == 1 and ALONE not in kinds) or room.takes_one(e for e, _ in claims):
                continue
            for (first, kind), (second, other) in combinations(claims, 2):
                if (kind != other or kind == ALONE) and room.takes_both(first, second):
                    raise ModelError(
                        f"'{self._events.members[first].name}' and '{self._events.members[second].name}' can occur "
                        f"together, and both change the same number of '{component.name}'. If the differences add up, "
                        "pass additive=True to both calls of variant_if. Otherwise rule the pair out with a row of "
                        "the uncertainty set, and give it an event and a variant of its own."
                    )


class _Room:
    """Which events the uncertainty set lets occur together."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        sides, self._spare = spare_room(uncertainty)
        self._uncertainty, self._sides = uncertainty, sp.csc_array(sides)

    def takes_one(self, events: Iterable[int]) -> bool:
        """Whether a single row shows that at most one of these occurs."""
        possible = [event for event in events if self._uncertainty.allowed[event]]
        if len(possible) < 2 or len(set(possible)) < len(possible):
            return len(possible) < 2
        sides = self._sides[:, possible]
        touched = np.unique(sides.indices)
        losses = np.sort(sides[touched].toarray().clip(0) * ~self._uncertainty.forced[possible], axis=1)
        return bool((losses[:, :2].sum(axis=1) > self._spare[touched]).any())

    def takes_both(self, first: int, second: int) -> bool:
        if self.takes_one([first, second]):
            return False
        forced = self._uncertainty.forced.copy()
        forced[[first, second]] = True
        scenarios = list_scenarios(replace(self._uncertainty, forced=forced), _MOST_LISTED)
        return scenarios is None or len(scenarios) > 0
