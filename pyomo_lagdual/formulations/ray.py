"""The question whether a problem is unbounded, as a problem without costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns, Floats, Matrix, Rows, entries, stacked, widened, zeros
from ..core.problem import Cost, Prices, Problem, Products, RecourseRows, Terms
from ..core.program import dense_row
from .products import lift_products


def ray_problem(problem: Problem) -> Problem:
    """Feasible exactly when some plan survives and has a direction along which every scenario's cost falls.

    Both stages are there twice: as they are, and as a direction, with constants dropped and integrality relaxed.
    """
    rows, cost, factors = problem.rows, problem.cost, problem.uncertainty.size
    plan_rows = problem.plan_rows
    sides = (np.concatenate([side, _direction(side)]) for side in (plan_rows.lower, plan_rows.upper))
    doubled = RecourseRows(
        _with_direction(rows.plan, cost.plan),
        _with_direction(rows.recourse, cost.recourse),
        stacked(rows.shift, zeros(len(rows) + 1, factors)),
        np.concatenate([rows.lower, _direction(rows.lower), [-np.inf]]),
        np.concatenate([rows.upper, _direction(rows.upper), [-1.0]]),
        np.concatenate([rows.switch, rows.switch, [-1]]),
        np.concatenate([rows.switch_on, rows.switch_on, [True]]),
    )
    plan, recourse = (
        Columns.join(stage, Columns.of(len(stage), _direction(stage.lower), _direction(stage.upper)))
        for stage in (problem.plan, problem.recourse)
    )
    free = Cost(0.0, np.zeros(factors), *(Prices.certain(np.zeros(len(stage)), factors) for stage in (plan, recourse)))
    return lift_products(
        Problem(
            plan,
            Rows(_twice(plan_rows.matrix), *sides),
            problem.uncertainty,
            recourse,
            doubled,
            free,
            widened(problem.protection, len(plan)),
        )
    )


def _direction(side: Floats) -> Floats:
    return np.where(np.isfinite(side), 0.0, side)


def _twice(matrix: Matrix) -> Matrix:
    width = matrix.shape[1]
    return stacked(matrix, widened(matrix, 2 * width, width))


def _with_direction(terms: Terms, prices: Prices) -> Terms:
    """The rows, the direction's rows, and one row for the direction's cost."""
    (height, width), p = terms.matrix.shape, terms.products
    matrix = stacked(_twice(terms.matrix), widened(dense_row(prices.base), 2 * width, width))
    factor, column, value = entries(prices.by_factor)
    in_cost = Products(np.full(len(value), 2 * height), factor, column + width, value)
    return Terms(matrix, Products.join(p, replace(p, row=p.row + height, column=p.column + width), in_cost))
