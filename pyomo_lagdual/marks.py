"""The marks that say what is uncertain and what is decided later.

Each mark is kept on the component that it marks. So it follows that component through `clone`, pickle,
`create_instance` and `transfer_attributes_from`, and goes when the component is deleted.
"""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from pyomo.core import Block, BooleanVar, Constraint, LogicalConstraint, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.gdp import Disjunct, Disjunction

from .errors import ModelError

_ATTRIBUTE = "_lagdual_marks"
_BINARIES = (Var, BooleanVar, Disjunct)


class Stage(Enum):
    FIRST = "first stage"
    UNCERTAIN = "uncertain"
    RECOURSE = "recourse"


@dataclass(eq=False)
class Role:
    """What one call says about all of its components, which share this object and so its budget."""

    stage: Stage
    nominal: int = 0
    budget: Any = None


@dataclass(eq=False)
class Condition:
    event: Any
    value: Any


@dataclass(eq=False)
class Override:
    event: Any
    value: Any


@dataclass(eq=False)
class Protection:
    by: Any


@dataclass(eq=False)
class Pairing:
    """The members for which a call read a function or a table. One that comes later has missed that call."""

    call: str
    members: list[Any]


Mark = Role | Condition | Override | Protection | Pairing


def mark_uncertain(*components: Any, budget: Any = None, nominal: int = 0) -> None:
    """Mark Blocks, binary Vars, Disjunct indicators and mutable Params as events, and Constraints as their set.

    An event occurs when it leaves its `nominal` value. At most `budget` of this call's events occur together.
    """
    if not _is_bit(nominal):
        raise ModelError(f"mark_uncertain: nominal must be 0 or 1, not {_describe(nominal)}.")
    if budget is not None and not _is_data(budget):
        raise ModelError(f"mark_uncertain: budget must be a number or a scalar mutable Param, not {_describe(budget)}.")
    kinds = (Block, Param, Constraint, LogicalConstraint, Disjunction, *_BINARIES)
    targets = _targets("mark_uncertain", components, kinds, "Blocks, binary Vars, mutable Params and Constraints")
    role = Role(Stage.UNCERTAIN, int(nominal), budget)
    _attach([(target, role) for target in targets])


def mark_recourse(*components: Any, exclude: Any = ()) -> None:
    """Mark Blocks and Vars as decided once the scenario is known. What is in `exclude` is first stage."""
    kinds = (Block, Disjunction, *_BINARIES)
    later, first = Role(Stage.RECOURSE), Role(Stage.FIRST)
    marks = [(target, later) for target in _targets("mark_recourse", components, kinds, "Blocks and Vars")]
    marks += [(target, first) for target in _targets("mark_recourse", exclude, kinds, "Blocks and Vars", True)]
    _attach(marks)


def enforce_if(constraint: Any, event: Any, value: Any = 1) -> None:
    """The Constraint, or every Constraint of the Block, holds only when `event` equals `value`."""
    targets = _targets("enforce_if", constraint, (Constraint, LogicalConstraint, Block), "a Constraint or a Block")
    marks = []
    for target, (its_event, its_value) in _paired("enforce_if", targets, event, value):
        _check_event("enforce_if", target, its_event)
        if not _is_bit(its_value):
            raise ModelError(f"enforce_if: the value for '{target.name}' must be 0 or 1, not {_describe(its_value)}.")
        marks.append((target, Condition(its_event, int(its_value))))
    _attach([*marks, *_pairings("enforce_if", targets, event, value)])


def set_if(component: Any, value: Any, event: Any) -> None:
    """When `event` occurs, this recourse Var is fixed at `value`, or this mutable Param has that value."""
    targets = _targets("set_if", component, (Var, Param), "a recourse Var or a mutable Param")
    marks = []
    for target, (its_event, its_value) in _paired("set_if", targets, event, value):
        _check_event("set_if", target, its_event)
        if not _is_data(its_value) and _ctype(its_value) is not Param:
            raise ModelError(
                f"set_if: the value for '{target.name}' must be a number or a Param, not {_describe(its_value)}. "
                "The order is set_if(component, value, event)."
            )
        marks.append((target, Override(its_event, its_value)))
    _attach([*marks, *_pairings("set_if", targets, event, value)])


def protect(event: Any, by: Any) -> None:
    """While the first-stage binary `by` is 1, `event` has no effect."""
    targets, marks = _targets("protect", event, (Param, *_BINARIES), "an event"), []
    for target, (its_by,) in _paired("protect", targets, by):
        if _ctype(its_by) not in _BINARIES:
            raise ModelError(f"protect: '{target.name}' needs a first-stage binary Var, not {_describe(its_by)}.")
        marks.append((target, Protection(its_by)))
    _attach([*marks, *_pairings("protect", targets, by)])


def unmark(*components: Any) -> None:
    """Remove every mark on these components and inside them, budgets included. Marks on Blocks around them stay."""
    kinds = (Block, Param, Constraint, LogicalConstraint, Disjunction, *_BINARIES)
    targets = _targets("unmark", components, kinds, "Blocks, Vars, mutable Params and Constraints")
    members: dict[int, tuple[Any, set[int]]] = {}
    for target in targets:
        if (parent := target.parent_component()) is not target:
            members.setdefault(id(parent), (parent, set()))[1].add(id(target))
    for parent, gone in members.values():
        _leave_out(parent, gone)
    todo = [target for target in targets if _holder(target) is target]
    while todo:
        holder = todo.pop()
        holder.__dict__.pop(_ATTRIBUTE, None)
        if isinstance(holder, BlockData):
            todo += [each for each in holder.component_objects(descend_into=False) if not each.is_reference()]
        elif isinstance(holder, Block):
            todo += holder.values()


def _leave_out(component: Any, gone: set[int]) -> None:
    """Unmark some members. The others take over the marks on the whole."""
    marks = component.__dict__.pop(_ATTRIBUTE, [])
    others = [member for member in component.values() if id(member) not in gone]
    if isinstance(component, Block):
        marks += [(block, mark) for block in others for _, mark in block.__dict__.pop(_ATTRIBUTE, [])]
    marks.sort(key=lambda pair: pair[0] is not None or not isinstance(pair[1], Role))  # a member's own stage wins
    for member, mark in marks:
        if isinstance(mark, Pairing):
            _attach([(component, mark)])
        else:
            _attach((each, mark) for each in (others if member is None else [member]) if id(each) not in gone)


def marks_on(holder: Any) -> list[tuple[Any, Mark]]:
    """The marks kept on a component or a Block, oldest first, each with its member or None for the whole."""
    return holder.__dict__.get(_ATTRIBUTE, [])


def member_for(argument: Any, member: Any) -> Any:
    """The part of a mark's argument that goes with one member of the marked component."""
    if not _is_indexed(argument):
        return argument
    index = member.index()
    if index not in argument.index_set():
        raise ModelError(
            f"'{member.name}' has no partner in '{argument.name}': indexed arguments pair by index. "
            "Pass a function of the index instead, such as `lambda line, hour: m.out[line]`."
        )
    return argument[index]


def _holder(target: Any) -> Any:
    return target if target.ctype in (Block, Disjunct) else target.parent_component()


def _attach(marks: Iterable[tuple[Any, Mark]]) -> None:
    for target, mark in marks:
        holder = _holder(target)
        holder.__dict__.setdefault(_ATTRIBUTE, []).append((None if holder is target else target, mark))


def _pairings(call: str, targets: list[Any], *arguments: Any) -> list[tuple[Any, Mark]]:
    whole = [target for target in targets if target.is_indexed()] if any(map(_is_table, arguments)) else []
    return [(target, Pairing(call, list(target.values()))) for target in whole]


def _targets(call: str, given: Any, kinds: tuple[type, ...], wanted: str, optional: bool = False) -> list[Any]:
    targets = list(_flatten(given))
    if isinstance(given, tuple) and not given and not optional:
        raise ModelError(f"{call} was given nothing to mark. It takes {wanted}.")
    for target in targets:
        if _ctype(target) not in kinds:
            hint = " A Param needs mutable=True." if Param in kinds and isinstance(target, numbers.Real) else ""
            raise ModelError(f"{call} takes {wanted}, not {_describe(target)}.{hint}")
        _check_mutable(call, target)
    return targets


def _flatten(given: Any) -> Iterator[Any]:
    """Components from lists, slices and References, whose members are declared elsewhere."""
    if isinstance(given, ComponentBase):
        yield from given.values() if given.is_indexed() and given.is_reference() else [given]
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes):
        for item in given.values() if isinstance(given, Mapping) else given:
            yield from _flatten(item)
    else:
        yield given


def _paired(call: str, targets: list[Any], *arguments: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Each target with its arguments. Functions and tables are read now, since a clone or a pickle cannot keep them."""
    for target in targets:
        if not target.is_indexed():
            yield target, [_look_up(call, argument, target) for argument in arguments]
        elif not any(_is_table(argument) for argument in arguments):
            for argument in filter(_is_indexed, arguments):
                for member in target.values() if target.is_constructed() and argument.is_constructed() else ():
                    member_for(argument, member)
            yield target, list(arguments)
        elif target.is_constructed():
            for member in target.values():
                yield member, [_look_up(call, argument, member) for argument in arguments]
        else:
            raise ModelError(
                f"{call}: '{target.name}' has no members yet, so a function or a table cannot be paired with it. "
                "Make this call in a BuildAction, or on the instance."
            )


def _look_up(call: str, argument: Any, member: Any) -> Any:
    if not _is_table(argument):
        return member_for(argument, member)
    index = member.index()
    if callable(argument) and not isinstance(argument, ComponentBase):
        parts = index if isinstance(index, tuple) else () if index is None else (index,)
        try:
            return argument(*parts)
        except TypeError:
            _check_signature(call, argument, parts, member)
            raise
    try:
        return argument[index]
    except (LookupError, TypeError):
        raise ModelError(f"{call}: the table has no entry {index!r} for '{member.name}'. Add one.") from None


def _check_signature(call: str, function: Any, parts: tuple[Any, ...], member: Any) -> None:
    try:
        inspect.signature(function).bind(*parts)
    except ValueError:  # a built-in that does not tell
        return
    except TypeError:
        raise ModelError(
            f"{call}: the function for '{member.name}' must take the {len(parts)} part(s) of its index and, unlike "
            "a Pyomo rule, no model: `lambda line, hour: m.out[line]`."
        ) from None


def _is_table(argument: Any) -> bool:
    if isinstance(argument, ComponentBase):
        return argument.is_indexed() and argument.is_reference()
    if isinstance(argument, numbers.Number | str) or hasattr(argument, "is_expression_type"):
        return False
    return callable(argument) or (hasattr(argument, "__getitem__") and getattr(argument, "ndim", 1) > 0)


def _check_event(call: str, target: Any, event: Any) -> None:
    if _ctype(event) not in (Param, *_BINARIES):
        hint = " For `1 - event`, pass the event and value=0." if call == "enforce_if" else ""
        raise ModelError(
            f"{call}: the event for '{target.name}' must be an uncertain binary Var, mutable Param or Disjunct "
            f"indicator, not {_describe(event)}.{hint}"
        )
    _check_mutable(call, event)


def _check_mutable(call: str, component: Any) -> None:
    if component.ctype is Param and not component.parent_component().mutable:
        raise ModelError(
            f"{call}: Param '{component.name}' is not mutable, so Pyomo has replaced it by its value wherever it "
            "was used. Declare it with mutable=True."
        )


def _is_bit(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and value in (0, 1)


def _is_data(value: Any) -> bool:
    if hasattr(value, "is_potentially_variable"):
        return not _is_indexed(value) and not value.is_potentially_variable()
    return isinstance(value, numbers.Number) and not isinstance(value, complex)


def _is_indexed(argument: Any) -> bool:
    return isinstance(argument, ComponentBase) and argument.is_indexed()


def _ctype(thing: Any) -> Any:
    if not isinstance(thing, ComponentBase):
        return None
    return Var if isinstance(thing, Var) else thing.ctype  # a DerivativeVar has its own until it is discretised


def _describe(thing: Any) -> str:
    if isinstance(thing, ComponentBase):
        return f"the {thing.ctype.__name__} '{thing.name}'"
    return "an expression" if hasattr(thing, "is_expression_type") else repr(thing)
