"""Solving a MILP so that its integers are whole, and its other columns agree with them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns
from ..core.clock import Clock, Stopped
from ..core.program import Solution, Status
from ..core.tolerances import ROUNDOFF, TIGHT
from .base import EXACT, Goal, Session


def solve_integral(session: Session, columns: Columns, clock: Clock, goal: Goal = EXACT) -> Solution:
    """Behind a large coefficient, an "integer" of 1e-9 buys real capacity. Round it, and branch if that costs."""
    solution = session.solve(clock, goal)
    if solution.status is not Status.OPTIMAL or not columns.integer.any():
        return solution
    index = np.flatnonzero(columns.integer)
    whole = solution.values[index].round()
    leak = np.abs(solution.values[index] - whole) * (columns.lower < columns.upper)[index]
    if leak.max() <= ROUNDOFF:
        return _rounded(solution, columns)
    session.set_bounds(index, whole, whole)
    try:
        fixed = session.solve(clock, goal)
    finally:
        session.set_bounds(index, columns.lower[index], columns.upper[index])
    if fixed.status is Status.STOPPED:
        return Solution(Status.STOPPED, bound=solution.bound)
    if fixed.objective <= solution.objective + max(goal.abs_gap, max(goal.rel_gap, TIGHT) * abs(solution.objective)):
        return _rounded(replace(fixed, bound=min(solution.bound, fixed.objective)), columns)

    column, value = index[[leak.argmax()]], whole[leak.argmax()]
    parts = []
    for low, high in (value, value), (-np.inf, value - 1), (value + 1, np.inf):
        lower, upper = columns.lower.copy(), columns.upper.copy()
        lower[column], upper[column] = np.maximum(lower[column], low), np.minimum(upper[column], high)
        if lower[column] <= upper[column]:
            session.set_bounds(column, lower[column], upper[column])
            try:
                parts.append(solve_integral(session, Columns(lower, upper, columns.integer), clock, goal))
            finally:
                session.set_bounds(column, columns.lower[column], columns.upper[column])
    if any(part.status is Status.STOPPED for part in parts):
        return Solution(Status.STOPPED, bound=solution.bound)
    return replace(min(parts, key=lambda part: part.objective), bound=min(part.bound for part in parts))


def finished(solution: Solution) -> Solution:
    if solution.status is Status.STOPPED:
        raise Stopped
    return solution


def _rounded(solution: Solution, columns: Columns) -> Solution:
    return replace(solution, values=np.where(columns.integer, solution.values.round() + 0.0, solution.values))
