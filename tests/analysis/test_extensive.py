import math
from itertools import combinations

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import ModelError, extensive_form, mark_recourse, mark_uncertain, protect
from tests.cases import CASES, marked
from tests.plugins.models import plants, solve, values


def optimum(form):
    results = pyo.SolverFactory("highs").solve(form, load_solutions=False, options={"mip_rel_gap": 0})
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return math.inf
    form.solutions.load_from(results)
    return pyo.value(form.objective)


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_the_form_is_named_after_the_model(sense, sign):
    m = plants(sense=sense)
    form = extensive_form(m)
    assert optimum(form) == pytest.approx(9 * sign)
    assert {name: var.value for name, var in form.plan.items()} == {"build[a]": 1, "build[b]": 1, "build[c]": 0}
    blocks = {str(block.events): block for block in form.scenario.values()}
    assert set(blocks) == {"no event", "out[a]", "out[b]", "out[c]"}
    assert blocks["out[a]"].recourse["make[b]"].value == pytest.approx(1)
    assert "serve" in blocks["out[a]"].row
    assert set(values(m).values()) == {None}


@pytest.mark.parametrize("name", ["zeng_zhao", "paper_counterexample", "parity", "interdiction_2"])
def test_known_optima(name):
    build, value = CASES[name]
    assert optimum(extensive_form(marked(build()))) == pytest.approx(value, abs=1e-6)


def test_given_scenarios():
    m = plants(budget=2)
    assert optimum(extensive_form(m, [[]])) == pytest.approx(4)
    assert optimum(extensive_form(m, [[m.out["a"]]])) == pytest.approx(6)
    assert optimum(extensive_form(m, solve(m, algorithm="ccg").robust.scenarios)) == pytest.approx(16)
    assert optimum(extensive_form(plants(budget=3, shortage=None))) == math.inf


@pytest.mark.parametrize("exactly", [False, True])
@pytest.mark.parametrize("price", [0.5, 3, 20])
def test_protection(exactly, price):
    """Nature picks two sites. A hit earns a subsidy at the last, so protecting it would be a loss."""
    damage = [9, 5, 2, -4]
    m = pyo.ConcreteModel()
    m.harden, m.hit = pyo.Var(range(4), within=pyo.Binary), pyo.Var(range(4), within=pyo.Binary)
    m.loss = pyo.Var()
    m.pay = pyo.Constraint(expr=m.loss >= sum(damage[i] * m.hit[i] for i in range(4)) - 7)
    m.two = pyo.Constraint(expr=(2 * exactly, sum(m.hit.values()), 2))
    m.cost = pyo.Objective(expr=price * sum(m.harden.values()) + m.loss)
    mark_uncertain(m.hit, m.two)
    mark_recourse(m.loss)
    protect(m.hit, m.harden)

    subsets = [set(chosen) for count in range(5) for chosen in combinations(range(4), count)]
    attacks = [hits for hits in subsets if 2 * exactly <= len(hits) <= 2]
    costs = [price * len(safe) + max(sum(damage[i] for i in hits - safe) for hits in attacks) for safe in subsets]
    assert optimum(extensive_form(m)) == pytest.approx(min(costs) - 7, abs=1e-5)


def test_too_many_scenarios_are_refused_with_the_limit():
    m = pyo.ConcreteModel()
    m.hit, m.harden = pyo.Var(range(200), within=pyo.Binary), pyo.Var(range(200), within=pyo.Binary)
    m.loss = pyo.Var()
    m.pay = pyo.Constraint(expr=m.loss >= sum(m.hit.values()))
    m.cost = pyo.Objective(expr=m.loss)
    mark_uncertain(m.hit, budget=50)
    mark_recourse(m.loss)
    with pytest.raises(ModelError, match=r"too many scenarios.*10,000"):
        extensive_form(m)
    protect(m.hit, m.harden)
    with pytest.raises(ModelError, match=r"too many scenarios.*10,000"):
        extensive_form(m, [[m.hit[i] for i in range(50)]])


def test_no_scenario_is_refused():
    m = plants()
    with pytest.raises(ValueError, match="at least one scenario"):
        extensive_form(m, [])
    m.out["a"].fix(1)
    m.budget.value = 0
    with pytest.raises(ModelError, match="empty"):
        extensive_form(m)


@pytest.mark.parametrize("hours", [30, 300])
def test_a_small_set_with_linking_rows_is_listed(hours):
    """One four-hour storm, or none."""
    m, at = pyo.ConcreteModel(), range(hours)
    m.down, m.start, m.loss = pyo.Var(at, domain=pyo.Binary), pyo.Var(at, domain=pyo.Binary), pyo.Var()
    m.storm = pyo.Constraint(at, rule=lambda m, t: m.down[t] == sum(m.start[s] for s in at if 0 <= t - s < 4))
    m.pay = pyo.Constraint(expr=m.loss >= sum(m.down.values()))
    m.cost = pyo.Objective(expr=m.loss)
    mark_uncertain(m.down, m.storm)
    mark_uncertain(m.start, budget=1)
    mark_recourse(m.loss)
    form = extensive_form(m)
    assert len({str(block.events) for block in form.scenario.values()}) == len(form.scenario) == hours + 1
    assert optimum(form) == pytest.approx(4)
