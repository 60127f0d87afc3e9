"""One spelling for what people write in several ways, so that the other detectors need to know only that one.

The result has the same columns and the same cost for every plan and scenario.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Columns, Floats, Ints, activity_range, diagonal, entries, largest, sparse, sums
from ..core.problem import Problem, Products, RecourseRows, Terms
from ..core.response import Response
from ..formulations.recourse import factors_at, recourse_sides

_LARGEST_CAPACITY = 1e6  # a larger one would turn an exact switch into a big-M


def normalise(problem: Problem) -> Problem:
    """For a problem with lifted products. Returns the problem itself if there is nothing to do."""
    for step in _without_slacks, _with_gates_as_products:
        problem = step(problem)
    return problem


def restore_slacks(problem: Problem, plan: Floats, response: Response) -> Floats:
    """A response of the normalised problem as one of this problem."""
    row, column, value = _slacks(problem)
    recourse = response.recourse.copy()
    recourse[column] = 0.0
    lower, upper = recourse_sides(problem.rows, plan, factors_at(problem, plan, response.scenario))
    activity = (problem.rows.recourse.matrix @ recourse)[row]
    ends = (lower[row] - activity) / value, (upper[row] - activity) / value
    wanted = np.clip(0.0, np.minimum(*ends), np.maximum(*ends))
    recourse[column] = wanted.clip(problem.recourse.lower[column], problem.recourse.upper[column])
    return recourse


def _slacks(problem: Problem) -> tuple[Ints, Ints, Floats]:
    """At most one costless continuous column a row that appears nowhere else."""
    prices, width = problem.cost.recourse, len(problem.recourse)
    row, column, value = entries(problem.rows.recourse.matrix)
    idle = (prices.base == 0) & ~problem.recourse.integer & (np.bincount(column, minlength=width) == 1)
    idle[prices.by_factor.indices] = False
    found = np.flatnonzero(idle[column])
    found = found[np.unique(row[found], return_index=True)[1]]
    return row[found], column[found], value[found]


def _without_slacks(problem: Problem) -> Problem:
    row, column, value = _slacks(problem)
    if not len(row):
        return problem
    rows, bounds = problem.rows, problem.recourse
    slacks = sparse(value, row, column, rows.recourse.matrix.shape)
    least, most = activity_range(slacks, bounds.lower, bounds.upper)
    rows = replace(
        rows, recourse=Terms.certain(rows.recourse.matrix - slacks), lower=rows.lower - most, upper=rows.upper - least
    )
    gone = np.isin(np.arange(len(bounds)), column) & (bounds.lower <= bounds.upper)
    bounds = Columns(np.where(gone, 0.0, bounds.lower), np.where(gone, 0.0, bounds.upper), bounds.integer)
    return replace(problem, recourse=bounds, rows=rows)


def _with_gates_as_products(problem: Problem) -> Problem:
    """A gate is a switched row that shuts columns: it holds them at their lower bound, 0.

    A capacity row over columns that one event shuts can do that itself, with its capacity times "not shut". So can
    a column's own upper bound. Then the event only moves right-hand sides, and one dual serves every scenario.
    """
    rows, bounds = problem.rows, problem.recourse
    if not (rows.switch >= 0).any():
        return problem
    rows = _as_capacities(rows)
    row, column, value = entries(rows.recourse.matrix)
    length = np.diff(rows.recourse.matrix.indptr)
    packing = (length > 0) & (sums(row, (value < 0) | (bounds.lower[column] != 0), len(rows)) == 0)
    packing &= (rows.lower <= 0) & np.isfinite(rows.upper) & ~replace(rows, switch=0 * rows.switch - 1).uncertain()
    gates = packing & (rows.switch >= 0) & (rows.upper == 0) & (np.diff(rows.plan.matrix.indptr) == 0)

    # A condition is a factor and the value at which it shuts. Only one is followed for each column.
    condition = 2 * rows.switch + rows.switch_on
    shut_by = largest(column[gates[row]], condition[row[gates[row]]], len(bounds), -1.0).astype(int)
    host_of = largest(row, shut_by[column], len(rows), -1.0).astype(int)
    one_condition = sums(row, shut_by[column] != host_of[row], len(rows)) == 0
    least_used, most_used = activity_range(rows.plan.matrix, problem.plan.lower, problem.plan.upper)
    hosts = packing & (rows.switch < 0) & (host_of >= 0) & one_condition
    hosts &= (rows.upper >= most_used) & (rows.lower <= np.where(np.isfinite(rows.lower), least_used, 0.0))
    plan_row, _, plan_value = entries(rows.plan.matrix)
    hosts &= np.maximum(rows.upper, largest(plan_row, np.abs(plan_value), len(rows))) < _LARGEST_CAPACITY
    hosted = np.isin(np.arange(len(bounds)), column[hosts[row]])
    implied = gates & (sums(row, ~hosted[column] | (shut_by[column] != condition[row]), len(rows)) == 0)

    # Any other gate over bounded columns is its own host, with their bounds as its capacity.
    capacity = activity_range(rows.recourse.matrix, bounds.lower, bounds.upper)[1]
    own = gates & ~implied & np.isfinite(capacity) & (capacity < _LARGEST_CAPACITY)
    if not (hosts | own).any():
        return problem
    rows = replace(rows, upper=np.where(own, capacity, rows.upper), switch=np.where(own, -1, rows.switch))
    return replace(problem, rows=_shutting(rows, hosts | own, np.where(own, condition, host_of))[~implied])


def _as_capacities(rows: RecourseRows) -> RecourseRows:
    """Rows whose recourse coefficients are all negative, negated."""
    row, _, value = entries(rows.recourse.matrix)
    sign = np.where((sums(row, value > 0, len(rows)) == 0) & (sums(row, value < 0, len(rows)) > 0), -1.0, 1.0)
    flip, p, ends = diagonal(sign), rows.plan.products, (sign * rows.lower, sign * rows.upper)
    plan = Terms(flip @ rows.plan.matrix, replace(p, value=p.value * sign[p.row]))
    recourse = Terms.certain(flip @ rows.recourse.matrix)
    return replace(
        rows, plan=plan, recourse=recourse, shift=flip @ rows.shift, lower=np.minimum(*ends), upper=np.maximum(*ends)
    )


def _shutting(rows: RecourseRows, hosts: Bools, condition: Ints) -> RecourseRows:
    """Each host's capacity, `upper - plan terms`, times 1 - f if it shuts at f = 1, else times f."""
    factor, shuts_on = condition // 2, condition % 2 == 1
    sign = np.where(shuts_on, -1.0, 1.0)
    row, column, value = entries(rows.plan.matrix)
    some = hosts[row]
    products = Products(row[some], factor[row[some]], column[some], (sign[row] * value)[some])
    closed = hosts & ~shuts_on
    matrix = sparse(np.where(closed[row], 0.0, value), row, column, rows.plan.matrix.shape)
    host = np.flatnonzero(hosts)
    return replace(
        rows,
        plan=Terms(matrix, Products.join(rows.plan.products, products)),
        shift=rows.shift + sparse(-sign[host] * rows.upper[host], host, factor[host], rows.shift.shape),
        lower=np.where(hosts, -np.inf, rows.lower),
        upper=np.where(closed, 0.0, rows.upper),
    )
