"""Protection as linear rows, so that a scenario's cost is convex in the plan and a Benders cut holds for every plan.

An event ξ that the binary z protects acts as t = ξ (1 − z), which is linear in z for a given scenario. A product t x
with l ≤ x ≤ u becomes a column v of the recourse, between McCormick's envelopes, which are exact where z is whole:

    l t ≤ v ≤ u t,    x − u (1 − t) ≤ v ≤ x − l (1 − t).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns, Floats, Ints, diagonal, entries, sparse, widened, zeros
from ..core.problem import Cost, Prices, Problem, Products, RecourseRows, Terms
from ..structure.propagation import implied_bounds
from .master import protectable
from .products import padded

_FARTHEST = 1e5  # bound on x; a larger one would make every cut a big-M in z


def with_linear_protection(problem: Problem) -> Problem | None:
    """The same cost at each whole plan, without `protection`. New rows and recourse columns come last.

    None if a protected event has several protectors, switches a row, prices the recourse or joins other events, or
    if it multiplies a column of the plan that has no near bounds.
    """
    if not problem.protection.nnz:
        return problem
    assert not len(problem.rows.recourse.products), "they must have been lifted"
    rows = problem.rows
    cost = problem.cost
    shielded = np.pad(protectable(problem), (0, len(problem.uncertainty.conjunctions)))
    joined = [event for members in problem.uncertainty.conjunctions for event, _ in members]
    nonlinear = np.r_[joined, rows.switch[rows.switch >= 0], entries(cost.recourse.by_factor)[0]].astype(int)
    if shielded[nonlinear].any() or np.diff(problem.protection.indptr).max() > 1:
        return None

    products = rows.plan.products
    moved = products[shielded[products.factor]]
    priced = Prices(0 * cost.plan.base, diagonal(1.0 * shielded) @ cost.plan.by_factor).as_row().products
    both = Products.join(moved, priced)
    (event, column), place = np.unique([both.factor, both.column], axis=1, return_inverse=True)
    bounds = implied_bounds(problem.plan_rows, problem.plan)[column]
    if np.abs([bounds.lower, bounds.upper]).max(initial=0.0) > _FARTHEST:
        return None

    in_rows, in_cost = np.split(place.ravel(), [len(moved)])
    first = len(problem.recourse)
    shape = len(rows), first + len(event)
    matrix = widened(rows.recourse.matrix, shape[1]) + sparse(moved.value, moved.row, first + in_rows, shape)
    plan = Terms(rows.plan.matrix, products[~shielded[products.factor]])
    rows = _with_envelopes(replace(rows, plan=plan, recourse=Terms.certain(matrix)), event, column, bounds)
    prices = np.zeros(len(event))
    prices[in_cost] = priced.value

    # So far ξ stands for t, in the shifts alone. Now each a ξ gets its − a ξ z.
    guarded, guard, _ = entries(problem.protection)
    shield = np.zeros(len(shielded), int)
    shield[guarded] = guard
    saved = sparse((cost.shift * shielded)[guarded], guarded, guard, cost.plan.by_factor.shape)
    row, factor, amount = entries(rows.shift)
    undone = Products(row, factor, shield[factor], -amount)[shielded[factor]]
    by_factor = diagonal(1.0 * ~shielded) @ cost.plan.by_factor - saved
    return replace(
        problem,
        recourse=Columns.join(problem.recourse, Columns.of(len(event), bounds.lower.clip(max=0), bounds.upper.clip(0))),
        rows=replace(rows, plan=Terms(rows.plan.matrix, Products.join(rows.plan.products, undone))),
        cost=Cost(cost.constant, cost.shift, Prices(cost.plan.base, by_factor), padded(cost.recourse, prices)),
        protection=zeros(*problem.protection.shape),
    )


def _with_envelopes(rows: RecourseRows, event: Ints, column: Ints, bounds: Columns) -> RecourseRows:
    """For the last columns of the recourse, which stand for these events times these columns of the plan."""
    count = len(event)
    each = np.arange(count)
    width = rows.recourse.matrix.shape[1]
    v = Terms.certain(sparse(1.0, each, width - count + each, (count, width)))
    envelopes: list[tuple[float, Floats, float | Floats, float | Floats]] = [  # lower ≤ v − share x − end t ≤ upper
        (0.0, bounds.lower, 0.0, np.inf),
        (0.0, bounds.upper, -np.inf, 0.0),
        (1.0, bounds.upper, -bounds.upper, np.inf),
        (1.0, bounds.lower, -np.inf, -bounds.lower),
    ]
    for share, end, lower, upper in envelopes:
        x = Terms.certain(sparse(-share, each, column, (count, rows.plan.matrix.shape[1])))
        rows = rows.extended(x, v, lower, upper, shift=sparse(-end, each, event, (count, rows.shift.shape[1])))
    return rows
