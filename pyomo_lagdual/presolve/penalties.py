"""Costs that dwarf the others, such as a penalty of 1e9.

A solver lets a column pass its bound by its tolerance. At such a price that outweighs an ordinary cost, and the
bounds of MILPs come out wrong in either direction.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Columns, Floats, Ints, entries, largest
from ..core.problem import Prices, Problem

_WIDEST, _CAP = 4e6, 2.0**17  # both in multiples of the smallest cost
_LEAK = 1e-7


def cost_doubt(problem: Problem) -> float:
    """How far the bound of a master may be off; 0 if no cost dwarfs another."""
    sizes = _sizes(problem)
    return float(_LEAK * sizes.max()) if len(sizes) and sizes.max() > _WIDEST * sizes.min() else 0.0


def smallest_cost(problem: Problem) -> float:
    """Of a scaled problem. It is below 1 only if the largest cost has set the unit."""
    return float(_sizes(problem).min(initial=1.0))


def with_capped_penalties(problem: Problem) -> Problem:
    """A relaxation. It has the same optimum if the penalties deter even at the cap."""
    cost, cap = problem.cost, _CAP * _sizes(problem).min()

    def capped(prices: Prices, columns: Columns) -> Prices:
        base = np.where(columns.lower >= 0, prices.base.clip(max=cap), prices.base)
        return replace(prices, base=np.where(columns.upper <= 0, base.clip(min=-cap), base))

    plan, recourse = capped(cost.plan, problem.plan), capped(cost.recourse, problem.recourse)
    shift = cost.shift.clip(max=cap) if problem.protection.nnz else cost.shift
    return replace(problem, cost=replace(cost, shift=shift, plan=plan, recourse=recourse))


def dearest_rows(problem: Problem, count: int = 5) -> Ints:
    """The recourse rows that hold the columns of the largest cost."""
    row, column, _ = entries(problem.rows.recourse.matrix)
    prices = problem.cost.recourse
    price = largest(prices.by_factor.indices, np.abs(prices.by_factor.data), len(prices.base)) + np.abs(prices.base)
    dearest = largest(row, price[column], len(problem.rows))
    return np.flatnonzero(dearest >= dearest.max(initial=0.0) / 10)[:count]


def _sizes(problem: Problem) -> Floats:
    stages = problem.cost.plan, problem.cost.recourse
    parts = [part for stage in stages for part in (stage.base, stage.by_factor.data)]
    if problem.protection.nnz:  # then an event's own cost multiplies a column of the master too
        parts.append(problem.cost.shift)
    sizes = np.abs(np.concatenate(parts))
    return sizes[sizes > 1e-14 * sizes.max(initial=0.0)]
