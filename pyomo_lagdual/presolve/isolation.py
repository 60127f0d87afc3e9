"""A cost Var that also stands in other rows, such as a budget, leaves them, so that `cost_vars.py` can substitute it.

If the row a z + r(v) = b defines z, then each other row with the term a' z loses a'/a times that row. This is one step
of Gaussian elimination. It adds entries, so it is taken only where the row hides the sizes of the costs that it sums.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints, Matrix, Rows, diagonal, entries, largest, sparse, sums
from ..core.problem import Problem, Products, Terms
from ..core.response import Response
from ..core.tolerances import NOISE, ROUNDOFF
from .flat import Flat
from .reduction import Reduction

WIDE = 1e4  # a row whose coefficients span this much hides the sizes of the costs that it sums


@dataclass(frozen=True, eq=False)
class _Isolated(Reduction):
    combination: Matrix  # each new recourse row, as a sum of the old ones

    def duals_back(self, plan: Floats, response: Response, duals: Floats) -> Floats:
        return duals @ self.combination


def defining_entries(flat: Flat) -> Bools:
    """The entries through which a row could define a continuous column: one of its own stage that is never off."""
    problem = flat.problem
    columns = flat.columns
    least_price, most_price = flat.prices()
    plain = ~columns.integer & (columns.lower < columns.upper) & (least_price == most_price)
    plain[flat.column[flat.product]] = False
    firm = flat.firm & (flat.lower <= flat.upper)
    same_stage = (flat.row < len(problem.plan_rows)) == (flat.column < len(problem.plan))
    # An entry that is next to nothing in its row, and also in its column, is roundoff.
    size = np.abs(flat.value)
    stray = size < NOISE * largest(flat.row, size, flat.height)[flat.row]
    stray &= WIDE * size < largest(flat.column, size, len(columns))[flat.column]
    return plain[flat.column] & firm[flat.row] & same_stage & ~stray


def hides_a_price(flat: Flat) -> Bools:
    """The entries of equations through which a column passes a far larger price on to a nonnegative one.

    A column without a price may still reach the cost through other rows. It counts if nothing large offsets that term.
    """
    least_price = flat.prices()[0][flat.column]
    quantity = (~flat.columns.integer & (flat.columns.lower >= 0))[flat.column]
    rising = largest(flat.row, flat.value * quantity, flat.height)[flat.row]
    falling = largest(flat.row, -flat.value * quantity, flat.height)[flat.row]
    upward = np.where(least_price != 0, least_price, 1.0) * flat.value > 0
    large = WIDE * np.abs(flat.value)
    passed_on = np.where(upward, falling, rising) > large
    offset = np.where(upward, rising, falling) > large
    # Beside terms of both signs that dwarf it, as in a flow's balance, an entry is roundoff and defines nothing.
    roundoff = np.abs(flat.value) < ROUNDOFF * np.minimum(rising, falling)
    return (flat.lower == flat.upper)[flat.row] & passed_on & ((least_price != 0) | ~offset) & ~roundoff


def isolate_cost_vars(flat: Flat) -> Reduction | None:
    problem = flat.problem
    sizes = np.abs(flat.value[(flat.lower == flat.upper)[flat.row]])
    if sizes.max(initial=0.0) <= WIDE * sizes.min(initial=np.inf):
        return None
    width = len(flat.columns)
    shared = np.bincount(flat.column, minlength=width) > 1
    pivots = np.flatnonzero(defining_entries(flat) & hides_a_price(flat) & shared[flat.column])
    pivots = pivots[np.unique(flat.column[pivots], return_index=True)[1]]
    # No pivot's row may hold another pivot's column. The rest wait for the next call.
    crowd = sums(flat.row, np.isin(flat.column, flat.column[pivots]), flat.height)
    pivots = pivots[crowd[flat.row[pivots]] == 1]
    if not len(pivots):
        return None
    pivot_of = np.full(width, -1)
    pivot_of[flat.column[pivots]] = pivots
    others = np.setdiff1d(np.flatnonzero(pivot_of[flat.column] >= 0), pivots)
    pivot = pivot_of[flat.column[others]]
    shape = flat.height, flat.height
    multiples = sparse(flat.value[others] / flat.value[pivot], flat.row[others], flat.row[pivot], shape)

    # A product of the factor f and the column j is numbered (f + 1) * width + j.
    rows = problem.rows
    factor = np.full(len(flat.row), -1)
    factor[flat.product] = np.r_[rows.plan.products.factor, rows.recourse.products.factor]
    terms, place = np.unique((factor + 1) * width + flat.column, return_inverse=True)
    rest = sparse(np.where(pivot_of[flat.column] < 0, flat.value, 0.0), flat.row, place, (flat.height, len(terms)))
    combination = diagonal(np.ones(flat.height)) - multiples
    kept = sparse(flat.value[pivots], flat.row[pivots], place[pivots], rest.shape)
    row, term, value = entries(combination @ rest + kept)
    moved = multiples @ np.where(flat.lower == flat.upper, flat.lower, 0.0)
    factor, column = np.divmod(terms[term], width)
    isolated = _with_entries(problem, Products(row, factor - 1, column, value), flat.lower - moved, flat.upper - moved)
    top = len(problem.plan_rows)
    return _Isolated(problem, isolated, combination[top:][:, top:])


def _with_entries(problem: Problem, terms: Products, lower: Floats, upper: Floats) -> Problem:
    """The rows and columns are numbered as in `Flat`, and a term without a factor has the factor -1."""
    top = len(problem.plan_rows)
    ends = np.cumsum([0, len(problem.plan), len(problem.recourse), problem.uncertainty.size])

    def block(rows: Ints, stage: int) -> Terms:
        own = terms[np.isin(terms.row, rows) & (terms.column >= ends[stage]) & (terms.column < ends[stage + 1])]
        own = replace(own, row=np.searchsorted(rows, own.row), column=own.column - ends[stage])
        certain = own[own.factor < 0]
        shape = len(rows), int(ends[stage + 1] - ends[stage])
        return Terms(sparse(certain.value, certain.row, certain.column, shape), own[own.factor >= 0])

    first = Rows(block(np.arange(top), 0).matrix, lower[:top], upper[:top])
    plan, recourse, shift = (block(np.arange(top, len(lower)), stage) for stage in range(3))
    rows = replace(problem.rows, plan=plan, recourse=recourse, shift=shift.matrix, lower=lower[top:], upper=upper[top:])
    return replace(problem, plan_rows=first, rows=rows)
