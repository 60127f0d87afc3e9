"""The penalty form as Pyomo components, with the plan and the events left symbolic."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..backends.pyomo.writer import write_program
from ..compile import Compiled
from ..compile.table import Source, component_of
from ..core.arrays import Columns, Floats, Ints, entries, sparse
from ..core.problem import Cost
from ..core.program import Builder
from ..formulations.penalty import PenaltyForm, penalty_form
from .keys import occurs, spelling, symbol


def write_penalty(block: Any, compiled: Compiled, multiplier: float) -> list[tuple[Any, Any, Any, Any]]:
    """Fills the Block. Returns new bounds and a domain for each Var whose own bounds have become rows."""
    form = penalty_form(compiled.problem)
    names = spelling(compiled, form)

    def write(builder: Builder, given: list[Any]) -> list[Any]:
        known = {column: thing for column, thing in enumerate(given) if thing is not None}
        program = builder.build()
        return write_program(block, program, given=known, spell=lambda kind, i: names[kind][i], objective=None).columns

    block.multiplier = pyo.Param(initialize=multiplier, mutable=True, within=pyo.NonNegativeReals)
    columns = write(_columns(compiled, form), [symbol(var) for var in compiled.plan_vars + compiled.recourse_vars])
    plan, recourse = columns[: len(compiled.plan_vars)], columns[len(compiled.plan_vars) :]
    products = [recourse[copy] * plan[x] for copy, x in zip(form.plan_products.factor, form.plan_products.column)]
    events = [occurs(event) for event in compiled.events]
    write(_rows(compiled, form), [*plan, *recourse, *products, *_factors(compiled, events)])

    for event, column, _ in zip(*entries(compiled.problem.protection)):
        events[event] = events[event] * (1 - plan[column])
    factors = _factors(compiled, events)
    block.cost = pyo.Expression(expr=_expression(form.problem.cost.times(compiled.sense), factors, plan, recourse))
    block.penalty = pyo.Expression(expr=_expression(form.penalty, factors, plan, recourse))
    priced = block.multiplier * block.penalty
    total = block.cost + priced if compiled.sense > 0 else block.cost - priced
    block.objective = pyo.Objective(expr=total, sense=compiled.objective.sense)
    return _new_bounds(compiled)


def _factors(compiled: Compiled, events: list[Any]) -> list[Any]:
    conjunctions = compiled.problem.uncertainty.conjunctions
    return [*events, *(math.prod(events[e] if on else 1 - events[e] for e, on in members) for members in conjunctions)]


def _columns(compiled: Compiled, form: PenaltyForm) -> Builder:
    builder, columns, own = Builder(), form.problem.recourse, len(compiled.problem.recourse)
    slacks = len(columns) - len(form.slack_rows)
    copies = slacks - len(form.copied)
    builder.add_columns("auxiliary", form.problem.plan, plan=np.arange(len(form.problem.plan)))
    builder.add_columns("auxiliary", columns[:own], recourse=np.arange(own))
    builder.add_columns("product", columns[own:copies], recourse=np.arange(own, copies))
    builder.add_columns("copy", columns[copies:slacks], factor=form.copied)
    builder.add_columns("slack", columns[slacks:], row=form.slack_rows, side=form.slack_signs > 0)
    return builder


def _rows(compiled: Compiled, form: PenaltyForm) -> Builder:
    """The rows that the model does not hold already, over the plan, the recourse, their products and the factors."""
    builder, problem, p = Builder(), form.problem, form.plan_products
    sizes = len(problem.plan), len(problem.recourse), len(p), problem.uncertainty.size
    plan, recourse, products, factors = (builder.add_columns("given", Columns.of(size)) for size in sizes)
    plain = {id(constraint) for constraint in compiled.plain}

    def missing(sources: list[Any]) -> Ints:
        return np.flatnonzero([id(component_of(source)) not in plain for source in sources])

    rows, bilinear = problem.rows, sparse(p.value, p.row, np.arange(len(p)), (len(problem.rows), len(p)))
    ties = np.arange(len(compiled.row_sources), len(rows))
    for name, row in ("row", missing(compiled.row_sources)), ("product_row", ties):
        terms = [(rows.plan.matrix[row], plan), (rows.recourse.matrix[row], recourse), (bilinear[row], products)]
        builder.add_rows(name, terms, rows.lower[row], rows.upper[row], row=row)

    row = missing(compiled.plan_row_sources)
    first = problem.plan_rows[row]
    builder.add_rows("plan_row", [(first.matrix, plan)], first.lower, first.upper, plan_row=row)
    sources = compiled.set_row_sources
    row = np.array([i for i in missing(sources) if not _is_budget(sources[i])], int)
    limits = problem.uncertainty.rows[row]
    builder.add_rows("set", [(limits.matrix, factors)], limits.lower, limits.upper, set_row=row)
    return builder


def _is_budget(source: Any) -> bool:
    """A budget is a mark and replaces nothing, so it gets no row."""
    return isinstance(source, Source) and source.part == "budget"


def _expression(cost: Cost, factors: list[Any], plan: list[Any], recourse: list[Any]) -> Any:
    def linear(values: Floats, things: list[Any]) -> list[Any]:
        return [float(values[i]) * things[i] for i in np.flatnonzero(values)]

    terms = linear(cost.shift, factors)
    for prices, columns in (cost.plan, plan), (cost.recourse, recourse):
        terms += linear(prices.base, columns)
        terms += [float(value) * factors[f] * columns[j] for f, j, value in zip(*entries(prices.by_factor))]
    return pyo.quicksum(terms, start=float(cost.constant))


def _new_bounds(compiled: Compiled) -> list[tuple[Any, Any, Any, Any]]:
    """The box that holds in every scenario. The domain stays unless a `set_if` value lies outside it."""
    problem, in_rows = compiled.problem, {id(component) for component in compiled.row_components()}
    result = []
    for variables, columns in (compiled.plan_vars, problem.plan), (compiled.recourse_vars, problem.recourse):
        for var, lower, upper in zip(variables, columns.lower.tolist(), columns.upper.tolist()):
            if id(var) in in_rows:
                least, most = var.domain.bounds()
                fits = (least is None or least <= lower) and (most is None or upper <= most)
                domain = var.domain if fits else pyo.Integers if var.is_integer() else pyo.Reals
                result.append((var, lower if lower > -math.inf else None, upper if upper < math.inf else None, domain))
    return result
