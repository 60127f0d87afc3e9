"""The rows of the uncertainty set, of which some may mention the plan."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy

from ..core.arrays import Columns, Floats, Rows, activity_range, entries, sums
from ..core.dependence import DependentRows
from ..core.meter import Meter
from ..core.problem import Problem, RecourseRows
from ..core.tolerances import NOISE, SET_TOLERANCE, WHOLE
from ..errors import ModelError
from ..structure.propagation import implied_bounds
from .events import Event
from .table import Source

_LARGEST = 10**7  # that a row's terms may add up to, so that no tolerance on an integer is worth one unit of the row
_MOST_NODES = 10_000  # to show that every plan leaves room for the nominal scenario


def with_dependence(
    problem: Problem, rows: RecourseRows, sources: list[Any], plan_sources: list[Any], events: list[Event], meter: Meter
) -> tuple[Problem, list[Any]]:
    """`rows` are those of the set, of which `problem` has only the terms in the factors.

    Returns the problem with its true set, and the source of each row of that. Raises ModelError.
    """
    uncertainty = problem.uncertainty
    for number in np.r_[entries(rows.recourse.matrix)[0], rows.recourse.products.row][:1]:
        raise _nested(sources[number])
    products = rows.plan.products
    plan_row, plan_column, plan_value = entries(rows.plan.matrix)
    shift_row, shift_factor, shift_value = entries(rows.shift)
    row = np.r_[shift_row, plan_row, products.row]
    factor = np.r_[shift_factor, np.full(len(plan_row), -1), products.factor]
    column = np.r_[np.full(len(shift_row), -1), plan_column, products.column]
    value = np.r_[shift_value, plan_value, products.value]
    dependent = sums(row, column >= 0, len(rows)) > 0
    if not dependent.any():
        return problem, sources
    first = sources[int(dependent.argmax())].name
    for event in events:
        if event.continuous:
            raise ModelError(
                f"The row '{first}' makes the uncertainty set depend on the plan, which a model with the continuous "
                f"deviation '{event.name}' does not support. Make that an integer Var, or use protect(event, by)."
            )
    bounds = _whole_bounds(problem)
    for term in np.flatnonzero(column >= 0).tolist():
        _check_var(sources[row[term]], plan_sources[column[term]], bounds, column[term])

    # Each finite side becomes a row "at most", in whole numbers.
    reach = np.append(np.maximum(-bounds.lower, bounds.upper), 1.0)[column]
    span = np.where(column < 0, 1.0, np.append(bounds.upper - bounds.lower, 1.0)[column]).clip(min=1)
    order = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[order], np.arange(len(rows) + 1))
    terms = []
    values = []
    sides = []
    stated = []
    for number in np.flatnonzero(dependent).tolist():
        own = order[starts[number] : starts[number + 1]]
        whole, scale = _whole_numbers(value[own], np.where(factor[own] < 0, span[own], reach[own]), sources[number])
        for sign, side in (1.0, rows.upper[number]), (-1.0, rows.lower[number]):
            if math.isfinite(side):
                terms.append(own)
                values.append(sign * whole)
                sides.append(math.floor(sign * side * scale + SET_TOLERANCE + NOISE * abs(side * scale)))
                stated.append(sources[number])
    taken = np.concatenate(terms)
    numbers = np.repeat(np.arange(len(terms)), [len(own) for own in terms])
    arrays = numbers, factor[taken], column[taken], np.concatenate(values), np.array(sides, float)
    limits = DependentRows(uncertainty.rows[~dependent], *arrays, bounds, first)

    matrix, room = limits.extreme(widest=False)
    binding = activity_range(matrix, np.zeros(uncertainty.size), np.ones(uncertainty.size))[1] > room
    limits = limits.only(binding)
    common = [source for source, varies in zip(sources, dependent) if not varies]
    stated = [source for source, kept in zip(stated, binding) if kept]
    if stated:
        _check_nominal(problem, limits, [*common, *stated], meter)
    return replace(problem, uncertainty=replace(uncertainty, rows=limits.as_rows())), [*common, *stated]


def _whole_bounds(problem: Problem) -> Columns:
    bounds = implied_bounds(problem.plan_rows, problem.plan)
    return Columns(np.ceil(bounds.lower - WHOLE), np.floor(bounds.upper + WHOLE), bounds.integer)


def _check_var(source: Any, var: Any, bounds: Columns, column: int) -> None:
    start = f"The row '{source.name}' of the uncertainty set"
    if isinstance(var, Source):
        raise _nested(source)
    if not bounds.integer[column]:
        raise ModelError(
            f"{start} mentions the continuous first-stage Var '{var.name}'. The set can depend only on binary and "
            "integer Vars: make it one, mark it as uncertain, or move the row out of the set."
        )
    if not math.isfinite(bounds.lower[column]) or not math.isfinite(bounds.upper[column]):
        raise ModelError(
            f"{start} mentions the first-stage Var '{var.name}', which has no finite bounds. Give it some."
        )


def _nested(source: Any) -> ModelError:
    return ModelError(
        f"The row '{source.name}' of the uncertainty set has a decision inside a nested operator. Write it as "
        "linear rows."
    )


def _whole_numbers(values: Floats, sizes: Floats, source: Any) -> tuple[Floats, float]:
    """The values made whole, and the least factor that does so. Each value multiplies a number up to its size."""
    unit = float(np.abs(values).min())
    ratios = values / unit
    multiple = 1
    for ratio in ratios[ratios != ratios.round()].tolist():
        multiple = min(math.lcm(multiple, Fraction(ratio).limit_denominator(_LARGEST).denominator), 2 * _LARGEST)
    whole = (ratios * multiple).round()
    if np.abs(whole) @ sizes > _LARGEST or not np.allclose(whole, ratios * multiple, NOISE, 0.0):
        raise ModelError(
            f"The row '{source.name}' of the uncertainty set mentions a decision, so one factor must make all its "
            f"coefficients whole, with terms that add up to {_LARGEST:,} at most. Round them to fewer digits, and "
            "lower any big-M."
        )
    return whole, multiple / unit


def _check_nominal(problem: Problem, limits: DependentRows, sources: list[Any], meter: Meter) -> None:
    uncertainty = problem.uncertainty
    start = f"The row '{sources[len(limits.common)].name}' makes the uncertainty set depend on the plan, so"
    need = "the nominal scenario must be in the set for every plan"
    if uncertainty.forced.any():
        raise ModelError(f"{start} {need}, but an event is fixed as occurring. Make that its nominal= value.")
    nominal = uncertainty.factors(uncertainty.forced)
    for number in np.flatnonzero(limits.common.violation(nominal) > SET_TOLERANCE)[:1]:
        raise ModelError(f"{start} {need}, but it breaks '{sources[number].name}'. Loosen that row.")
    rows = limits.at_scenario(nominal)
    most = activity_range(rows.matrix, limits.bounds.lower, limits.bounds.upper)[1]
    for number in np.flatnonzero(most > rows.upper).tolist():
        if not _always_holds(problem, rows[[number]], meter):
            raise ModelError(
                f"The row '{sources[len(limits.common) + number].name}' of the uncertainty set mentions a decision, so "
                f"{need}, but some plan may leave it no room. Loosen the row, or rule such plans out with a "
                "first-stage Constraint."
            )


def _always_holds(problem: Problem, row: Rows, meter: Meter) -> bool:
    """Whether every plan is shown to meet a row of whole numbers."""
    first = problem.plan_rows
    if not len(first):
        return False
    rows = Rows.join(first, Rows(row.matrix, row.upper + 1, np.array([np.inf])))
    result = scipy.optimize.milp(
        np.zeros(len(problem.plan)),
        constraints=scipy.optimize.LinearConstraint(rows.matrix, rows.lower, rows.upper),
        bounds=scipy.optimize.Bounds(problem.plan.lower, problem.plan.upper),
        integrality=problem.plan.integer,
        options={"node_limit": _MOST_NODES, "time_limit": meter.seconds_left},
    )
    meter.check()
    return bool(result.status == 2)  # infeasible
