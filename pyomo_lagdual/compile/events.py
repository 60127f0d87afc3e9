"""The events of a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import BooleanVar, Param

from ..core.tolerances import GIVEN_WHOLE
from ..errors import ModelError
from ..marks import Role, Stage
from .survey import Survey, binary_of


@dataclass(frozen=True, eq=False)
class Budget:
    """At most `limit` of these events occur together. `given` is the number or the Param of the mark."""

    name: str  # of the components that it counts
    events: list[int]
    limit: float
    given: Any


@dataclass(frozen=True, eq=False)
class Event:
    """One uncertain 0 or 1. It occurs when its component leaves the nominal value."""

    component: Any
    nominal: int

    @property
    def name(self) -> str:
        return self.component.name


def is_binary(var: Any) -> bool:
    if var.ctype is BooleanVar:
        return True
    lower, upper = var.bounds
    return var.is_integer() and lower is not None and upper is not None and lower > -1 and upper < 2


class Events:
    """The events in the order of declaration, what their bounds allow, and the budgets that count them."""

    def __init__(self, survey: Survey) -> None:
        self.members: list[Event] = []
        self.budgets: dict[Role, list[int]] = {}
        self.used: set[int] = set()  # events that appear outside their set
        self._numbers: dict[int, int] = {}
        for component, scope in survey.symbols:
            if scope.stage is Stage.UNCERTAIN:
                for role in dict.fromkeys(scope.roles):
                    if role.budget is not None:
                        self.budgets.setdefault(role, []).append(len(self.members))
                self._numbers[id(component)] = len(self.members)
                self.members.append(Event(component, scope.roles[-1].nominal))
        if not self.members:
            raise ModelError(
                "Nothing in the model is uncertain. Call mark_uncertain on its binary Vars or mutable Params (Params "
                "inside a marked Block stay data), and mark_recourse on what is decided once they are known."
            )
        states = np.array([_possible_states(event) for event in self.members], bool)
        self.forced, self.allowed = ~states[:, 0], states[:, 1]

    def __len__(self) -> int:
        return len(self.members)

    def find(self, component: Any) -> int | None:
        return self._numbers.get(id(component))

    def require(self, component: Any, call: str, target: Any) -> int:
        number = self.find(binary_of(component))
        if number is None:
            raise ModelError(
                f"{call} on '{target.name}' takes '{component.name}' as its event, but that is not an event of this "
                "model. Call mark_uncertain on it; for a condition on a decision, use a Disjunction."
            )
        return number

    def literal(self, number: int, value: int) -> int:
        """The literal which says that the event's component has this value."""
        return 2 * number + (value == self.members[number].nominal)

    def unused_components(self) -> list[Any]:
        parents = [event.component.parent_component() for event in self.members]
        used = {id(parents[number]) for number in self.used}
        return list({id(parent): parent for parent in parents if id(parent) not in used}.values())


def _possible_states(event: Event) -> tuple[bool, bool]:
    """Whether the event can stay nominal, and whether it can occur."""
    component, nominal = event.component, event.nominal
    if component.ctype is Param:
        value = component(exception=False)
        if value is None:
            raise ModelError(f"The uncertain Param '{event.name}' has no value. Declare it with initialize={nominal}.")
        if value != nominal:
            raise ModelError(
                f"The uncertain Param '{event.name}' holds {value}, not its nominal value {nominal}. If it is data "
                "that an event changes, use set_if(param, value, event); if 1 means up, pass nominal=1."
            )
        return True, True
    if component.fixed and not is_binary(component):
        raise ModelError(
            f"The uncertain Var '{event.name}' is not binary, and is fixed like data. To let an event change it, "
            "leave it fixed and unmarked, and use set_if(var, value, event)."
        )
    if not is_binary(component):
        raise ModelError(
            f"The uncertain Var '{event.name}' is not binary. Declare it within=Binary, or, if it is a decision, "
            "move it out of the uncertain Block or call mark_recourse on it."
        )
    if component.fixed:
        value = component.value
        if value is None or not min(abs(value), abs(value - 1)) <= GIVEN_WHOLE:
            raise ModelError(f"The uncertain Var '{event.name}' is fixed at {value}. Fix it at 0 or 1, or unfix it.")
        return round(value) == nominal, round(value) != nominal
    lower, upper = (0, 1) if component.ctype is BooleanVar else component.bounds
    return lower <= nominal <= upper, lower <= 1 - nominal <= upper
