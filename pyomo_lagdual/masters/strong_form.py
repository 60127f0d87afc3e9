"""Variable upper bounds: the strong formulation that an expert gives a model with sites, links or set-ups.

Suppose that the rows hold a column y ≥ 0 of the recourse at 0 while an integer z ≥ 0 of the plan is 0, and that some
best response to each scenario keeps y ≤ u. Then the row

    y ≤ u z

changes no cost of a whole plan, and raises that of a fractional one. Such a z *opens* y. It opens itself, and in a row
Σ a v ≤ Σ c w of nonnegative terms it opens each v if it opens every w. So it reaches through capacities and balances.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints, largest, smallest, sparse, sums
from ..core.problem import Problem, Terms
from ..core.trace import trace
from ..formulations.covers import natural
from ..oracles.context import Context
from ..presolve.bounds import needed_bounds
from ..presolve.flat import Flat

NAME = "variable-bounds"

_WIDEST = 1e6  # ratio of the two entries of such a row; a wider one would trouble the solvers
_MOST_PASSES = 60  # each reaches one row further, as from one period's stock to the next


def strong_form(context: Context, problem: Problem) -> Problem:
    """The problem itself, or one with further rows. The paper's algorithms keep the user's."""
    if context.settings.algorithm != "auto" or not context.uses(NAME):
        return problem
    return with_variable_bounds(problem)


def with_variable_bounds(problem: Problem) -> Problem:
    """The new rows come last. One is left out if the rows that open its column allow no more than it does."""
    flat = Flat.of(problem)
    column, opener, allowed = _opened(flat)
    if not flat.in_recourse[column].any():
        return problem
    most = needed_bounds(flat).upper[column]
    useful = flat.in_recourse[column] & (most < np.minimum(allowed, _WIDEST)) & (most > 1 / _WIDEST)
    if not (count := int(useful.sum())):
        return problem
    trace("master: variable bounds")
    new = np.arange(count)
    plan = sparse(-most[useful], new, opener[useful], (count, len(problem.plan)))
    recourse = sparse(1.0, new, column[useful] - len(problem.plan), (count, len(problem.recourse)))
    return replace(problem, rows=problem.rows.extended(Terms.certain(plan), Terms.certain(recourse), -np.inf, 0.0))


def _opened(flat: Flat) -> tuple[Ints, Ints, Floats]:
    """Pairs of a column and an integer that opens it, and the most that the rows let the column be when that is 1."""
    problem = flat.problem
    width = len(flat.columns)
    firm = flat.firm & (sums(flat.row, flat.columns.lower[flat.column] < 0, flat.height) == 0)
    # Each side at 0 counts as a row of its own, Σ a v ≤ Σ c w.
    upper, lower = (np.flatnonzero((firm & (side == 0))[flat.row]) for side in (flat.upper, flat.lower))
    entry = np.r_[upper, lower]
    height = 2 * flat.height
    row = np.r_[flat.row[upper], flat.height + flat.row[lower]]
    value = np.r_[flat.value[upper], -flat.value[lower]]
    column = flat.column[entry]
    in_plan = np.arange(width) < len(problem.plan)
    counts = in_plan & natural(flat.columns)
    own_stage = np.where(flat.row[entry] < len(problem.plan_rows), in_plan[column], flat.in_recourse[column])
    gives = value < 0
    takes = ~gives & own_stage & ~flat.product[entry] & ~counts[column]

    opener = np.where(counts, np.arange(width), -1)  # the first that is found for each column
    reach = 1.0 * counts
    for _ in range(_MOST_PASSES):
        givers = row[gives], opener[column[gives]], height
        common = largest(*givers, -1.0).astype(int)
        opened = np.flatnonzero(takes & ((common >= 0) & (common == smallest(*givers)))[row])
        allowed = sums(row[gives], -(value * reach[column])[gives], height)[row[opened]] / value[opened]
        if not (new := opener[column[opened]] < 0).any():
            break
        opener[column[opened[new]]] = common[row[opened[new]]]
        reach[column[opened[new]]] = allowed[new]
    pairs, place = np.unique(column[opened] * width + common[row[opened]], return_inverse=True)
    return pairs // width, pairs % width, smallest(place, allowed, len(pairs))
