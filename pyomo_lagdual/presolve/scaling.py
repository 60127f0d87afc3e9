"""Scaling by powers of two, which changes no digit, so that one tolerance suits every row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Columns, Floats, Ints, Matrix, Rows, entries, largest, sparse
from ..core.problem import Cost, Prices, Problem, Terms
from ..core.response import Response
from ..core.settings import Settings
from ..core.units import Units
from .reduction import Reduction

_WIDEST = 2.0**20  # the smallest number sets a scale, unless it is this far below the largest
_LARGE_SIDE = 2.0**7  # quantities are scaled down only as far as this, since doing so loosens the tolerance


def scale_by_powers_of_two(problem: Problem, settings: Settings) -> Reduction:
    return _Scaled(problem, *scale(problem))


@dataclass(frozen=True, eq=False)
class _Scaled(Reduction):
    units: Units

    def plan_back(self, plan: Floats) -> Floats:
        return plan * self.units.plan

    def value_back(self, value: float) -> float:
        return self.units.original_cost(value)

    def recourse_back(self, plan: Floats, response: Response) -> Floats:
        return response.recourse * self.units.recourse

    def duals_back(self, plan: Floats, response: Response, duals: Floats) -> Floats:
        return duals * self.units.cost / self.units.rows

    def plan_forward(self, plan: Floats) -> Floats:
        return plan / self.units.plan

    def units_forward(self, units: Units) -> Units:
        return self.units


def scale(problem: Problem) -> tuple[Problem, Units]:
    """For a problem with lifted products. Integer columns keep their unit."""
    rows, cost = problem.rows, problem.cost
    plan, recourse, row = _units(problem)
    prices = [_prices(stage, unit) for stage, unit in ((cost.plan, plan), (cost.recourse, recourse))]
    sizes = _nonzero(cost.shift, *(part for stage in prices for part in (stage.base, stage.by_factor.data)))
    cost_unit = float(_power_of_two(max(sizes.min(), sizes.max() / _WIDEST))) if len(sizes) else 1.0

    u = problem.uncertainty
    p = rows.plan.products
    scaled_rows = replace(
        rows,
        plan=Terms(_scaled(rows.plan.matrix, row, plan), replace(p, value=p.value * plan[p.column] / row[p.row])),
        recourse=Terms.certain(_scaled(rows.recourse.matrix, row, recourse)),
        shift=_scaled(rows.shift, row, np.ones(problem.uncertainty.size)),
        lower=rows.lower / row,
        upper=rows.upper / row,
    )
    scaled = replace(
        problem,
        plan=_columns(problem.plan, plan),
        plan_rows=_rows(problem.plan_rows, plan),
        uncertainty=replace(u, rows=_rows(u.rows, np.ones(u.size))),
        recourse=_columns(problem.recourse, recourse),
        rows=scaled_rows,
        cost=Cost(0.0, cost.shift, *prices).times(1 / cost_unit),
    )
    return scaled, Units(plan, recourse, row, cost_unit, cost.constant)


def worst_scaled_rows(problem: Problem, count: int = 5) -> Ints:
    """The recourse rows whose numbers span the most orders of magnitude, widest first."""
    rows, size = problem.rows, len(problem.rows)
    row, value = _row_numbers(problem, np.ones(len(problem.plan), bool), np.ones(len(problem.recourse), bool))
    spread = largest(row, value, size) * largest(row, 1 / value, size)
    return np.argsort(-spread - rows.uncertain(), kind="stable")[:count]


def _units(problem: Problem) -> tuple[Floats, Floats, Floats]:
    rows, height, width = problem.rows, len(problem.rows), len(problem.recourse)
    row, column, value = entries(rows.recourse.matrix)
    continuous = ~problem.recourse.integer[column]
    row, column, value = row[continuous], column[continuous], np.abs(value[continuous])

    # Geometric passes undo the user's choice of units for single columns; then each row's largest entry becomes 1.
    recourse = np.ones(width)
    for _ in range(4):
        row_unit = _middle(row, value * recourse[column], height)
        recourse = 1 / _middle(column, value / row_unit[row], width)
    present = np.bincount(column, minlength=width) > 0
    recourse = np.where(present, _power_of_two(np.sqrt(2) * recourse / np.median(np.r_[recourse[present], 1.0])), 1.0)
    greatest = largest(row, value * recourse[column], height)
    flowing = greatest > 0
    row_unit = _power_of_two(np.where(flowing, greatest, 1.0))

    plan_row, plan_column, plan_value = _plan_entries(problem)
    linked = flowing[plan_row] & ~problem.plan.integer[plan_column]
    greatest = largest(plan_column[linked], plan_value[linked] / row_unit[plan_row[linked]], len(problem.plan))
    plan = 1 / _power_of_two(np.where(greatest > 0, greatest, 1.0))

    # One common unit brings the quantities, which the rows' constants and the bounds express, near 1.
    number_row, number = _row_numbers(problem, problem.plan.integer, problem.recourse.integer)
    stages = (problem.plan, plan, greatest > 0), (problem.recourse, recourse, present)
    bounds = [(side / unit)[which] for stage, unit, which in stages for side in (stage.lower, stage.upper)]
    sizes = _nonzero((number / row_unit[number_row])[flowing[number_row]], *bounds)
    common = 1.0
    if len(sizes):
        common = float(_power_of_two(min(max(sizes.min() / _LARGE_SIDE, 1.0), sizes.max())))
    plan, recourse = np.where(greatest > 0, plan * common, 1.0), np.where(present, recourse * common, 1.0)

    other_row, other = _row_numbers(problem, np.ones(len(plan), bool), problem.recourse.integer, plan, sides=False)
    return plan, recourse, np.where(flowing, row_unit * common, _small_unit(other_row, other, height))


def _plan_entries(problem: Problem) -> tuple[Ints, Ints, Floats]:
    terms = problem.rows.plan
    products = terms.products.row, terms.products.column, terms.products.value
    row, column, value = (np.concatenate(pair) for pair in zip(entries(terms.matrix), products))
    return row, column, np.abs(value)


def _row_numbers(
    problem: Problem, plan: Floats, recourse: Floats, plan_units: Floats | None = None, sides: bool = True
) -> tuple[Ints, Floats]:
    """Each row with the size of each of its numbers: shifts, sides, and coefficients of the chosen columns."""
    rows = problem.rows
    row, column, value = _plan_entries(problem)
    parts = [(row, value * plan[column] * (1.0 if plan_units is None else plan_units[column]))]
    row, column, value = entries(rows.recourse.matrix)
    parts += [(row, value * recourse[column]), entries(rows.shift)[::2]]
    parts += [(np.arange(len(rows)), side) for side in (rows.lower, rows.upper) if sides]
    row, value = (np.concatenate(part) for part in zip(*parts))
    keep = np.isfinite(value) & (value != 0)
    return row[keep], np.abs(value[keep])


def _middle(group: Ints, value: Floats, size: int) -> Floats:
    most, inverse_least = largest(group, value, size), largest(group, 1 / value, size)
    return np.sqrt(np.divide(most, inverse_least, out=np.ones(size), where=most > 0))


def _small_unit(group: Ints, value: Floats, size: int) -> Floats:
    most, inverse_least = largest(group, value, size), largest(group, 1 / value, size)
    return _power_of_two(np.maximum(np.divide(1.0, inverse_least, out=np.ones(size), where=most > 0), most / _WIDEST))


def _nonzero(*parts: Floats) -> Floats:
    """The sizes of the finite numbers, without those that look like the rounding error of a zero."""
    sizes = np.abs(np.concatenate(parts))
    sizes = sizes[np.isfinite(sizes)]
    return sizes[sizes > 1e-14 * sizes.max(initial=0.0)]


def _power_of_two(value: Floats | float) -> Floats:
    return np.exp2(np.floor(np.log2(value)))


def _scaled(matrix: Matrix, row_unit: Floats, column_unit: Floats) -> Matrix:
    row, column, value = entries(matrix)
    return sparse(value * column_unit[column] / row_unit[row], row, column, matrix.shape)


def _rows(rows: Rows, column_unit: Floats) -> Rows:
    row, column, value = entries(rows.matrix)
    unit = _small_unit(row, np.abs(value) * column_unit[column], len(rows))
    return Rows(_scaled(rows.matrix, unit, column_unit), rows.lower / unit, rows.upper / unit)


def _prices(prices: Prices, unit: Floats) -> Prices:
    return Prices(prices.base * unit, _scaled(prices.by_factor, np.ones(prices.by_factor.shape[0]), unit))


def _columns(columns: Columns, unit: Floats) -> Columns:
    return Columns(columns.lower / unit, columns.upper / unit, columns.integer)
