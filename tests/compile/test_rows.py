"""Where rows go, and what bounds, switches and fixed Vars mean."""

from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pytest import approx

from pyomo_lagdual.compile import compile_model
from pyomo_lagdual.marks import enforce_if, mark_recourse, mark_uncertain, protect, set_if
from tests.cases import BADLY_SCALED, CASES, SLOW_FOR_ORACLE, marked
from tests.compile.reading import occurring, optimum, small

STATES = [0, 0], [1, 0], [0, 1], [1, 1]


@pytest.mark.parametrize("name", sorted({n for n in CASES if abs(CASES[n][1]) < inf} - BADLY_SCALED - SLOW_FOR_ORACLE))
def test_known_models_keep_their_optimum(name):
    build, value = CASES[name]
    assert optimum(marked(build())) == approx(value, abs=1e-5)


def test_rows_are_sorted_by_what_they_mention():
    m = small()
    m.first = pyo.Constraint(expr=m.x >= 1)
    m.robust = pyo.Constraint(expr=m.x >= 2 * m.xi[0])
    m.switched = pyo.Constraint(expr=m.x >= 3)
    m.later = pyo.Constraint(expr=(1, m.y, 4))
    m.rule = pyo.Constraint(expr=m.xi[1] <= m.xi[0])
    m.idle = pyo.Constraint(expr=m.x + m.y <= inf)
    enforce_if(m.switched, m.xi[1])
    mark_uncertain(m.rule)
    compiled = compile_model(m)
    assert (compiled.plan_row_names(), compiled.row_names()) == (["first"], ["robust", "switched", "later"])
    assert compiled.row_components()[0] is m.robust
    assert occurring(m) == {"00", "10", "11"}
    assert optimum(m) == approx(3 + 2)


def test_inactive_parts_are_ignored_but_their_vars_keep_their_stage():
    m = small()
    m.off = pyo.Block()
    m.off.z = pyo.Var(bounds=(0, 9))
    m.off.row = pyo.Constraint(expr=m.y**2 >= 81)
    m.spare = pyo.Objective(expr=m.y**2)
    m.rows.add(m.y >= 8).deactivate()
    m.rows.add(m.off.z == 3 * m.xi[0])
    m.rows.add(m.y >= m.off.z)
    mark_recourse(m.off)
    m.off.deactivate()
    m.spare.deactivate()
    assert optimum(m) == approx(6)


def test_a_matrix_constraint_is_read():
    m = small()
    m.matrix = MatrixConstraint([1, -3, 1], [0, 1, 2], [0, 2, 3], [0, 2], [None, 2], [m.y, m.xi[0], m.x])
    assert optimum(m) == approx(2 + 6)


def test_a_piecewise_cost_in_the_recourse():
    m = small()
    m.later = pyo.Block()
    m.later.fuel = pyo.Var()
    m.later.curve = pyo.Piecewise(
        m.later.fuel, m.y, pw_pts=[0, 2, 10], f_rule=[0, 4, 6], pw_constr_type="EQ", pw_repn="INC"
    )
    m.rows.add(m.y >= 3 * m.xi[0])
    m.cost.set_value(m.later.fuel)
    mark_recourse(m.later)
    assert optimum(m) == approx(4.25)


def test_the_sides_of_a_ranged_row_may_be_uncertain():
    m = small()
    m.p = pyo.Param(initialize=0, mutable=True)
    mark_uncertain(m.p)
    m.rows.add((1 + 2 * m.p, m.y, 6 - 2 * m.p))
    assert (optimum(m, [0, 0, 0]), optimum(m, [0, 0, 1])) == approx((2, 6))
    m.cost.sense = pyo.maximize
    assert (optimum(m, [0, 0, 0]), optimum(m, [0, 0, 1])) == approx((22, 18))


@pytest.mark.parametrize(
    "row",
    [lambda m: pyo.Constraint.Infeasible, lambda m: m.x >= 5, lambda m: 0 * m.y >= 1, lambda m: (m.three, m.y, 2)],
)
def test_a_row_that_cannot_hold_makes_the_problem_infeasible(row):
    m = small()
    m.x.fix(4)
    m.rows.add(m.y >= m.xi[0])
    m.three = pyo.Param(initialize=3, mutable=True)
    m.broken = pyo.Constraint(rule=row)
    assert optimum(m) == inf
    enforce_if(m.broken, m.xi[1])
    assert (optimum(m, [1, 0]), optimum(m, [0, 1])) == approx((6, inf))


def test_rounding_does_not_break_a_row_of_constants():
    m = small()
    m.x.fix(0.1)
    m.rows.add(m.y >= m.xi[0])
    m.rows.add(m.x * 3 * 1e10 == 3e9 + 4e-7)
    assert len(compile_model(m).problem.plan_rows) == 0


def test_a_fixed_var_is_a_constant_whatever_its_bounds():
    m = small()
    m.rows.add(m.x >= 12 * m.xi[0])
    m.x.fix(12, skip_validation=True)
    m.y.fix(-1, skip_validation=True)
    compiled = compile_model(m)
    assert (compiled.plan_vars, compiled.recourse_vars, optimum(m)) == ([], [], approx(10))
    m.x.fix(11, skip_validation=True)
    assert optimum(m) == inf


def test_fixed_and_bounded_events_restrict_the_set_and_count_in_the_budget():
    m = small(4, budget=2)
    m.rows.add(m.y >= sum(m.xi.values()))
    m.xi[0].fix(1)
    m.xi[1].setub(0)
    assert occurring(m) == {"1000", "1010", "1001"}


def test_events_that_are_nominally_one_occur_at_zero():
    m = small()
    mark_uncertain(m.xi, nominal=1, budget=1)
    m.rows.add(m.y >= 5 - 2 * m.xi[0])
    enforce_if(m.rows.add(m.y >= 4), m.xi[1], 0)
    assert [optimum(m, state) for state in STATES] == approx([6, 10, 8, 10])
    m.xi[0].fix(1)
    assert occurring(m) == {"00", "01"}


def test_the_set_may_have_products_and_conditions():
    m = small(3)
    m.rows.add(m.y >= sum(m.xi.values()))
    m.nature = pyo.Block()
    m.nature.apart = pyo.Constraint(expr=m.xi[0] * m.xi[1] == 0)
    m.nature.cause = pyo.Constraint(expr=m.xi[0] + m.xi[1] == 1)
    enforce_if(m.nature.cause, m.xi[2])
    mark_uncertain(m.nature)
    assert occurring(m) == {"000", "100", "010", "101", "011"}


def test_conditions_on_a_block_and_on_a_row_must_all_hold():
    m = small()
    m.b = pyo.Block()
    enforce_if(m.b, m.xi[0])
    m.b.outer, m.b.inner, m.b.never = (pyo.Constraint(expr=m.y >= need) for need in (1, 2, 9))
    enforce_if(m.b.inner, m.xi[1], False)
    enforce_if(m.b.never, m.xi[0], 0)
    assert [optimum(m, state) for state in STATES] == approx([0, 4, 0, 2])


def test_integer_bounds_are_rounded_inward():
    m = small()
    m.x.domain = m.y.domain = pyo.Integers
    m.x.bounds, m.y.bounds = (-1.5, 0.3 / 0.1), (0.2, 7.9)
    m.rows.add(m.y >= m.xi[0])
    problem = compile_model(m).problem
    assert [*problem.plan.lower, *problem.plan.upper, *problem.recourse.lower, *problem.recourse.upper] == [-1, 3, 1, 7]
    m.x.bounds = 0.2, 0.8
    assert optimum(m) == inf


def test_an_uncertain_bound_becomes_a_row_within_a_box():
    m = small()
    m.p = pyo.Param(initialize=0, mutable=True)
    mark_uncertain(m.p)
    m.y.domain, m.y.bounds = pyo.NonNegativeReals, (3 * m.p - 1, 8 - 4 * m.p)
    m.x.setub(5 - m.p)
    compiled = compile_model(m)
    assert (compiled.problem.recourse.lower.tolist(), compiled.problem.recourse.upper.tolist()) == ([0], [8])
    assert sorted(compiled.row_names()) == ["x (upper bound)", "y (lower bound)", "y (upper bound)"]
    assert (optimum(m, [0, 0, 0]), optimum(m, [0, 0, 1])) == approx((0, 4))
    m.cost.sense = pyo.maximize
    assert (optimum(m, [0, 0, 0]), optimum(m)) == approx((5 + 16, 4 + 8))


def test_set_if_within_the_bounds_keeps_them():
    m = small()
    set_if(m.y, 4, m.xi[0])
    compiled = compile_model(m)
    assert (compiled.row_names(), compiled.problem.recourse.upper.tolist()) == (["y (set_if)"], [10])
    assert (optimum(m, [0, 0]), optimum(m, [1, 0])) == approx((0, 8))


def test_set_if_overrides_bounds_and_domain_and_the_last_call_wins():
    m = small()
    m.y.domain, m.y.bounds = pyo.NonNegativeReals, (2, 5)
    set_if(m.y, -1, m.xi[0])
    set_if(m.y, 7, m.xi[1])
    assert [optimum(m, state) for state in STATES] == approx([4, -2, 14, 14])
    m.cost.set_value(-m.y)
    assert [optimum(m, state) for state in STATES] == approx([-5, 1, -7, -7])


def test_set_if_overrides_an_uncertain_bound():
    m = small()
    m.least = pyo.Param(initialize=2, mutable=True)
    m.y.setlb(m.least)
    set_if(m.least, 3, m.xi[0])
    set_if(m.y, 0, m.xi[1])
    assert [optimum(m, state) for state in STATES] == approx([4, 6, 0, 0])


def test_protection_names_plan_columns_or_shields():
    m = small(3)
    m.hard = pyo.Var(range(3), within=pyo.Binary)
    m.rows.add(m.y >= sum(m.xi.values()))
    protect(m.xi, by=m.hard)
    protect(m.xi[2], by=m.hard[2])
    m.hard[0].fix(1)
    m.hard[1].fix(0)
    compiled = compile_model(m)
    assert compiled.plan_names() == ["x", "hard[2]"]
    assert compiled.problem.protection.toarray().tolist() == [[0, 0], [0, 0], [0, 1]]
    assert compiled.problem.uncertainty.protected.tolist() == [True, False, False]
    loaded = compiled.assignments(np.array([0.0, 1.0]), np.ones(3, bool), None)
    assert {var.name: value for var, value in loaded} == {"x": 0, "hard[2]": 1, "xi[0]": 0, "xi[1]": 1, "xi[2]": 0}


def test_the_way_back_to_vars_and_params():
    m = small()
    m.up, m.price = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=2, mutable=True)
    m.count = pyo.Var(within=pyo.Integers)
    mark_uncertain(m.up, nominal=1)
    mark_recourse(m.count)
    set_if(m.price, 9, m.xi[0])
    m.xi[1].fix(0)
    m.rows.add(m.y + m.count >= m.up + m.price)
    compiled = compile_model(m)
    assert not compiled.params_in_objective
    assert np.isnan(compiled.read_plan()).all()
    scenario = np.array([True, False, True])
    loaded = compiled.assignments(np.array([1.5]), scenario, np.array([0.5, 2.9999999]))
    assert {var.name: value for var, value in loaded} == {"x": 1.5, "y": 0.5, "count": 3, "xi[0]": 1}
    assert {p.name: value for p, value in compiled.param_values(scenario)} == {"up": 0, "price": 9}
    assert {p.name: value for p, value in compiled.param_values(~scenario)} == {"up": 1, "price": 2}
    m.spend = pyo.Expression(expr=m.price * m.y)
    m.cost.set_value(m.x + m.spend)
    assert compile_model(m).params_in_objective


def test_odd_names_stay_as_they_are():
    m = small()
    keys = ["a b", 'it\'s "x"', "[1],2", "变电站", "%s {0}"]
    m.add_component("my vars", pyo.Var(keys, bounds=(1, 2)))
    odd = m.component("my vars")
    m.rows.add(m.y >= sum(odd.values()) * m.xi[0])
    compiled = compile_model(m)
    assert compiled.plan_names() == ["x", *(var.name for var in odd.values())]
    assert optimum(m) == approx(10)
