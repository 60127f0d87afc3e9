"""Plans with integers and continuous capacities: the rewritings for their masters keep each whole plan's cost."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lagdual import extensive_form, mark_recourse, mark_uncertain, protect
from pyomo_lagdual.backends.select import select_backend
from pyomo_lagdual.compile import compile_model
from pyomo_lagdual.core.meter import Meter
from pyomo_lagdual.formulations.protection import with_linear_protection
from pyomo_lagdual.masters.strong_form import with_variable_bounds
from pyomo_lagdual.oracles.recourse import RecourseOracle
from tests.trust import paths

NEEDS = [3, 4, 5]


def depots(guarded=True, most=20):
    """Open two depots, give them room, and guard them. A failure empties one, and costs a fine and some of its room."""
    m = pyo.ConcreteModel()
    m.open, m.guard, m.down = (pyo.Var(range(2), domain=pyo.Binary) for _ in range(3))
    m.room = pyo.Var(range(2), bounds=(0, most))
    m.send, m.short = pyo.Var(range(2), range(3), bounds=(0, None)), pyo.Var(range(3), bounds=(0, None))
    m.link = pyo.Constraint(range(2), rule=lambda m, i: m.room[i] <= most * m.open[i])
    m.limit = pyo.Constraint(range(2), rule=lambda m, i: sum(m.send[i, :]) <= m.room[i] * (1 - m.down[i]))
    m.need = pyo.Constraint(range(3), rule=lambda m, j: sum(m.send[:, j]) + m.short[j] >= NEEDS[j] + m.down[0])
    plan = sum(6 * m.open[i] + m.room[i] + (9 + 20 * i) * m.guard[i] for i in range(2))
    losses = sum((2 + m.room[i] / 4) * m.down[i] for i in range(2))
    m.cost = pyo.Objective(expr=plan + losses + sum(m.send[0, :]) + 10 * sum(m.short.values()))
    mark_uncertain(m.down, budget=1)
    mark_recourse(m.send, m.short)
    for i in range(2 * guarded):
        protect(m.down[i], by=m.guard[i])
    return m


def cost(compiled, problem, scenario, **values):
    plan = np.zeros(len(problem.plan))
    for column, var in enumerate(compiled.plan_sources):
        plan[column] = values[var.parent_component().name][var.index()]
    return RecourseOracle(problem, select_backend("highs"), Meter()).respond(np.array(scenario, bool), plan).value


def test_linear_protection_costs_what_a_hand_calculation_says():
    m = depots()
    compiled = compile_model(m)
    linear = with_linear_protection(compiled.problem)
    assert not linear.protection.nnz
    room = np.array([8.0, 6.0])
    for guard, down in product(product([0, 1], repeat=2), repeat=2):
        felt = np.array(down) * (1 - np.array(guard))
        need = sum(NEEDS) + 3 * felt[0]
        free, paid = room[1] * (1 - felt[1]), room[0] * (1 - felt[0])
        recourse = min(need - free, paid) + 10 * max(need - free - paid, 0)
        expected = 12 + 14 + np.dot([9, 29], guard) + felt @ (2 + room / 4) + recourse
        assert cost(compiled, linear, down, open=(1, 1), guard=guard, room=room) == pytest.approx(expected)


def test_protection_of_a_product_needs_a_near_bound():
    assert with_linear_protection(compile_model(depots(most=1e9)).problem) is None


def test_a_depot_that_is_half_open_serves_half_of_each_need():
    m = depots(guarded=False)
    compiled = compile_model(m)
    strong = with_variable_bounds(compiled.problem)
    half = {"open": (0, 0.5), "guard": (0, 0), "room": (0, 10)}
    assert cost(compiled, compiled.problem, (0, 0), **half) == pytest.approx(3 + 10 + 10 * (12 - 10))
    assert cost(compiled, strong, (0, 0), **half) == pytest.approx(3 + 10 + 10 * (12 - 15 / 2))
    assert cost(compiled, strong, (0, 0), **half | {"open": (0, 1)}) == pytest.approx(6 + 10 + 10 * (12 - 10))


def test_a_closed_depot_is_followed_through_its_stock():
    m = pyo.ConcreteModel()
    m.open, m.down = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.arrive, m.keep, m.sell = (pyo.Var(range(3), bounds=(0, None)) for _ in range(3))
    m.dock = pyo.Constraint(range(3), rule=lambda m, t: m.arrive[t] <= 100 * m.open * (1 - m.down))
    m.stock = pyo.Constraint(range(3), rule=lambda m, t: (t and m.keep[t - 1]) + m.arrive[t] == m.keep[t] + m.sell[t])
    m.market = pyo.Constraint(range(3), rule=lambda m, t: m.sell[t] <= NEEDS[t])
    m.cost = pyo.Objective(expr=-sum(m.sell.values()))
    mark_uncertain(m.down, budget=1)
    mark_recourse(m.arrive, m.keep, m.sell)
    compiled = compile_model(m)
    strong = with_variable_bounds(compiled.problem)
    sold = [-cost(compiled, strong, [0], open={None: share}) for share in (0, 0.25, 1)]
    assert sold == pytest.approx([0, 12 / 4, 12])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("master", ["level-tree", "tree-cuts"])
def test_the_trees_take_protection_and_agree_with_the_extensive_form(master, threads):
    whole = extensive_form(depots())
    optimum = pyo.SolverFactory("highs").solve(whole).problem.upper_bound
    options = {"_forced": {master}, "_strategy": paths.strategy(masters=[master]), "threads": threads}
    with paths.watching() as taken, paths.in_lanes():
        results = pyo.SolverFactory("lagdual").solve(depots(), **options)
    pyo.assert_optimal_termination(results)
    assert results.robust.objective == pytest.approx(optimum, rel=1e-4)
    assert {f"master: {master}", "master: linear protection", "master: variable bounds"} <= taken
    assert "master: copies" not in taken
