"""Models of any size, for measuring growth and overruns."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from pyomo_lagdual import mark_recourse, mark_uncertain


def supply_network(depots: int, customers: int, reach: int, seed: int = 0) -> pyo.ConcreteModel:
    """Stock depots, lose up to two, then serve each customer from the `reach` nearest or pay for the shortage.

    It has one event a depot, and about 2 * customers * reach nonzeros.
    """
    rng = np.random.RandomState(seed)
    depot_at, customer_at = rng.rand(depots, 2), rng.rand(customers, 2)
    demand = rng.randint(1, 20, customers).tolist()
    distance, sources, served = {}, [], [[] for _ in range(depots)]
    for c in range(customers):
        away = np.hypot(*(depot_at - customer_at[c]).T)
        sources.append(np.argsort(away)[:reach].tolist())
        for d in sources[c]:
            distance[d, c] = float(away[d])
            served[d].append(c)

    m = pyo.ConcreteModel()
    m.stock = pyo.Var(range(depots), domain=pyo.NonNegativeReals)
    m.down = pyo.Var(range(depots), domain=pyo.Binary)
    m.ship = pyo.Var(list(distance), domain=pyo.NonNegativeReals)
    m.short = pyo.Var(range(customers), domain=pyo.NonNegativeReals)

    @m.Constraint(range(customers))
    def serve(_, c):
        return sum(m.ship[d, c] for d in sources[c]) + m.short[c] >= demand[c]

    @m.Constraint([d for d in range(depots) if served[d]])
    def supply(_, d):
        return sum(m.ship[d, c] for c in served[d]) <= m.stock[d] * (1 - m.down[d])

    shipping = sum(10 * length * m.ship[arc] for arc, length in distance.items())
    m.cost = pyo.Objective(expr=sum(m.stock.values()) + shipping + 30 * sum(m.short.values()))
    mark_uncertain(m.down, budget=2)
    mark_recourse(m.ship, m.short)
    return m


def units(count: int) -> pyo.ConcreteModel:
    """One demand row, and units that are each built or not. Up to two of them fail."""
    rng, members = np.random.RandomState(0), range(count)
    size, fixed, price = (rng.randint(low, high, count).tolist() for low, high in [(5, 20), (20, 60), (1, 6)])
    m = pyo.ConcreteModel()
    m.build, m.down = pyo.Var(members, domain=pyo.Binary), pyo.Var(members, domain=pyo.Binary)
    m.make, m.short = pyo.Var(members, domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.NonNegativeReals)
    m.room = pyo.Constraint(members, rule=lambda m, i: m.make[i] <= size[i] * m.build[i] * (1 - m.down[i]))
    m.demand = pyo.Constraint(expr=sum(m.make.values()) + m.short >= sum(size) // 2)
    m.cost = pyo.Objective(expr=sum(fixed[i] * m.build[i] + price[i] * m.make[i] for i in members) + 100 * m.short)
    mark_uncertain(m.down, budget=2)
    mark_recourse(m.make, m.short)
    return m
