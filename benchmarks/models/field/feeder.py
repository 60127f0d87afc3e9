"""The 33-bus feeder of Baran and Wu (1989): harden lines, place generators, lose lines, then reconfigure radially."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_lagdual import mark_recourse, mark_uncertain, protect, set_if

#: From, to, resistance and reactance in ohms, and the kW and kvar drawn at the far end.
FEEDER = [
    (1, 2, 0.0922, 0.047, 100, 60),
    (2, 3, 0.493, 0.2511, 90, 40),
    (3, 4, 0.366, 0.1864, 120, 80),
    (4, 5, 0.3811, 0.1941, 60, 30),
    (5, 6, 0.819, 0.707, 60, 20),
    (6, 7, 0.1872, 0.6188, 200, 100),
    (7, 8, 0.7114, 0.2351, 200, 100),
    (8, 9, 1.03, 0.74, 60, 20),
    (9, 10, 1.044, 0.74, 60, 20),
    (10, 11, 0.1966, 0.065, 45, 30),
    (11, 12, 0.3744, 0.1238, 60, 35),
    (12, 13, 1.468, 1.155, 60, 35),
    (13, 14, 0.5416, 0.7129, 120, 80),
    (14, 15, 0.591, 0.526, 60, 10),
    (15, 16, 0.7463, 0.545, 60, 20),
    (16, 17, 1.289, 1.721, 60, 20),
    (17, 18, 0.732, 0.574, 90, 40),
    (2, 19, 0.164, 0.1565, 90, 40),
    (19, 20, 1.5042, 1.3554, 90, 40),
    (20, 21, 0.4095, 0.4784, 90, 40),
    (21, 22, 0.7089, 0.9373, 90, 40),
    (3, 23, 0.4512, 0.3083, 90, 50),
    (23, 24, 0.898, 0.7091, 420, 200),
    (24, 25, 0.896, 0.7011, 420, 200),
    (6, 26, 0.203, 0.1034, 60, 25),
    (26, 27, 0.2842, 0.1447, 60, 25),
    (27, 28, 1.059, 0.9337, 60, 20),
    (28, 29, 0.8042, 0.7006, 120, 70),
    (29, 30, 0.5075, 0.2585, 200, 600),
    (30, 31, 0.9744, 0.963, 150, 70),
    (31, 32, 0.3105, 0.3619, 210, 100),
    (32, 33, 0.341, 0.5302, 60, 40),
]
TIES = [(8, 21, 2, 2), (9, 15, 2, 2), (12, 22, 2, 2), (18, 33, 0.5, 0.5), (25, 29, 0.5, 0.5)]
BASE_OHMS = 160.2756
SITES = 7, 11, 14, 18, 21, 25, 30, 33


def feeder(
    budget: int = 2, hardened: int = 3, generators: int = 2, use_protect: bool = True, seed: int = 0
) -> pyo.ConcreteModel:
    """Minimises the worst kW shed, weighted by priority. A seed other than 0 moves each load by up to 20 %."""
    lines = {f"{a}-{b}": (a, b, r / BASE_OHMS, x / BASE_OHMS) for a, b, r, x, *_ in [*FEEDER, *TIES]}
    moved = np.random.default_rng(seed).uniform(0.8, 1.2, 34).tolist() if seed else [1] * 34
    active, reactive = ({1: 0} | {row[1]: moved[row[1]] * row[i] / 1000 for row in FEEDER} for i in (4, 5))
    m, signs = pyo.ConcreteModel(), [1, -1]
    m.lines, m.buses = pyo.Set(initialize=list(lines)), pyo.RangeSet(33)
    m.harden, m.place = pyo.Var(m.lines, domain=pyo.Binary), pyo.Var(SITES, domain=pyo.Binary)
    m.crews = pyo.Constraint(expr=sum(m.harden.values()) <= hardened)
    m.generators = pyo.Constraint(expr=sum(m.place.values()) <= generators)
    m.out = pyo.Var(m.lines, domain=pyo.Binary)
    m.restore = r = pyo.Block()
    r.closed = pyo.Var(m.lines, domain=pyo.Binary)
    r.p, r.q = pyo.Var(m.lines, bounds=(-5, 5)), pyo.Var(m.lines, bounds=(-5, 5))
    r.voltage, r.shed = pyo.Var(m.buses, bounds=(0.9**2, 1.05**2)), pyo.Var(m.buses, bounds=(0, 1))
    r.p_made, r.q_made = pyo.Var([1, *SITES], bounds=(0, 10)), pyo.Var([1, *SITES], bounds=(0, 10))
    r.voltage[1].fix(1)

    def supply(flow: pyo.Var, made: pyo.Var, b: int) -> Any:
        net = sum(flow[e] for e in lines if lines[e][1] == b) - sum(flow[e] for e in lines if lines[e][0] == b)
        return net + (made[b] if b in (1, *SITES) else 0)

    r.p_placed = pyo.Constraint(SITES, rule=lambda r, b: r.p_made[b] <= 0.5 * m.place[b])
    r.q_placed = pyo.Constraint(SITES, rule=lambda r, b: r.q_made[b] <= 0.4 * m.place[b])
    r.p_balance = pyo.Constraint(m.buses, rule=lambda r, b: supply(r.p, r.p_made, b) == active[b] * (1 - r.shed[b]))
    r.q_balance = pyo.Constraint(m.buses, rule=lambda r, b: supply(r.q, r.q_made, b) == reactive[b] * (1 - r.shed[b]))
    r.p_closed = pyo.Constraint(m.lines, signs, rule=lambda r, e, sign: sign * r.p[e] <= 5 * r.closed[e])
    r.q_closed = pyo.Constraint(m.lines, signs, rule=lambda r, e, sign: sign * r.q[e] <= 5 * r.closed[e])

    @r.Constraint(m.lines, signs)
    def drop(r, e, sign):
        start, end, resistance, reactance = lines[e]
        mismatch = r.voltage[start] - r.voltage[end] - 2 * (resistance * r.p[e] + reactance * r.q[e])
        return sign * mismatch <= 0.3 * (1 - r.closed[e])

    r.feeds = pyo.Var(m.lines, signs, domain=pyo.Binary)
    r.one_way = pyo.Constraint(m.lines, rule=lambda r, e: r.feeds[e, 1] + r.feeds[e, -1] == r.closed[e])

    @r.Constraint(m.buses)
    def one_parent(r, b):
        forwards = sum(r.feeds[e, 1] for e in lines if lines[e][1] == b)
        return forwards + sum(r.feeds[e, -1] for e in lines if lines[e][0] == b) <= int(b > 1)

    r.p_fed = pyo.Constraint(m.lines, signs, rule=lambda r, e, sign: sign * r.p[e] <= 3.8 * r.feeds[e, sign])
    r.q_fed = pyo.Constraint(m.lines, signs, rule=lambda r, e, sign: sign * r.q[e] <= 2.4 * r.feeds[e, sign])
    m.cost = pyo.Objective(expr=sum(1000 * (1 + b % 3) * active[b] * r.shed[b] for b in m.buses))
    mark_uncertain(m.out, budget=budget)
    mark_recourse(r)
    if use_protect:
        set_if(r.closed, 0, m.out)
        protect(m.out, by=m.harden)
    else:  # the way that papers write it
        r.fallen = pyo.Constraint(m.lines, rule=lambda r, e: r.closed[e] <= 1 - m.out[e] + m.harden[e])
    return m
