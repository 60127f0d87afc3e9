"""Problems over the same columns as a compiled one, so that its names fit their answers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns, Floats, Rows
from ..core.problem import Prices, Problem
from ..core.program import dense_row
from ..core.settings import Settings
from ..engine.preparation import Prepared


def with_plan_fixed(problem: Problem, plan: Floats) -> Problem:
    """The plan has been checked, so its rows go: they would judge its round-off again, and more strictly.

    Its cost becomes a constant, since a price that decides nothing must not set the scale of the others.
    """
    cost = problem.cost
    constant, shift = cost.constant + float(cost.plan.base @ plan), cost.shift + cost.plan.by_factor @ plan
    cost = replace(cost, constant=constant, shift=shift, plan=Prices.certain(np.zeros(len(plan)), len(shift)))
    return replace(problem, plan=Columns(plan, plan, problem.plan.integer), plan_rows=Rows.none(len(plan)), cost=cost)


def prepared_to_respond(problem: Problem, plan: Floats) -> Prepared:
    """For the plan's responses to scenarios that may lie outside the set, on which presolve must then not rely."""
    old, every = problem.uncertainty, np.ones(problem.uncertainty.events, bool)
    anything = replace(old, forced=~every, allowed=every, rows=Rows.none(old.size))
    return Prepared(replace(with_plan_fixed(problem, plan), uncertainty=anything), Settings())


def with_cost_limit(problem: Problem, limit: float) -> Problem:
    """With one more recourse row: `cost(plan, response, scenario) <= limit`."""
    cost = problem.cost
    terms = cost.plan.as_row(), cost.recourse.as_row()
    rows = problem.rows.extended(*terms, -np.inf, limit - cost.constant, shift=dense_row(cost.shift))
    return replace(problem, rows=rows)
