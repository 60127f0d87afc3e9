"""`variant_if` beside hand-written marks: `python -m benchmarks.variants [--data FOLDER] [INSTANCE ...]`.

It prints CPU seconds on one thread: of the solve for each way to mark an instance, and of marking at several sizes.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_lagdual import mark_recourse, mark_uncertain, protect, variant_if

from .instances import Facility, Hardening, load
from .models import build, power

INSTANCES = "facility/F10_C49/2", "facility/F15_C30/3", "grid/case57_ieee/3"


def facility(p: Facility, without: int | None = None) -> Any:
    """The plain model, with no event in it."""
    customers, sites = range(len(p.demand)), [j for j in range(len(p.fixed)) if j != without]
    m = pyo.ConcreteModel()
    m.open = pyo.Var(sites, domain=pyo.Binary)
    m.ship = pyo.Var(customers, sites, domain=pyo.NonNegativeReals)
    m.unmet = pyo.Var(customers, domain=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(customers, rule=lambda m, i: sum(m.ship[i, j] for j in sites) + m.unmet[i] >= p.demand[i])
    m.room = pyo.Constraint(sites, rule=lambda m, j: sum(m.ship[i, j] for i in customers) <= p.capacity[j] * m.open[j])
    m.cost = pyo.Objective(
        expr=sum(p.fixed[j] * m.open[j] for j in sites)
        + sum(p.distance[i, j] * m.ship[i, j] for i in customers for j in sites)
        + p.penalty * sum(m.unmet.values())
    )
    return m


def emptied(p: Facility, site: int) -> Any:
    return facility(replace(p, capacity=p.capacity * (np.arange(len(p.capacity)) != site)))


def opened(p: Hardening, line: int) -> Any:
    m = power.power_flow(p.grid, p.shed_price)
    m.kirchhoff[line].deactivate()
    m.flow[line].fix(0)
    return m


def marked(m: Any, events: Iterable[int], variant: Callable[[int], Any], budget: int) -> Any:
    m.out = pyo.Var(list(events), domain=pyo.Binary)
    for event, out in m.out.items():
        variant_if(m, variant(event), out)
    mark_recourse(m, exclude=getattr(m, "open", ()))
    mark_uncertain(m.out, budget=budget)
    return m


def spellings(p: Any) -> dict[str, Any]:
    if isinstance(p, Facility):
        ways = {"capacity 0": emptied, "site left out": facility}
        return {way: marked(facility(p), range(len(p.fixed)), partial(make, p), p.k) for way, make in ways.items()}
    m = marked(power.power_flow(p.grid, p.shed_price), range(len(p.grid.ends)), partial(opened, p), p.k)
    m.harden = pyo.Var(list(m.flow), domain=pyo.Binary)
    m.crews = pyo.Constraint(expr=sum(m.harden.values()) <= p.hardened)
    mark_recourse(m.flow, exclude=m.harden)
    protect(m.out, m.harden)
    return {"line opened": m}


def seconds(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = action()
    return time.process_time() - start, result


def compare(name: str, data: str | None) -> None:
    solve, usual = partial(pyo.SolverFactory("lagdual").solve, threads=1), None
    for way, m in {"by hand": build(name, data), **spellings(load(name, data))}.items():
        spent, results = seconds(partial(solve, m))
        pyo.assert_optimal_termination(results)
        usual = usual or (spent, results.robust.objective)
        assert math.isclose(results.robust.objective, usual[1], rel_tol=2e-4, abs_tol=1e-6)
        print(f"{name:<22}{way:<15}{spent:8.2f} s {spent / usual[0]:6.2f} x  {results.robust.proof}", flush=True)


def marking(nonzeros: int) -> None:
    draw, customers = np.random.default_rng(0), nonzeros // 60  # each of 20 sites has three entries a customer
    p = Facility(np.ones(20), np.ones(20), np.ones(customers), draw.random((customers, 20)), 9.0, 1)
    m = facility(p)
    m.out = pyo.Var(domain=pyo.Binary)
    building, variant = seconds(partial(facility, p, 0))
    spent, _ = seconds(partial(variant_if, m, variant, m.out))
    print(f"{nonzeros:>9,} nonzeros: {spent:.2f} s to mark a variant, {building:.2f} s to build it", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="*", default=INSTANCES)
    parser.add_argument("--data", help="the folder with facility/")
    arguments = parser.parse_args()
    for size in 10_000, 100_000:
        marking(size)
    for instance in arguments.instances:
        compare(instance, arguments.data)
