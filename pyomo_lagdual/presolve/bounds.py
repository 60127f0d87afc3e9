"""Bound tightening: a bound that stands for "no limit", such as 1e9, moves in to twice what can be needed.

With that margin some optimal response leaves it slack, so the duals of the rows stay as they are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Columns, Floats, largest
from ..core.problem import Problem
from ..core.settings import Settings
from ..core.tolerances import FAR, SOLVER
from ..structure.propagation import total_of_others
from .flat import Flat
from .reduction import Reduction

_PASSES = 8  # of propagation; each keeps every optimum, and later ones seldom gain


def tighten_far_bounds(problem: Problem, settings: Settings) -> Reduction | None:
    flat = Flat.of(problem)
    given = flat.columns
    sizes = np.abs([given.lower, given.upper])
    if not (np.isfinite(sizes) & (sizes > FAR)).any():
        return None
    needed = needed_bounds(flat)
    ends = np.abs([needed.lower, needed.upper])
    margin = np.where(ends < sizes / FAR, ends, 0.0).max(axis=0)
    margin = np.where(given.integer, margin + 1, margin)
    # A column that need not leave 0 keeps its bounds, since the new ones would be mistaken for a quantity.
    far = np.isfinite(sizes) & (sizes > FAR * np.maximum(ends, margin)) & (margin > SOLVER)
    if not far.any():
        return None
    lower, upper = np.where(far, [needed.lower - margin, needed.upper + margin], [given.lower, given.upper])
    columns = Columns(np.maximum(lower, given.lower), np.minimum(upper, given.upper), given.integer)
    return Reduction(problem, replace(flat, columns=columns).rebuilt())


def needed_bounds(flat: Flat) -> Columns:
    """Bounds that hold every plan that survives, and an optimal response of it to every scenario.

    The rows that always hold limit a column by the activity of the others. And a recourse column whose cost cannot
    be negative need go no higher than where it satisfies all its rows alone. These are the bound strengthening and the
    dual bound strengthening of Achterberg, Bixby, Gu, Rothberg and Weninger, "Presolve reductions in mixed integer
    programming" (2020).
    """
    row = flat.row
    column = flat.column
    value = flat.value
    columns = flat.columns
    width = len(columns)
    rising = value > 0
    recourse = flat.in_recourse
    firm = flat.firm[row] & ~flat.product
    firm &= column < len(flat.problem.plan) + len(flat.problem.recourse)  # nature is not bound by these rows
    # The sides that limit each entry's column from below and from above.
    below = np.where(rising, flat.lower[row], flat.upper[row])
    above = np.where(rising, flat.upper[row], flat.lower[row])

    def greatest(values: Floats, among: Bools) -> Floats:
        return largest(column[among], values[among], width, -np.inf)

    least_price, most_price = flat.prices()
    for _ in range(_PASSES):
        least, most = flat.ends(columns)
        least = total_of_others(row, least, flat.height, -np.inf)
        most = total_of_others(row, most, flat.height, np.inf)
        helping = np.where(rising, most, least)
        hindering = np.where(rising, least, most)
        lower = np.maximum(columns.lower, greatest((below - helping) / value, firm))
        upper = np.minimum(columns.upper, -greatest((hindering - above) / value, firm))
        rest = np.clip(0.0, lower, upper)
        with np.errstate(invalid="ignore"):  # at the absent sides, which are left out
            enough = np.maximum(rest, greatest((below - hindering) / value, np.isfinite(below)))
            safe = np.minimum(rest, -greatest((helping - above) / value, np.isfinite(above)))
        lower = np.where(recourse & (most_price <= 0), np.maximum(lower, safe), lower)
        upper = np.where(recourse & (least_price >= 0), np.minimum(upper, enough), upper)
        lower, upper = np.where(columns.integer, [np.floor(lower), np.ceil(upper)], [lower, upper])
        if (lower > upper).any() or (np.array_equal(lower, columns.lower) and np.array_equal(upper, columns.upper)):
            break
        columns = Columns(lower, upper, columns.integer)
    return columns
