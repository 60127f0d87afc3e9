"""Small programs for the backend tests, and their optima by enumeration."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_lagdual.core.arrays import Columns, Rows
from pyomo_lagdual.core.program import Indicators, Program

INF = np.inf


def floats(*values):
    return np.array(values, float)


def rows_of(matrix, lower=-INF, upper=INF):
    matrix = sp.csr_array(np.array(matrix, float))
    return Rows(matrix, np.full(matrix.shape[0], lower, float), np.full(matrix.shape[0], upper, float))


def program_of(cost, rows=None, lower=0.0, upper=INF, integer=False, offset=0.0, indicators=None):
    rows = Rows.none(len(cost)) if rows is None else rows
    return Program(Columns.of(len(cost), lower, upper, integer), floats(*cost), rows, offset, indicators)


def indicators_of(column, value, rows):
    return Indicators(rows, np.array(column), np.array(value, bool))


def random_rows(rng, count, point):
    """Rows of every sense, most of which hold at the point."""
    matrix = rng.integers(-4, 5, (count, len(point))) * (rng.random((count, len(point))) < 0.6)
    middle, kind = matrix @ point + (rng.random(count) < 0.1) * 7, rng.integers(0, 5, count)
    lower = np.where(np.isin(kind, (0, 4)), -INF, middle - (kind != 2) * rng.integers(0, 4, count))
    upper = np.where(np.isin(kind, (1, 4)), INF, middle + (kind != 2) * rng.integers(0, 4, count))
    return rows_of(matrix, lower, upper)


def random_program(seed, binaries=0, indicators=0, boxed=False):
    """Optimal, infeasible or unbounded, as chance has it. The binaries come first."""
    rng = np.random.default_rng(seed)
    integer = np.arange(binaries + 5) < binaries
    size, far = len(integer), 9 if boxed else INF
    lower = np.where(integer, 0, rng.choice([-far, -2, 0, 0], size))
    upper = np.where(integer, 1, rng.choice([far, 3], size))
    point = rng.integers(0, 2, size)
    switched = None
    if indicators:
        column, value = rng.integers(0, binaries, indicators), rng.integers(0, 2, indicators)
        switched = indicators_of(column, value, random_rows(rng, indicators, rng.integers(0, 2, size)))
    return program_of(rng.integers(-5, 6, size), random_rows(rng, 5, point), lower, upper, integer, 2.5, switched)


def rows_in_force(program, values):
    if not program.indicators:
        return program.rows
    switched = program.indicators
    return Rows.join(program.rows, switched.rows[(values[switched.column] > 0.5) == switched.value])


def optimum(program):
    """One LP for each value of the binaries. Infeasible is inf, and unbounded is -inf."""
    binary, best = program.columns.integer, INF
    for values in itertools.product((0.0, 1.0), repeat=binary.sum()):
        lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
        lower[binary] = upper[binary] = values
        rows = rows_in_force(program, lower)
        matrix, side = np.vstack([rows.matrix.toarray(), -rows.matrix.toarray()]), np.r_[rows.upper, -rows.lower]
        keep = np.isfinite(side)
        # A box far beyond every vertex of these programs spares the oracle from telling unbounded from infeasible.
        bounds = np.c_[np.maximum(lower, -1e7), np.minimum(upper, 1e7)]
        result = linprog(program.cost, matrix[keep], side[keep], bounds=bounds)
        assert result.status in (0, 2)
        if result.status == 0:
            best = min(best, result.fun + program.offset if result.fun > -1e4 else -INF)
    return best


def market_split():
    """A MILP with many points that no solver finishes: six knapsack equations, with a cost for missing each."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    rows = rows_of(np.hstack([weights, np.eye(6), -np.eye(6)]), weights.sum(axis=1) // 2, weights.sum(axis=1) // 2)
    binary = np.arange(62) < 50
    return program_of(~binary, rows, upper=np.where(binary, 1, INF), integer=binary, offset=100)


def knapsack(seed):
    """A knapsack MILP, and its optimum by dynamic programming."""
    rng = np.random.default_rng(seed)
    weight = rng.integers(20, 200, 25)
    profit, capacity = weight + rng.random(25) * 20, weight.sum() // 2
    best = np.zeros(capacity + 1)
    for size, gain in zip(weight, profit):
        best[size:] = np.maximum(best[size:], best[:-size] + gain)
    return program_of(-profit, rows_of([weight], upper=capacity), upper=1, integer=True, offset=500), 500 - best[-1]
