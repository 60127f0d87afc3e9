"""Benders cuts, and the inequalities that make them stronger."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats, Ints, entries, sums
from ..core.problem import Problem
from ..core.response import Response
from ..core.tolerances import AGREEMENT, NOISE, WHOLE

_LEAST_FRACTION = 0.01  # of a side that is worth rounding up


def tangents(
    problem: Problem, plan: Floats, factors: Floats, response: Response, parts: tuple[Ints, Ints] | None = None
) -> tuple[Floats, Floats]:
    """Slopes and constants of Q(x) ≥ Q(plan) − π′T(x − plan), for the response's duals π and the plan's matrix T.

    Q is the scenario's cost without the plan's certain costs, or its violation if it has no response. Given the part
    of each row and column of the recourse, there is one tangent for each part, and they add up to that one.
    """
    assert response.duals is not None
    terms = problem.rows.plan
    width = len(plan)
    feasible = response.value < np.inf
    count = int(parts[1].max(initial=0)) + 1 if parts and feasible else 1
    if parts is None or count == 1:
        slopes = -terms.priced(response.duals, factors)[None]
        values = np.zeros(1)
    else:
        row, column, value = entries(terms.at(factors))
        slopes = -sums(parts[0][row] * width + column, value * response.duals[row], count * width).reshape(count, -1)
        values = sums(parts[1], problem.cost.recourse.at(factors) * response.recourse, count)
    if feasible and problem.cost.plan.by_factor.nnz:
        slopes[0] += factors @ problem.cost.plan.by_factor
    certain = problem.cost.constant + problem.cost.plan.base @ plan
    values[0] += (response.value - certain if feasible else response.violation) - values.sum()
    slopes[np.abs(slopes) < NOISE] = 0.0
    return slopes, values - slopes @ plan


def rounded(coefficients: Floats, side: float, integer: Bools, point: Floats) -> tuple[float, Floats, float]:
    """The deepest mixed-integer rounding of a′x ≥ b over x ≥ 0, as (depth at the point, a, b).

    With f = frac(b), an integer's coefficient becomes ⌊a⌋ + min(frac(a) / f, 1), any other max(a, 0) / f, and the
    side ⌈b⌉ (Nemhauser and Wolsey, 1990). The row is first divided by each integer's coefficient in turn.
    """
    divisors = np.unique(np.abs(coefficients[integer & (point > WHOLE)]).round(9))
    divisors = divisors[divisors > AGREEMENT * np.abs(coefficients).max(), None]
    a = coefficients / divisors
    b = side / divisors
    b = b - AGREEMENT * np.maximum(np.abs(b), 1.0)
    fraction = np.maximum(b % 1, _LEAST_FRACTION)
    a = np.where(integer, np.floor(a) + np.minimum(a % 1 / fraction, 1), np.maximum(a, 0) / fraction)
    depth = (np.ceil(b[:, 0]) - a @ point) / np.maximum(np.linalg.norm(a, axis=1), NOISE)
    depth[(b % 1 < _LEAST_FRACTION)[:, 0]] = 0.0
    if not len(depth):
        return 0.0, coefficients, side
    return float(depth.max()), a[depth.argmax()], float(np.ceil(b[depth.argmax(), 0]))


def linked_columns(problem: Problem) -> Bools:
    """The plan's columns that a cut can mention."""
    linked = np.zeros(len(problem.plan), bool)
    terms = problem.rows.plan
    linked[np.r_[terms.matrix.indices, terms.products.column, problem.cost.plan.by_factor.indices]] = True
    return linked
