"""Expansion planning on a power grid, against outages."""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_lagdual import enforce_if, mark_recourse, mark_uncertain, set_if

from .grids import Line, day, inflow, power_system

DAYS = "2020-07-06", "2020-01-27", "2020-04-03", "2020-10-27", "2020-08-12", "2020-06-09", "2020-12-23"
SITES = 1, 3, 6, 8, 10, 13, 15, 20
ANNUITY = {"gas": 90, "wind": 120, "pv": 65, "power": 25, "energy": 22}  # k$ a year for each MW or MWh


def generation(days: int = 7, budget: int = 1, growth: float = 1.3, seed: int = 0) -> pyo.ConcreteModel:
    """Plants and storage of any size on RTS-24, for representative days. Plants or corridors fail.

    The cost is in k$ a year. Corridors are a transport model, as is usual in capacity expansion.
    """
    system, profiles = power_system(24, seed), [day(date) for date in DAYS[:days]]
    corridors: dict[str, Line] = {}
    for line in system.lines.values():
        key = f"{line.start}-{line.end}"
        corridors[key] = line._replace(rating=line.rating + (corridors[key].rating if key in corridors else 0))
    plants: dict[str, Any] = {}
    for unit in system.units.values():
        key = f"{unit.bus}:{unit.most:.0f}"
        plants[key] = unit._replace(most=unit.most + (plants[key].most if key in plants else 0))

    m = pyo.ConcreteModel()
    members = SITES, system.load, corridors, plants, [(d, t) for d in range(days) for t in range(24)]
    m.sites, m.buses, m.corridors, m.plants, m.hours = (pyo.Set(initialize=list(them)) for them in members)
    m.size = pyo.Var(list(ANNUITY), m.sites, bounds=(0, 3000))
    m.nature = n = pyo.Block()
    n.plant_out, n.corridor_out = pyo.Var(m.plants, domain=pyo.Binary), pyo.Var(m.corridors, domain=pyo.Binary)
    n.budget = pyo.Constraint(expr=sum(n.plant_out.values()) + sum(n.corridor_out.values()) <= budget)
    m.dispatch = r = pyo.Block()
    r.power, r.shed = (pyo.Var(them, m.hours, domain=pyo.NonNegativeReals) for them in (m.plants, m.buses))
    r.gas, r.green, r.store, r.draw, r.level = (pyo.Var(m.sites, m.hours, bounds=(0, None)) for _ in range(5))
    r.flow = pyo.Var(m.corridors, m.hours)

    @r.Constraint(m.plants, m.hours)
    def plant_limit(r, p, d, t):
        return r.power[p, d, t] <= plants[p].most * (1 - n.plant_out[p])

    @r.Constraint(m.corridors, m.hours, [1, -1])
    def corridor_limit(r, c, d, t, sign):
        return sign * r.flow[c, d, t] <= corridors[c].rating * (1 - n.corridor_out[c])

    r.gas_limit = pyo.Constraint(m.sites, m.hours, rule=lambda r, s, d, t: r.gas[s, d, t] <= m.size["gas", s])

    @r.Constraint(m.sites, m.hours)
    def weather(r, s, d, t):
        return r.green[s, d, t] <= profiles[d].wind[s % 3][t] * m.size["wind", s] + profiles[d].sun[t] * m.size["pv", s]

    @r.Constraint(m.sites, m.hours)
    def converter(r, s, d, t):
        return r.store[s, d, t] + r.draw[s, d, t] <= m.size["power", s]

    r.full = pyo.Constraint(m.sites, m.hours, rule=lambda r, s, d, t: r.level[s, d, t] <= m.size["energy", s])

    @r.Constraint(m.sites, m.hours)
    def storage(r, s, d, t):
        return r.level[s, d, t] == r.level[s, d, (t - 1) % 24] + 0.92 * r.store[s, d, t] - r.draw[s, d, t] / 0.92

    @r.Constraint(m.buses, m.hours)
    def balance(r, b, d, t):
        new = r.gas[b, d, t] + r.green[b, d, t] + r.draw[b, d, t] - r.store[b, d, t] if b in SITES else 0
        old = sum(r.power[p, d, t] for p, plant in plants.items() if plant.bus == b)
        demand = growth * system.load[b] * profiles[d].load[t]
        return new + old + r.shed[b, d, t] + inflow(corridors, b, r.flow, d, t) == demand

    running = sum(plants[p].price * r.power[p, d, t] for p, d, t in r.power)
    running += 45 * sum(r.gas.values()) + 5000 * sum(r.shed.values())
    m.cost = pyo.Objective(expr=sum(ANNUITY[kind] * m.size[kind, s] for kind, s in m.size) + 0.365 / days * running)
    mark_uncertain(n)
    mark_recourse(r)
    return m


def transmission(
    buses: int = 24, budget: int = 1, growth: float = 3.0, copies: int = 2, strict: bool = False, seed: int = 0
) -> pyo.ConcreteModel:
    """New circuits in the disjunctive DC model, with loads and generation scaled up. Any circuit may fail.

    The cost is in $/h. With `strict`, no load may be shed and only the circuits cost anything.
    """
    system = power_system(buses, seed)
    corridors = {(line.start, line.end): line for line in system.lines.values()}
    new = {1000 * (copy + 1) + i: line for i, line in enumerate(corridors.values()) for copy in range(copies)}
    lines, units, load = system.lines | new, system.units, system.load

    m = pyo.ConcreteModel()
    m.build = pyo.Var(list(new), domain=pyo.Binary)
    m.in_order = pyo.Constraint([e for e in new if e >= 2000], rule=lambda m, e: m.build[e] <= m.build[e - 1000])
    m.nature = n = pyo.Block()
    n.out = pyo.Var(list(lines), domain=pyo.Binary)
    n.budget = pyo.Constraint(expr=sum(n.out.values()) <= budget)
    m.dispatch = r = pyo.Block()
    r.power = pyo.Var(list(units), bounds=lambda r, g: (0, growth * units[g].most))
    r.angle = pyo.Var(list(load), bounds=(-math.pi / 4, math.pi / 4))
    r.flow = pyo.Var(list(lines), bounds=lambda r, e: (-lines[e].rating, lines[e].rating))
    r.shed = pyo.Var(list(load), bounds=lambda r, b: (0, 0 if strict else growth * load[b]))
    r.built = pyo.Constraint(list(new), [1, -1], rule=lambda r, e, sign: sign * r.flow[e] <= new[e].rating * m.build[e])

    @r.Constraint(list(load))
    def balance(r, b):
        made = sum(r.power[g] for g, unit in units.items() if unit.bus == b)
        return made + r.shed[b] + inflow(lines, b, r.flow) == growth * load[b]

    def mismatch(e: int) -> Any:
        return r.flow[e] - lines[e].susceptance * (r.angle[lines[e].start] - r.angle[lines[e].end])

    r.ohm = pyo.Constraint(list(system.lines), rule=lambda r, e: mismatch(e) == 0)

    @r.Constraint(list(new), [1, -1])
    def ohm_if_built(r, e, sign):
        return sign * mismatch(e) <= math.pi / 2 * new[e].susceptance * (1 - m.build[e])

    running = 0 if strict else sum(units[g].price * r.power[g] for g in units) + 1000 * sum(r.shed.values())
    m.cost = pyo.Objective(expr=sum((500 + 1e6 / new[e].susceptance) * m.build[e] for e in new) + running)
    mark_uncertain(n)
    mark_recourse(r)
    set_if(r.flow, 0, n.out)
    enforce_if(r.ohm, lambda e: n.out[e], 0)
    enforce_if(r.ohm_if_built, lambda e, sign: n.out[e], 0)
    return m
