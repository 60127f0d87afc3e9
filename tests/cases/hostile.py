"""Marked models whose numbers or spelling defeat a solver that trusts its tolerances."""

import itertools
import json
import math
from pathlib import Path

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from benchmarks.models import build
from pyomo_lagdual import enforce_if, mark_recourse, mark_uncertain, protect, set_if

HERE, LINES = Path(__file__).resolve().parent, ["a", "b"]


def plants(bound=None, capacity=60, penalty=20, demand=100):
    m, sites = pyo.ConcreteModel(), range(4)
    m.build, m.down = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, domain=pyo.Binary)
    m.make, m.short = pyo.Var(sites, bounds=(0, bound)), pyo.Var(bounds=(0, None if penalty else 0))
    m.room = pyo.Constraint(sites, rule=lambda m, i: m.make[i] <= capacity * m.build[i] * (1 - m.down[i]))
    m.meet = pyo.Constraint(expr=sum(m.make.values()) + m.short >= demand)
    m.cost = pyo.Objective(expr=sum(50 * m.build[i] + (1 + i) * m.make[i] for i in sites) + penalty * m.short)
    mark_uncertain(m.down, budget=1)
    mark_recourse(m.make, m.short)
    return m


def capacities(bound, sold=10, noise=0.0):
    """The only real quantity is in a first-stage row. The noise only loosens rows."""
    m, sites = pyo.ConcreteModel(), range(4)
    m.sold, m.size = pyo.Var(bounds=(0, None)), pyo.Var(sites, bounds=(0, None))
    m.promise = pyo.Constraint(expr=m.sold >= sold)
    m.down, m.make, m.short = (
        pyo.Var(sites, domain=pyo.Binary),
        pyo.Var(sites, bounds=(0, bound)),
        pyo.Var(bounds=(0, bound)),
    )
    m.room = pyo.Constraint(
        sites, rule=lambda m, i: m.make[i] - noise * m.make[(i + 1) % 4] <= m.size[i] * (1 - m.down[i])
    )
    m.meet = pyo.Constraint(expr=sum(m.make.values()) + m.short >= m.sold)
    m.cost = pyo.Objective(expr=sum(5 * m.size[i] + (1 + i) * m.make[i] for i in sites) + 100 * m.short)
    mark_uncertain(m.down, budget=1)
    mark_recourse(m.make, m.short)
    return m


def roundoff(noise=1e-16):
    m, sites = pyo.ConcreteModel(), range(3)
    m.size, m.make, m.short = pyo.Var(sites, bounds=(0, 100)), pyo.Var(sites, bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.down = pyo.Var(sites, domain=pyo.Binary)
    m.room = pyo.Constraint(
        sites, rule=lambda m, i: m.make[i] - (noise * m.make[i + 1] if i < 2 else 0) <= m.size[i] * (1 - m.down[i])
    )
    m.meet = pyo.Constraint(expr=sum(m.make.values()) + m.short == 100)
    m.cost = pyo.Objective(expr=sum(5 * m.size[i] + (1 + i) * m.make[i] for i in sites) + 20 * m.short)
    mark_uncertain(m.down, budget=1)
    mark_recourse(m.make, m.short)
    return m


def grid(lines, load, angle=1e6):
    """No reference bus, and angle bounds that never bind."""
    m, arcs, buses = pyo.ConcreteModel(), range(len(lines)), range(len(load))
    m.angle, m.flow = pyo.Var(buses, bounds=(-angle, angle)), pyo.Var(arcs, bounds=(-100, 100))
    m.make, m.shed = pyo.Var(bounds=(0, 500)), pyo.Var(buses, bounds=lambda m, b: (0, load[b]))
    m.out, m.harden = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(arcs, domain=pyo.Binary)
    m.ohm = pyo.Constraint(
        arcs, rule=lambda m, e: m.flow[e] == (m.angle[lines[e][0]] - m.angle[lines[e][1]]) / lines[e][2]
    )

    @m.Constraint(buses)
    def balance(m, b):
        inflow = sum(m.flow[e] * ((lines[e][1] == b) - (lines[e][0] == b)) for e in arcs)
        return (m.make if b == 0 else 0) + m.shed[b] + inflow == load[b]

    m.crews = pyo.Constraint(expr=sum(m.harden.values()) <= 1)
    m.cost = pyo.Objective(expr=20 * m.make + 1e4 * sum(m.shed.values()))
    mark_uncertain(m.out, budget=1)
    mark_recourse(m.angle, m.flow, m.make, m.shed)
    enforce_if(m.ohm, m.out, 0)
    set_if(m.flow, 0, m.out)
    protect(m.out, m.harden)
    return m


def priced_events(data):
    """Nature pays for each event, at prices that the plan sets: ordinary numbers, default options."""
    m = build("facility/F10_C10/2", data)
    events = list(m.nature.hit.values())
    m.price = pyo.Var(range(len(events)), bounds=(0, None))
    (cost,) = m.component_data_objects(pyo.Objective, active=True)
    cost.expr += sum(m.price[j] * (0.05 - event) for j, event in enumerate(events))
    return m


def from_file(name):
    """Columns are [lower, upper, cost, integer]. A term is [coefficient, name, ...], the product of the named Vars."""
    data, m = json.loads((HERE / name).read_text()), pyo.ConcreteModel()
    for stage, columns in data["columns"].items():
        m.add_component(stage, pyo.Var(range(len(columns))))
        for var, (lower, upper, _, integer) in zip(m.component(stage).values(), columns):
            var.bounds, var.domain = (lower, upper), pyo.Integers if integer else pyo.Reals
    m.event, m.rows, m.possible = (
        pyo.Var(range(data["events"]), domain=pyo.Binary),
        pyo.ConstraintList(),
        pyo.ConstraintList(),
    )

    def total(terms):
        return sum(c * math.prod(map(m.find_component, names)) for c, *names in terms)

    for key, rows in ("rows", m.rows), ("set", m.possible):
        for lower, upper, terms in data[key]:
            rows.add((lower, total(terms), upper))
    certain = sum(
        c[2] * m.component(stage)[j] for stage, columns in data["columns"].items() for j, c in enumerate(columns)
    )
    m.cost = pyo.Objective(expr=certain + total(data["costs"]))
    mark_uncertain(m.event, m.possible, budget=data["budget"])
    mark_recourse(m.y)
    return m


def two_lines():
    """The optimum is 24."""
    m = pyo.ConcreteModel()
    m.harden, m.out = pyo.Var(LINES, within=pyo.Binary), pyo.Var(LINES, within=pyo.Binary)
    m.flow, m.shed = pyo.Var(LINES, bounds=(0, 5)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=sum(m.flow.values()) + m.shed >= 8)
    m.cost = pyo.Objective(expr=12 * sum(m.harden.values()) + 10 * m.shed)
    mark_uncertain(m.out, budget=1)
    mark_recourse(m.flow, m.shed)
    set_if(m.flow, 0, m.out)
    protect(m.out, by=m.harden)
    return m


def big_m(big, later):
    m = two_lines()
    m.x, m.on = pyo.Var(bounds=(1, 10)), pyo.Var(within=pyo.Binary)
    m.link = pyo.Constraint(expr=m.x <= big * m.on)
    m.cost.expr += 5 * m.on
    if later:
        mark_recourse(m.x)
    return m


def tiny_coefficient():
    m = two_lines()
    m.x, m.z = pyo.Var(bounds=(0, 1e18)), pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=1e-16 * m.x + m.z <= 1)
    m.cost.expr -= 1e-16 * m.x
    return m


def scaled_by_pyomo():
    m = two_lines()
    set_if(m.flow, 2, m.out)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.flow] = 0.1
    return pyo.TransformationFactory("core.scale_model").create_using(m)


def row_made_a_bound():
    m = two_lines()
    m.cap = pyo.Constraint(expr=m.flow["b"] <= 1)
    enforce_if(m.cap, m.out["a"])
    pyo.TransformationFactory("contrib.constraints_to_var_bounds").apply_to(m)
    return m


def big_m_pair():
    """Pyomo's body of `p == x` is x, and the pair is for that body."""
    m = two_lines()
    m.p, m.x = pyo.Param(initialize=2, mutable=True), pyo.Var()
    m.low, m.high = pyo.Constraint(expr=m.x >= 0), pyo.Constraint(expr=m.x <= 100)
    m.a, m.b = Disjunct(), Disjunct()
    m.a.row = pyo.Constraint(expr=m.p == m.x)
    m.either = Disjunction(expr=[m.a, m.b])
    m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.BigM[m.a.row] = (-2, 98)
    m.cost.expr -= m.x
    return m


def hardening(capacity, fixed, demand, budget, price=1):
    """Every plan is feasible, since demand can go unmet."""
    m, at, markets = pyo.ConcreteModel(), range(len(capacity)), range(len(demand))
    m.build, m.harden, m.down = (pyo.Var(at, domain=pyo.Binary) for _ in range(3))
    m.ship, m.short = pyo.Var(at, markets, bounds=(0, None)), pyo.Var(markets, bounds=(0, None))
    m.room = pyo.Constraint(at, rule=lambda m, i: sum(m.ship[i, :]) <= capacity[i] * m.build[i] * (1 - m.down[i]))
    m.meet = pyo.Constraint(markets, rule=lambda m, j: sum(m.ship[:, j]) + m.short[j] == demand[j])
    first = sum(fixed[i] * (m.build[i] + m.harden[i] / 2) for i in at)
    m.cost = pyo.Objective(expr=first + price * sum(m.ship.values()) + 10 * sum(m.short.values()))
    mark_uncertain(m.down, budget=budget)
    mark_recourse(m.ship, m.short)
    protect(m.down, m.harden)
    return m


def by_enumeration(capacity, fixed, demand, budget, price=1):
    def worst(plan):  # each site is absent (0), built (1) or hardened too (2)
        exposed = sorted((size for size, level in zip(capacity, plan) if level == 1), reverse=True)
        sold = min(sum(size for size, level in zip(capacity, plan) if level) - sum(exposed[:budget]), sum(demand))
        return (
            sum(cost * (0, 1, 1.5)[level] for cost, level in zip(fixed, plan))
            + price * sold
            + 10 * (sum(demand) - sold)
        )

    return min(map(worst, itertools.product(range(3), repeat=len(capacity))))
