"""Two small marked models whose optima are known, and a solve through the public names."""

import pyomo.environ as pyo

from pyomo_lagdual import mark_recourse, mark_uncertain, protect, set_if

SITES = range(4)


def solved(m, **options):
    results = pyo.SolverFactory("lagdual").solve(m, threads=1, rel_gap=1e-8, **options)
    pyo.assert_optimal_termination(results)
    return results.robust.objective


def plants(read_early=False, budget=1):
    """Three sites are built and the cheapest fails: 150 + 60 * 2 + 40 * 3 = 390."""
    m = pyo.ConcreteModel()
    m.build, m.down = pyo.Var(SITES, domain=pyo.Binary), pyo.Var(SITES, domain=pyo.Binary)
    m.make, m.shed = pyo.Var(SITES, bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.room = pyo.Constraint(SITES, rule=lambda m, i: m.make[i] <= 60 * m.build[i])
    m.meet = pyo.Constraint(expr=sum(m.make.values()) + m.shed == (m.demand.value if read_early else m.demand))
    m.cost = pyo.Objective(expr=sum(50 * m.build[i] + (1 + i) * m.make[i] for i in SITES) + 20 * m.shed)
    mark_uncertain(m.down, budget=budget)
    mark_recourse(m.make, m.shed)
    set_if(m.make, 0, m.down)
    return m


def two_lines():
    """Both lines are hardened, for 24."""
    m = pyo.ConcreteModel()
    m.harden, m.out = pyo.Var(["a", "b"], within=pyo.Binary), pyo.Var(["a", "b"], within=pyo.Binary)
    m.flow, m.shed = pyo.Var(["a", "b"], bounds=(0, 5)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=sum(m.flow.values()) + m.shed >= 8)
    m.cost = pyo.Objective(expr=12 * sum(m.harden.values()) + 10 * m.shed)
    mark_uncertain(m.out, budget=1)
    mark_recourse(m.flow, m.shed)
    set_if(m.flow, 0, m.out)
    protect(m.out, by=m.harden)
    return m
