"""Problems over the same columns as a compiled one, so that its names fit their answers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns, Floats, Rows, entries, stacked
from ..core.problem import Prices, Problem, Products, RecourseRows, Terms
from ..core.program import dense_row


def with_plan_fixed(problem: Problem, plan: Floats) -> Problem:
    """The plan has been checked, so its rows go: they would judge its round-off again, and more strictly.

    Its cost becomes a constant, since a price that decides nothing must not set the scale of the others.
    """
    cost = problem.cost
    constant, shift = cost.constant + float(cost.plan.base @ plan), cost.shift + cost.plan.by_factor @ plan
    cost = replace(cost, constant=constant, shift=shift, plan=Prices.certain(np.zeros(len(plan)), len(shift)))
    return replace(problem, plan=Columns(plan, plan, problem.plan.integer), plan_rows=Rows.none(len(plan)), cost=cost)


def with_any_scenario(problem: Problem) -> Problem:
    """For responses to scenarios that may lie outside the set, on which presolve must then not rely."""
    old, every = problem.uncertainty, np.ones(problem.uncertainty.events, bool)
    return replace(problem, uncertainty=replace(old, forced=~every, allowed=every, rows=Rows.none(old.size)))


def with_cost_limit(problem: Problem, limit: float) -> Problem:
    """With one more recourse row: `cost(plan, response, scenario) <= limit`."""
    rows, cost = problem.rows, problem.cost

    def extended(terms: Terms, prices: Prices) -> Terms:
        factor, column, value = entries(prices.by_factor)
        products = Products(np.full(len(value), len(rows)), factor, column, value)
        return Terms(stacked(terms.matrix, dense_row(prices.base)), Products.join(terms.products, products))

    limited = RecourseRows(
        extended(rows.plan, cost.plan),
        extended(rows.recourse, cost.recourse),
        stacked(rows.shift, dense_row(cost.shift)),
        np.append(rows.lower, -np.inf),
        np.append(rows.upper, limit - cost.constant),
        np.append(rows.switch, -1),
        np.append(rows.switch_on, True),
    )
    return replace(problem, rows=limited)
