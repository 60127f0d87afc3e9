"""What each Var and Param stands for: a column, an event, a polynomial in the events, or a number."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import value as pyomo_value
from pyomo.core import BooleanVar, Param, Var
from pyomo.core.base.units_container import UnitsError, units

from ..core.tolerances import GIVEN_WHOLE
from ..errors import ModelError
from ..marks import Stage, marks_on
from .events import Events
from .polynomial import COLUMN, SHIFT, Monomials, Polynomial, Unsupported, add_to
from .survey import Survey, binary_of
from .walker import EVENT, PLAN, RECOURSE, Leaf, as_number


class Symbols:
    """Columns are numbered from 1 as they are met, across both stages."""

    def __init__(self, survey: Survey, events: Events, monomials: Monomials, hold_plan: bool) -> None:
        self.hold_plan = hold_plan
        self.held: dict[int, float] = {}  # fixed first-stage Vars that are columns all the same
        self.vars: list[Any] = [None]  # None for a generated column
        self.is_recourse = [False]
        self.generated: dict[int, Any] = {}  # the component that each generated column serves
        self.implied: dict[int, tuple[Any, list[int]]] = {}  # indicators that are 1 while all these literals hold
        self._events, self._monomials = events, monomials
        self._stages = {id(component): scope.stage for component, scope in survey.symbols}
        self._root = survey.root
        self.columns: dict[int, int] = {}
        self.data: set[int] = set()  # the Params and fixed Vars that have been read
        self.overrides: dict[int, tuple[Any, list[tuple[int, float]]]] = {}  # set_if: its events and values
        for key, (target, marks) in survey.overrides.items():
            self._check_override(target)
            self.overrides[key] = target, []
            for mark in marks:
                event = events.require(mark.event, "set_if", target)
                self.overrides[key][1].append((event, self._override_value(target, mark.value, survey)))

    def stage(self, var: Any) -> Stage | None:
        try:
            return self._stages[id(var)]
        except KeyError:
            raise Unsupported(f"uses the Var '{var.name}', which is not part of this model. Add it to it.") from None

    def column(self, var: Any) -> int:
        number = self.columns.get(id(var))
        if number is None:
            self.is_recourse.append(self.stage(var) is Stage.RECOURSE)
            number = self.columns[id(var)] = len(self.vars)
            self.vars.append(var)
            if var.fixed:
                self.held[number] = fixed_value(var)
        return number

    def is_constant(self, var: Any) -> bool:
        return var.fixed and not (self.hold_plan and self.stage(var) is not Stage.RECOURSE)

    def fold(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial with values in place of the held columns."""
        if not self.held:
            return polynomial
        folded: Polynomial = {}
        for key, value in polynomial.items():
            column = key & COLUMN
            add_to(folded, {key - column: self.held[column]} if column in self.held else {key: 1.0}, value)
        return folded

    def generate(self, source: Any) -> int:
        """A new binary column, in the first stage until `is_recourse` says otherwise."""
        self.generated[len(self.vars)] = source
        self.vars.append(None)
        self.is_recourse.append(False)
        return len(self.vars) - 1

    def in_set(self, leaf: Any) -> Leaf:
        """A leaf of the uncertainty set, where an event does not count as used."""
        return self._resolve(leaf, set())

    def in_model(self, leaf: Any) -> Leaf:
        key = id(leaf)
        if self._stages.get(key) is Stage.RECOURSE and not leaf.fixed and key not in self.implied:  # the usual case
            return self.column(leaf), 1.0, RECOURSE
        return self._resolve(leaf, self._events.used)

    def _resolve(self, leaf: Any, used: set[int]) -> Leaf:
        ctype = getattr(leaf, "ctype", None)
        if ctype is BooleanVar and (not leaf.fixed or self._events.find(binary_of(leaf)) is not None):
            leaf = binary_of(leaf)
        elif ctype is BooleanVar:
            return 0, fixed_value(leaf), RECOURSE if self.stage(binary_of(leaf)) is Stage.RECOURSE else PLAN
        if (event := self._events.find(leaf)) is not None:
            used.add(event)
            return (1 + self._events.literal(event, 1)) << SHIFT, 1.0, EVENT
        if ctype is Var or ctype is BooleanVar or leaf.is_variable_type():
            if id(leaf) in self.implied:
                literals = self.implied[id(leaf)][1]
                used.update(literal >> 1 for literal in literals)
                return self._monomials.all_of(literals), 1.0, EVENT
            if self.is_constant(leaf):
                return 0, fixed_value(leaf), RECOURSE if self.stage(leaf) is Stage.RECOURSE else PLAN
            column = self.column(leaf)
            return column, 1.0, RECOURSE if self.is_recourse[column] else PLAN
        self._note_param(leaf)
        value = pyomo_value(leaf, exception=False)
        if value is None:
            raise Unsupported(f"uses the Param '{leaf.name}', which has no value. Give it one.")
        value = as_number(value)
        if math.isnan(value):
            raise Unsupported(f"uses the Param '{leaf.name}', which is NaN. Give it a number.")
        if id(leaf) not in self.overrides:
            return 0, value, 0
        polynomial: Polynomial = {0: value}
        marks = self.overrides[id(leaf)][1]
        for position, (event, new) in enumerate(marks):
            used.add(event)
            is_last = [2 * event, *(2 * later + 1 for later, _ in marks[position + 1 :])]
            add_to(polynomial, self._monomials.all_of(is_last), new - value)
        return polynomial, 1.0, EVENT

    def _note_param(self, param: Any) -> None:
        self.data.add(id(param))
        if (
            getattr(param, "ctype", None) is Param
            and marks_on(param.parent_component())
            and param.model() is not self._root
        ):
            raise Unsupported(
                f"uses the marked Param '{param.name}' of another model, which the events of this one never change. "
                "Use this model's own Param."
            )

    def _check_override(self, target: Any) -> None:
        if self._events.find(target) is not None:
            raise ModelError(f"set_if was called on '{target.name}', which is an event. Remove one of the two marks.")
        if target.ctype is Var and self.stage(target) is not Stage.RECOURSE:
            raise ModelError(
                f"set_if was called on '{target.name}', a first-stage Var, which cannot depend on the scenario. "
                "Call mark_recourse on it."
            )

    def _override_value(self, target: Any, given: Any, survey: Survey) -> float:
        for param in params_in(given):
            self.data.update([] if param is target else [id(param)])
            if param is not target and (self._events.find(param) is not None or id(param) in survey.overrides):
                raise ModelError(
                    f"The set_if value of '{target.name}' uses '{param.name}', which itself depends on the scenario. "
                    "Give it a number, or a Param that is plain data."
                )
        value = pyomo_value(given, exception=False) if hasattr(given, "is_expression_type") else given
        if value is None or isinstance(value, str) or not math.isfinite(value):
            raise ModelError(f"The set_if value of '{target.name}' is {value}. Give it a finite number.")
        if target.get_units() is None or not hasattr(given, "is_expression_type"):
            return float(value)
        try:
            own = units.get_units(given)
            bare = own is None or str(own) == "dimensionless"
            return float(value if bare else units.convert_value(value, own, target.get_units()))
        except (UnitsError, TypeError) as error:  # pint's DimensionalityError is a TypeError
            raise ModelError(
                f"The set_if value of '{target.name}' has the wrong units: {error}. Correct them."
            ) from None


def fixed_value(var: Any) -> float:
    if var.value is None or not math.isfinite(value := as_number(var.value)):
        raise Unsupported(f"uses the Var '{var.name}', which is fixed at {var.value}. Fix it at a finite number.")
    if 0 < abs(value - round(value)) <= GIVEN_WHOLE and var.is_integer():  # as a solver left it
        return float(round(value))
    return value


def params_in(expression: Any) -> list[Any]:
    found, todo, seen = [], [expression], set()
    while todo:
        node = todo.pop()
        if getattr(node, "ctype", None) is Param:
            found.append(node)
        elif hasattr(node, "is_expression_type") and node.is_expression_type() and id(node) not in seen:
            seen.add(id(node))
            todo += node.args
    return found
