"""Lower bounds on the worst case that hold for every plan. They leave out the plan's certain costs."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..backends.integral import finished
from ..core.arrays import Columns, Floats
from ..core.problem import Prices, Problem
from ..core.program import Builder, Status
from ..errors import MissingBound
from ..formulations.master import add_copy, add_first_stage, protectable
from ..oracles.context import Context
from ..structure.dual_bounds import price_range

_MOST_WATCHED = 10


def box_floor(problem: Problem) -> float:
    """From the bounds of the columns alone. It is often -inf."""
    parts = [least.sum() for least in _least_costs(problem).values()]
    return float(sum(parts) + np.minimum(problem.cost.shift, 0.0).sum())


def may_be_unbounded(problem: Problem) -> bool:
    return bool(box_floor(problem) + _least(problem.cost.plan, problem.plan).sum() == -np.inf)


def proven_floor(context: Context) -> float:
    """A finite one, or MissingBound: the least that the first scenario can cost, however the plan protects."""
    problem, floor = context.problem, box_floor(context.problem)
    watched = np.flatnonzero(context.first & protectable(problem))
    if len(watched) <= _MOST_WATCHED:
        least = np.inf
        for protected in itertools.product([False, True], repeat=len(watched)):
            scenario = context.first.copy()
            scenario[watched[list(protected)]] = False
            builder = Builder()
            columns = add_first_stage(builder, problem)
            add_copy(builder, problem, columns, scenario)
            builder.add_cost(columns.plan, -problem.cost.plan.base)
            program = builder.build()
            solution = finished(
                context.backend.open(replace(program, columns=program.columns.relaxed())).solve(context.clock)
            )
            least = min(least, -np.inf if solution.status is Status.UNBOUNDED else solution.bound)
        # If no plan survives this scenario, any floor will do. The margin covers the LP's tolerance.
        floor = 0.0 if least == np.inf else max(floor, least - 1e-6 * max(1.0, abs(least)))
    if floor == -np.inf:
        stage, costs = next((stage, costs) for stage, costs in _least_costs(problem).items() if np.isinf(costs).any())
        raise MissingBound(stage, int(np.isinf(costs).argmax()))
    return floor


def _least_costs(problem: Problem) -> dict[str, Floats]:
    cost = problem.cost
    uncertain = Prices(0 * cost.plan.base, cost.plan.by_factor)
    return {"recourse": _least(cost.recourse, problem.recourse), "plan": _least(uncertain, problem.plan)}


def _least(prices: Prices, columns: Columns) -> Floats:
    corners = itertools.product(price_range(prices), (columns.lower, columns.upper))
    return np.min([price * np.where(price == 0, 0.0, bound) for price, bound in corners], axis=0)
