"""The `dual` Suffix, against the plain Pyomo LP at the same plan and scenario."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError

from pyomo_lagdual import enforce_if, evaluate, mark_recourse, mark_uncertain, set_if
from tests.plugins.models import plants, solve

MODULES = {"highs": "highspy", "gurobi": "gurobipy", "cplex": "cplex", "scip": "pyscipopt"}


def market(sense=pyo.minimize, scale=1.0):
    """Every spelling of a row. No optimum is degenerate, so the duals are unique."""
    m = pyo.ConcreteModel()
    m.size, m.out = pyo.Var(bounds=(1, 2)), pyo.Var([0, 1], domain=pyo.Binary)
    m.need, m.floor = pyo.Param(initialize=20, mutable=True), pyo.Param(initialize=1.5, mutable=True)
    m.y = y = pyo.Var(range(7), bounds=(0, None))
    m.equal = pyo.Constraint(expr=scale * sum(y.values()) == scale * m.need)
    m.upper = pyo.Constraint(expr=y[0] / scale <= m.size * (3 - 2 * m.out[0]) / scale)
    m.turned = pyo.Constraint(expr=m.size + 1 >= (2 - m.out[1] / 2) * y[1])
    m.ranged = pyo.Constraint(expr=(1, 3 * y[2], 4))
    m.moving = pyo.Constraint(expr=pyo.inequality(m.floor, y[4], 5))
    m.switched = pyo.Constraint(expr=y[5] >= 0.7)
    m.slack = pyo.Constraint(expr=y[3] <= 1000)
    m.left = pyo.Constraint(expr=m.floor == 2 * y[6])
    cost = 4 * m.size + sum(price * y[i] for i, price in enumerate([1, 2, 3, 5, 8, 9, 11]))
    m.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    mark_uncertain(m.out, budget=1)
    mark_recourse(y)
    set_if(m.floor, 2.5, m.out[0])
    enforce_if(m.switched, m.out[1], 0)
    return m


def duals(m):
    return {row.name: value for row, value in m.dual.items()}


def plain_duals(m):
    """Of the LP in which the plan and the scenario that the model holds are data."""
    lp = m.clone()
    lp.size.fix(), lp.out.fix()
    lp.out.domain = pyo.Reals
    if lp.out[0].value:
        lp.floor.value = 2.5
    if lp.out[1].value:
        lp.switched.deactivate()
    lp.dual.clear()
    pyo.SolverFactory("highs").solve(lp)
    return pytest.approx({"switched": 0} | duals(lp), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("backend", MODULES)
@pytest.mark.parametrize(("sense", "scale"), [(pyo.minimize, 1), (pyo.maximize, 1), (pyo.minimize, 1e4)])
def test_duals_equal_those_of_the_plain_lp(backend, sense, scale):
    pytest.importorskip(MODULES[backend])
    m = market(sense, scale)
    solve(m, backend=backend)
    assert m.out[0].value == 1 and duals(m) == plain_duals(m)
    assert m.dual[m.equal] == pytest.approx(sense * 5 / scale)
    for scenario in [], [m.out[1]]:
        evaluate(m, scenario=scenario, backend=backend)
        assert duals(m) == plain_duals(m)
    assert m.dual[m.switched] == 0


@pytest.mark.parametrize(
    "options", [{"algorithm": "ccg"}, {"algorithm": "benders"}, {"nominal_weight": 0.5}, {"tie_break": "nominal"}]
)
def test_they_belong_to_the_loaded_response_under_any_option(options):
    m = market()
    solve(m, **options)
    assert m.out[0].value == ("nominal_weight" not in options) and duals(m) == plain_duals(m)


def test_they_can_be_loaded_later_through_both_interfaces():
    m = market()
    results = solve(m, load_solutions=False)
    assert not m.dual
    m.solutions.load_from(results)
    assert duals(m) == plain_duals(m)
    m = market()
    loader = SolverFactory("lagdual").solve(m, load_solutions=False).solution_loader
    assert loader.get_duals([m.equal]) == {m.equal: pytest.approx(5)}
    loader.load_solution()
    assert duals(m) == plain_duals(m)


def test_integer_recourse_has_none(caplog):
    m = plants()
    m.short.domain, m.dual = pyo.Integers, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    loader = SolverFactory("lagdual").solve(m).solution_loader
    assert not m.dual and "continuous recourse" in caplog.text
    with pytest.raises(NoDualsError):
        loader.get_duals()
