"""Unit commitment for a day: commit now, and dispatch once the loads or the outages are known."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pyomo_lagdual import enforce_if, mark_recourse, mark_uncertain, set_if

from .grids import PowerSystem, add_commitment, day, power_system

LOST_LOAD_PRICE = 5000


def uncertain_loads(
    buses: int = 24, hours: int = 24, budget: int = 3, hourly: bool = True, deviation: float = 0.1, seed: int = 0
) -> pyo.ConcreteModel:
    """After Bertsimas et al. (2013): loads deviate up or down, under a budget for each hour or for the day."""
    system = power_system(buses, seed)
    m, loaded = _horizon(system, hours), [bus for bus, load in system.load.items() if load > 0]
    m.nature = n = pyo.Block()
    n.up, n.down = (pyo.Var(loaded, m.hours, domain=pyo.Binary) for _ in range(2))
    n.one_way = pyo.Constraint(loaded, m.hours, rule=lambda n, b, t: n.up[b, t] + n.down[b, t] <= 1)
    if hourly:
        n.budget = pyo.Constraint(m.hours, rule=lambda n, t: sum(n.up[b, t] + n.down[b, t] for b in loaded) <= budget)
    else:
        n.budget = pyo.Constraint(expr=sum(n.up.values()) + sum(n.down.values()) <= budget)
    _add_dispatch(m, system, lambda b, t: 1 + deviation * (n.up[b, t] - n.down[b, t]) if b in loaded else 0, None)
    for t in m.hours:
        m.dispatch.angle[m.buses.first(), t].fix(0)
    mark_uncertain(n)
    return m


def outages(buses: int = 24, hours: int = 24, budget: int = 1, seed: int = 0) -> pyo.ConcreteModel:
    """N-k security: units or lines are lost for the whole day."""
    system = power_system(buses, seed)
    m = _horizon(system, hours)
    m.nature = n = pyo.Block()
    n.unit_out, n.line_out = pyo.Var(m.units, domain=pyo.Binary), pyo.Var(m.lines, domain=pyo.Binary)
    n.budget = pyo.Constraint(expr=sum(n.unit_out.values()) + sum(n.line_out.values()) <= budget)
    _add_dispatch(m, system, lambda b, t: 1, (-math.pi / 2, math.pi / 2))
    mark_uncertain(n)
    set_if(m.dispatch.power, 0, lambda g, t: n.unit_out[g])
    enforce_if(m.dispatch.least, lambda g, t: n.unit_out[g], 0)
    set_if(m.dispatch.flow, 0, lambda e, t: n.line_out[e])
    enforce_if(m.dispatch.ohm, lambda e, t: n.line_out[e], 0)
    return m


def _horizon(system: PowerSystem, hours: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    members = range(hours), system.units, system.load, system.lines
    m.hours, m.units, m.buses, m.lines = (pyo.Set(initialize=list(them)) for them in members)
    m.fixed_cost = pyo.Expression(expr=add_commitment(m, system.units))
    return m


def _add_dispatch(
    m: pyo.ConcreteModel, system: PowerSystem, factor: Callable[[int, int], Any], angles: tuple[float, float] | None
) -> None:
    """The recourse and the objective. `factor` multiplies the forecast load of a bus in an hour."""
    units, lines, shape = system.units, system.lines, 0.9 * day("2020-07-06").load
    m.dispatch = r = pyo.Block()
    r.power = pyo.Var(m.units, m.hours, domain=pyo.NonNegativeReals)
    r.angle = pyo.Var(m.buses, m.hours, bounds=angles)
    r.flow = pyo.Var(m.lines, m.hours, bounds=lambda r, e, t: (-lines[e].rating, lines[e].rating))
    r.shed, r.spill = (pyo.Var(m.buses, m.hours, domain=pyo.NonNegativeReals) for _ in range(2))
    r.most = pyo.Constraint(m.units, m.hours, rule=lambda r, g, t: r.power[g, t] <= units[g].most * m.on[g, t])
    r.least = pyo.Constraint(m.units, m.hours, rule=lambda r, g, t: r.power[g, t] >= units[g].least * m.on[g, t])
    jump = {g: max(unit.least, unit.ramp) for g, unit in units.items()}

    @r.Constraint(m.units, range(1, len(m.hours)))
    def ramp_up(r, g, t):
        return r.power[g, t] - r.power[g, t - 1] <= units[g].ramp * m.on[g, t - 1] + jump[g] * m.start[g, t]

    @r.Constraint(m.units, range(1, len(m.hours)))
    def ramp_down(r, g, t):
        return r.power[g, t - 1] - r.power[g, t] <= units[g].ramp * m.on[g, t] + jump[g] * m.stop[g, t]

    @r.Constraint(m.lines, m.hours)
    def ohm(r, e, t):
        return r.flow[e, t] == lines[e].susceptance * (r.angle[lines[e].start, t] - r.angle[lines[e].end, t])

    @r.Constraint(m.buses, m.hours)
    def balance(r, b, t):
        supply = system.supply(b, r.power, r.flow, t) + r.shed[b, t] - r.spill[b, t]
        return supply == system.load[b] * shape[t] * factor(b, t)

    fuel = sum(units[g].price * r.power[g, t] for g, t in r.power)
    m.cost = pyo.Objective(expr=m.fixed_cost + fuel + LOST_LOAD_PRICE * (sum(r.shed.values()) + sum(r.spill.values())))
    mark_recourse(r)
