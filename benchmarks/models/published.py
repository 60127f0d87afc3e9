"""Three problems with integer recourse for which others have published instances and optima."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_lagdual import mark_recourse, mark_uncertain


def critical_node(path: Path) -> pyo.ConcreteModel:
    """Vaccinate nodes of a graph, be attacked, protect others, and count the nodes that the infection spares."""
    data = json.loads(path.read_bytes())
    nodes, arcs = range(1, data["nodes"] + 1), [arc for u, v in data["edges"] for arc in ((u, v), (v, u))]
    m = pyo.ConcreteModel()
    m.vaccinate, m.attack, m.protect = (pyo.Var(nodes, domain=pyo.Binary) for _ in range(3))
    m.saved = pyo.Var(nodes, bounds=(0, 1))
    m.vaccines = pyo.Constraint(expr=sum(m.vaccinate.values()) <= data["omega"])
    m.protections = pyo.Constraint(expr=sum(m.protect.values()) <= data["lambda"])
    m.hit = pyo.Constraint(nodes, rule=lambda m, v: m.saved[v] <= 1 + m.vaccinate[v] - m.attack[v])
    m.spread = pyo.Constraint(arcs, rule=lambda m, u, v: m.saved[v] <= m.saved[u] + m.protect[v] + m.vaccinate[v])
    m.total = pyo.Objective(expr=sum(m.saved.values()), sense=pyo.maximize)
    mark_uncertain(m.attack, budget=data["phi"])
    mark_recourse(m.protect, m.saved)
    return m


def knapsack_interdiction(path: Path) -> pyo.ConcreteModel:
    """Items are removed under a weighted budget, and the best of the rest are packed. There is no plan."""
    lines = path.read_text(encoding="utf-8").splitlines()[:6]
    (count,), (room,), (budget,), weight, price, profit = ([int(word) for word in line.split()] for line in lines)
    m, items = pyo.ConcreteModel(), range(count)
    m.removed, m.pack = pyo.Var(items, domain=pyo.Binary), pyo.Var(items, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(price[i] * m.removed[i] for i in items) <= budget)
    m.room = pyo.Constraint(expr=sum(weight[i] * m.pack[i] for i in items) <= room)
    m.present = pyo.Constraint(items, rule=lambda m, i: m.pack[i] <= 1 - m.removed[i])
    m.profit = pyo.Objective(expr=sum(profit[i] * m.pack[i] for i in items), sense=pyo.maximize)
    mark_uncertain(m.removed, m.budget)
    mark_recourse(m.pack)
    return m


def single_sourcing(path: Path, budget: int) -> pyo.ConcreteModel:
    """Sites are opened and disrupted, and then each customer is served by one site or by none.

    The revenue, four times a customer's median unit cost, is inferred from the published values.
    """
    numbers = np.array(path.read_text(encoding="utf-8").split(), float)
    n, k = map(int, numbers[:2])
    per_site, demand, freight = np.split(numbers[2:], [2 * n, 2 * n + k])
    (fixed, capacity), freight = per_site.reshape(n, 2).T, freight.reshape(n, k)
    margin = freight - 4 * np.sort(freight, axis=0)[n // 2]
    m, sites, customers = pyo.ConcreteModel(), range(n), range(k)
    m.open, m.down = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, domain=pyo.Binary)
    m.assign = pyo.Var(sites, customers, domain=pyo.Binary)
    m.once = pyo.Constraint(customers, rule=lambda m, j: sum(m.assign[i, j] for i in sites) <= 1)

    @m.Constraint(sites)
    def room(m, i):
        return sum(demand[j] * m.assign[i, j] for j in customers) <= capacity[i] * m.open[i] * (1 - m.down[i])

    serving = sum(demand[j] * margin[i, j] * m.assign[i, j] for i, j in m.assign)
    m.cost = pyo.Objective(expr=sum(fixed[i] * m.open[i] for i in sites) + serving)
    mark_uncertain(m.down, budget=budget)
    mark_recourse(m.assign)
    return m
