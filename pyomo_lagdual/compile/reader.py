"""Sorts each row into the uncertainty set, the first stage or the recourse."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import relational_expr as relations

from ..core.clock import Clock
from ..marks import Stage
from .events import Events
from .polynomial import Monomials, Polynomial, Unsupported, add_to, constant_of
from .survey import Scope, Survey, binary_of
from .symbols import Symbols, fixed_value
from .table import ROUNDING, Source, Table
from .walker import EVENT, PLAN, RECOURSE, Walker


@dataclass(eq=False)
class Row:
    source: Any
    body: Polynomial
    lower: float
    upper: float
    mentions: int


@dataclass(frozen=True, eq=False)
class Guard:
    """A row holds while all these literals do and all these Disjuncts, which are decisions, are chosen."""

    literals: tuple[int, ...] = ()
    choices: tuple[Any, ...] = ()


class Reader:
    def __init__(self, survey: Survey, clock: Clock, hold_plan: bool) -> None:
        self.events = Events(survey)
        self.monomials = Monomials(len(self.events))
        self.symbols = Symbols(survey, self.events, self.monomials, hold_plan)
        self.walker = Walker(self.monomials, self.symbols.in_model, self.symbols.fold, clock)
        self.set_walker = Walker(self.monomials, self.symbols.in_set, self.symbols.fold, clock)
        self.set_rows, self.plan_rows, self.rows = Table(), Table(), Table()
        self.disjunctive: list[tuple[Row, Guard]] = []  # they wait for the bounds
        self.plain: list[Any] = []  # Constraints that mean the same to any solver
        self.rewritten: list[Any] = []
        self.restored = survey.restored
        self._always = Guard()

    def walker_for(self, scope: Scope) -> Walker:
        return self.set_walker if scope.stage is Stage.UNCERTAIN and not scope.disjuncts else self.walker

    def read(self, constraint: Any, scope: Scope) -> None:
        guard, walker = self.guard(constraint, scope), self.walker_for(scope)
        if guard is not None:
            for row in _rows_of(constraint, walker):
                self.place(row, guard, scope)
        plain = guard is self._always and (scope.stage is Stage.UNCERTAIN or not walker.mentions & EVENT)
        (self.plain if plain else self.rewritten).append(constraint)

    def guard(self, component: Any, scope: Scope) -> Guard | None:
        """None inside a Disjunct that is ruled out."""
        if not scope.conditions and not scope.disjuncts:
            return self._always
        events, symbols = self.events, self.symbols
        literals = [events.literal(events.require(c.event, "enforce_if", component), c.value) for c in scope.conditions]
        choices = []
        for disjunct in scope.disjuncts:
            indicator = binary_of(disjunct)
            if (event := events.find(indicator)) is not None:
                literals.append(events.literal(event, 1))
            elif id(indicator) in symbols.implied:
                literals += symbols.implied[id(indicator)][1]
            elif not indicator.fixed:
                choices.append(disjunct)
            elif fixed_value(indicator) < 0.5:
                return None
        return Guard(tuple(literals), tuple(choices))

    def place(self, row: Row, guard: Guard, scope: Scope) -> None:
        decides = row.mentions & (PLAN | RECOURSE) or guard.choices
        if scope.stage is Stage.UNCERTAIN and not (decides and scope.disjuncts):
            if decides:
                raise Unsupported(
                    "belongs to the uncertainty set but mentions a decision. Move it out of the uncertain Block, or "
                    "mark its Vars as uncertain. If the plan is to ward off an event, use protect(event, by)."
                )
            self.restrict_set(row, guard)
        elif row.mentions == EVENT and not decides:
            raise Unsupported(
                "is a row over events alone. If it says which scenarios can occur, call mark_uncertain on it; "
                "otherwise deactivate it."
            )
        else:
            self.add(row, guard)

    def add(self, row: Row, guard: Guard) -> None:
        condition: int | None = 0
        if guard.literals:
            self.events.used.update(literal >> 1 for literal in guard.literals)
            condition = self.monomials.number(guard.literals)
        if condition is None:
            return
        if guard.choices:
            self.disjunctive.append((row, guard))
        else:
            table = self.rows if condition or row.mentions & (RECOURSE | EVENT) else self.plan_rows
            table.add(row.source, row.body, row.lower, row.upper, condition)

    def restrict_set(self, row: Row, guard: Guard) -> None:
        if not guard.literals:
            self.set_rows.add(row.source, row.body, row.lower, row.upper)
            return
        condition = self.monomials.all_of(guard.literals)
        for side, limits, absent in ((row.lower, (0.0, math.inf), -math.inf), (row.upper, (-math.inf, 0.0), math.inf)):
            if side != absent:
                excess = self.monomials.multiply(condition, add_to({0: -side}, row.body))
                self.set_rows.add(row.source, excess, *limits)


def _rows_of(constraint: Any, walker: Walker) -> Iterator[Row]:
    relation = getattr(constraint, "expr", None)
    if relation is None:  # a row of a MatrixConstraint
        relation = relations.RangedExpression((constraint.lower, constraint.body, constraint.upper), False)
    walker.mentions = 0
    if not isinstance(relation, relations.RangedExpression):
        body = walker.expand(*relation.args)
        if len(body) == 1 and body.get(0):  # constants alone: forgive the rounding of large sides
            size = max(abs(walker.expand(side).get(0, 0.0)) for side in relation.args)
            body = {} if abs(body[0]) <= ROUNDING * size < math.inf else body
        lower = 0.0 if isinstance(relation, relations.EqualityExpression) else -math.inf
        left, right = (getattr(side, "is_potentially_variable", bool)() for side in relation.args)
        if not left and (lower or right):  # as in Pyomo, the body is the side with the Vars
            yield Row(constraint, add_to({}, body, -1.0), 0.0, -lower + 0.0, walker.mentions)
        else:
            yield Row(constraint, body, lower, 0.0, walker.mentions)
        return
    low, middle, high = relation.args
    body = walker.expand(middle)
    below = {0: -math.inf} if low is None else walker.expand(low)
    above = {0: math.inf} if high is None else walker.expand(high)
    least, most, mentions = constant_of(below), constant_of(above), walker.mentions
    if least is not None and most is not None and not least > most:
        yield Row(constraint, body, least, most, mentions)
    else:
        yield Row(Source(constraint, "lower side"), add_to(dict(body), below, -1.0), 0.0, math.inf, mentions)
        yield Row(Source(constraint, "upper side"), add_to(body, above, -1.0), -math.inf, 0.0, mentions)
