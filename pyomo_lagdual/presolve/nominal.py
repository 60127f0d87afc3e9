"""`nominal_weight` as a plain worst case."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns, Rows, widened
from ..core.problem import Cost, Problem, Terms
from ..formulations.products import padded


def weigh_nominal(problem: Problem, weight: float) -> Problem:
    """The weighted objective as a plain worst case: the response to the nominal scenario joins the end of the plan."""
    if not weight:
        return problem
    rows, cost, old = problem.rows, problem.cost, len(problem.plan)
    factors = problem.uncertainty.factors(np.zeros(problem.uncertainty.events, bool))
    width = old + len(problem.recourse)
    matrix = widened(rows.plan.at(factors), width) + widened(rows.recourse.at(factors), width, old)
    worst = cost.times(1 - weight)
    plan_prices = replace(worst.plan, base=worst.plan.base + weight * cost.plan.at(factors))
    constant = cost.constant + weight * float(cost.shift @ factors)
    return replace(
        problem,
        plan=Columns.join(problem.plan, problem.recourse),
        plan_rows=Rows.join(problem.plan_rows, Rows(matrix, *rows.sides(factors))),
        rows=replace(rows, plan=Terms(widened(rows.plan.matrix, width), rows.plan.products)),
        cost=Cost(constant, worst.shift, padded(plan_prices, weight * cost.recourse.at(factors)), worst.recourse),
        protection=widened(problem.protection, width),
    )
