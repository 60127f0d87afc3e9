"""Plans that need no master: doing nothing, filling in free choices, and leaving the recourse the most room.

Each satisfies the first stage, and is None where the solver finds no such plan. None is known to survive.
"""

from __future__ import annotations

import numpy as np

from ..backends.base import Goal, Tuning
from ..backends.integral import finished
from ..core.arrays import Columns, Floats, entries, sums
from ..core.program import Program, Status
from ..core.tolerances import TIGHT
from ..core.trace import trace
from ..oracles.context import Context

_MOST_GENEROUS = 1e4  # times the largest value of a known plan
_ROUGHLY = Goal(rel_gap=0.05, whole=True)  # a plan that is only a guess needs no finer gap


def idle_plan(context: Context) -> Floats | None:
    """Every column as near to 0 as its bounds allow."""
    columns = context.problem.plan
    plan = np.clip(0.0, columns.lower, columns.upper) + 0.0
    whole = not (plan[columns.integer] % 1).any()
    if not whole or not context.problem.admits(plan):
        return None
    trace("plan: idle")
    return plan


def filled_plan(context: Context, plan: Floats) -> Floats | None:
    """The plan with its spare budgets spent on bounded columns that cost nothing and only ease rows."""
    problem = context.problem
    columns = problem.plan
    easing, hindering = _effects(context)
    direction = (easing > 0) * (hindering == 0) - 1.0 * (hindering > 0) * (easing == 0)
    end = np.where(direction > 0, columns.upper, columns.lower)
    free = (direction != 0) & (direction * problem.cost.plan.base <= 0) & np.isfinite(end) & (end != plan)
    if not free.any():
        return None
    trace("plan: filled")
    end = np.where(free, end, plan)
    return _furthest(context, direction * free, np.minimum(plan, end), np.maximum(plan, end))


def generous_plan(context: Context, plan: Floats | None, factor: float) -> Floats | None:
    """Each column goes the way that eases most of its rows, by up to `factor` times the largest value in `plan`."""
    columns = context.problem.plan
    if factor > _MOST_GENEROUS:
        return None
    plan = np.clip(0.0, columns.lower, columns.upper) if plan is None else plan
    easing, hindering = _effects(context)
    direction = np.sign(easing - hindering)
    direction[context.problem.protection.indices] = 1.0
    reach = np.where(direction != 0, np.ceil(factor * np.abs(plan[direction != 0]).max(initial=1.0)), np.inf)
    trace("plan: generous")
    lower = np.maximum(columns.lower, plan - reach)
    return _furthest(context, direction, lower, np.minimum(columns.upper, plan + reach))


def _effects(context: Context) -> tuple[Floats, Floats]:
    """For each column, the sides of recourse rows that its rise eases, and those that it tightens."""
    problem = context.problem
    rows = problem.rows
    width = len(problem.plan)
    row, column, value = entries(rows.plan.at(problem.uncertainty.factors(context.first)))
    has_lower = np.isfinite(rows.lower[row])
    has_upper = np.isfinite(rows.upper[row])
    easing = sums(column, np.where(value > 0, has_lower, has_upper), width)
    easing[problem.protection.indices] += 1
    return easing, sums(column, np.where(value > 0, has_upper, has_lower), width)


def _furthest(context: Context, direction: Floats, lower: Floats, upper: Floats) -> Floats | None:
    problem = context.problem
    cost = -direction / np.maximum(upper - lower, 1.0)
    program = Program(Columns(lower, upper, problem.plan.integer), cost, problem.plan_rows)
    solution = finished(context.backend.open(program, Tuning(TIGHT)).solve(context.meter, _ROUGHLY))
    return solution.values + 0.0 if solution.status is Status.OPTIMAL else None
