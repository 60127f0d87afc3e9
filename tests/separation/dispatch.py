"""Small dispatch problems over a few hours, and their worst case by plain enumeration with SciPy."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

from pyomo_lagdual import enforce_if, mark_recourse, mark_uncertain

SETS = "hourly", "daily", "product", "exactly", "chained"
TWISTS = None, "prices", "outage", "hard"


def data(seed, hours):
    random = np.random.default_rng(seed)
    load, swing = random.integers(25, 45, hours), random.integers(3, 12, (hours, 2))
    return load.tolist(), swing.tolist(), [30, 25, 20], [1, 3, 7], random.integers(2, 22, 3).tolist()


def model(seed, hours=3, kind="hourly", twist=None):
    """Three units with ramping limits. In each hour the load may rise or fall."""
    (load, swing, size, price, ramp), T, G = data(seed, hours), range(hours), range(3)
    m = pyo.ConcreteModel()
    m.up, m.down = pyo.Var(T, domain=pyo.Binary), pyo.Var(T, domain=pyo.Binary)
    m.make = pyo.Var(G, T, bounds=lambda m, g, t: (0, size[g]))
    m.short, m.spill = (pyo.Var(T, bounds=(0, 0 if twist == "hard" else None)) for _ in range(2))
    m.rows, m.set = pyo.ConstraintList(), pyo.ConstraintList()
    for t in T:
        demand = load[t] + swing[t][0] * m.up[t] - swing[t][1] * m.down[t]
        m.rows.add(sum(m.make[:, t]) + m.short[t] - m.spill[t] == demand)
        m.set.add(m.up[t] * m.down[t] == 0 if kind == "product" else m.up[t] + m.down[t] <= 1)
        for g in G if t else ():
            m.rows.add((-ramp[g], m.make[g, t] - m.make[g, t - 1], ramp[g]))
    total = sum(m.up.values()) + sum(m.down.values())
    if kind in ("daily", "product", "exactly"):
        m.set.add(total == 2 if kind == "exactly" else total <= 2)
    if kind == "chained":
        m.set.add(m.up[0] <= m.down[1])
    if twist == "outage":
        m.derated = pyo.Constraint(T, rule=lambda m, t: m.make[0, t] - m.make[1, t] <= 4)
        enforce_if(m.derated, m.down, 1)
    dearer = 5 * sum(m.down[t] * m.make[0, t] for t in T) if twist == "prices" else 0
    fuel = sum(price[g] * m.make[g, t] for g in G for t in T)
    m.cost = pyo.Objective(expr=fuel + dearer + 40 * sum(m.short.values()) + 25 * sum(m.spill.values()))
    mark_uncertain(m.up, m.down, m.set)
    mark_recourse(m.make, m.short, m.spill)
    return m


def worst_case(seed, hours=3, kind="hourly", twist=None, budget=None):
    """With a `budget` the loads deviate continuously, so a corner may use its fraction."""
    load, swing, size, price, ramp = data(seed, hours)
    eye, worst = np.eye(hours), -np.inf
    steps = np.kron(np.eye(3, 5), np.diff(eye, axis=0))
    bounds = [(0, top) for top in [*size, *[0 if twist == "hard" else None] * 2] for _ in range(hours)]
    fraction = (budget or 0) % 1
    for state in map(np.array, product({0, 1, -1, fraction, -fraction}, repeat=hours)):
        up, down, count = state > 0, state < 0, np.count_nonzero(state)
        if budget and (abs(state).sum() > budget + 1e-9 or np.count_nonzero(state % 1) > 1):
            continue
        if {"hourly": False, "exactly": count != 2, "chained": up[0] > down[1]}.get(kind, count > 2):
            continue
        cost = np.repeat([*price, 40, 25], hours) + np.r_[5 * down * (twist == "prices"), np.zeros(4 * hours)]
        derated = np.kron([[1, -1, 0, 0, 0]], eye[down & (twist == "outage")])
        limits = np.r_[np.tile(np.repeat(ramp, hours - 1), 2), np.full(len(derated), 4)]
        demand = load + (np.array(swing) * np.c_[up, down]).sum(axis=1) * state
        lp = linprog(
            cost, np.vstack([steps, -steps, derated]), limits, np.kron([[1, 1, 1, 1, -1]], eye), demand, bounds
        )
        worst = max(worst, lp.fun if lp.success else np.inf)
    return worst
