"""The model that is read is the one that was written: it gets the right answer, or a refusal by name."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

from pyomo_lagdual import ModelError, enforce_if, mark_recourse, mark_uncertain, set_if
from tests.compile.plants import SITES, plants, solved, two_lines


def transformed(m, name):
    return pyo.TransformationFactory(name).create_using(m)


def test_members_that_come_after_the_mark():
    """Three hours without supply, at 50 each."""

    def build(event):
        m = pyo.ConcreteModel()
        m.hours, m.out = pyo.Set(initialize=[1, 2]), pyo.Var(domain=pyo.Binary)
        m.flow, m.lost = pyo.Var(m.hours, bounds=(0, 5)), pyo.Var(m.hours, bounds=(0, 5))
        mark_uncertain(m.out)
        mark_recourse(m.flow, m.lost)
        set_if(m.flow, 0, event(m))
        m.hours.add(3)
        m.need = pyo.Constraint(m.hours, rule=lambda m, t: m.flow[t] + m.lost[t] >= 5)
        m.cost = pyo.Objective(expr=10 * sum(m.lost.values()))
        return m

    assert solved(build(lambda m: m.out)) == approx(150)
    with pytest.raises(ModelError, match=r"'flow\[3\]' was added after set_if"):
        solved(build(lambda m: lambda hour: m.out))


def test_a_marked_param_of_another_model():
    m = plants()
    set_if(m.demand, 110, m.down[0])
    copy = m.clone()
    copy.margin = pyo.Constraint(expr=60 * sum(copy.build.values()) + copy.shed >= 1.7 * m.demand)
    with pytest.raises(ModelError, match="'margin' uses the marked Param 'demand' of another model"):
        solved(copy)


@pytest.mark.parametrize("index", [(), ([1, 2],)])
@pytest.mark.parametrize("mark", [lambda m: mark_uncertain(m.p), lambda m: set_if(m.p, 1, m.down[0])])
@pytest.mark.parametrize("used", [True, False])
def test_a_marked_param_without_a_value(index, mark, used):
    m = plants()
    m.p = pyo.Param(*index, mutable=True)
    if used:
        m.cost.expr += m.p[1] if index else m.p
    mark(m)
    with pytest.raises(ModelError, match=r"Param 'p(\[1\])?'.* has no value"):
        solved(m)


def test_a_value_in_other_units():
    """A link of 5 MW falls to 500 kW; 3.5 MW are lost, at 10 each."""
    pytest.importorskip("pint")
    units, m = pyo.units, pyo.ConcreteModel()
    m.fault, m.rating = pyo.Var(domain=pyo.Binary), pyo.Param(initialize=5, mutable=True, units=units.MW)
    m.flow, m.lost = pyo.Var(bounds=(0, m.rating), units=units.MW), pyo.Var(bounds=(0, None), units=units.MW)
    m.need = pyo.Constraint(expr=m.flow + m.lost >= 4 * units.MW)
    m.cost = pyo.Objective(expr=10 * m.lost / units.MW)
    m.bare = pyo.Param(initialize=0.5, mutable=True)
    mark_uncertain(m.fault)
    mark_recourse(m.flow, m.lost)
    for target in m.rating, m.flow:
        for value in 500 * units.kW, 0.5, m.bare, *([0.1 * m.rating] if target is m.rating else []):
            set_if(target, value, m.fault)
            assert solved(m) == approx(35)
    set_if(m.flow, 2 * units.kg, m.fault)
    with pytest.raises(ModelError, match="'flow' has the wrong units"):
        solved(m)


def test_a_fixed_boolean_fixes_its_binary():
    m = plants()
    m.allowed, m.fails = pyo.BooleanVar(SITES), pyo.BooleanVar()
    for i in SITES:
        m.allowed[i].associate_binary_var(m.build[i])
    m.fails.associate_binary_var(m.down[1])
    m.some = pyo.LogicalConstraint(expr=pyo.atleast(1, *m.allowed.values()))
    m.allowed[0].fix(False)
    assert solved(m) == approx(150 + 60 * 3 + 40 * 4)
    m.fails.fix(True)
    assert solved(m) == approx(100 + 60 * 3 + 40 * 4)
    m.build[0].fix(1)
    with pytest.raises(ModelError, match=r"'allowed\[0\]' is fixed at False, but its binary 'build\[0\]' at 1"):
        solved(m)


def test_a_plan_fixed_at_solver_noise():
    m = plants()
    for var, value in zip(m.build.values(), (1, 1.0000007, 1, -7e-7)):
        var.fix(value, skip_validation=True)
    assert solved(m) == approx(390)


def test_a_param_indexed_by_a_var():
    m = plants()
    m.pick, m.price = pyo.Var(domain=pyo.Integers, bounds=(0, 1)), pyo.Param([0, 1], initialize={0: 3, 1: 5})
    m.cost.expr += m.price[m.pick]
    with pytest.raises(ModelError, match=r"'cost' has the term price\[pick\]"):
        solved(m)


def test_a_big_m_pair_is_for_the_body_that_pyomo_sees():
    m = two_lines()
    m.p, m.x = pyo.Param(initialize=2, mutable=True), pyo.Var()
    m.low, m.high = pyo.Constraint(expr=m.x >= 0), pyo.Constraint(expr=m.x <= 100)
    m.a, m.b = Disjunct(), Disjunct()
    m.a.row = pyo.Constraint(expr=m.p == m.x)
    m.either = Disjunction(expr=[m.a, m.b])
    m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.BigM[m.a.row] = (-2, 98)
    m.cost.expr -= m.x
    assert solved(m) == approx(24 - 100)


def test_scaling_is_taken_where_it_leaves_the_marks_whole():
    def scaled(spoil):
        m = two_lines()
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.flow] = 0.1
        m.rating = pyo.Param(initialize=5, mutable=True)
        m.flow.setub(m.rating)
        spoil(m)
        return transformed(m, "core.scale_model")

    assert solved(scaled(lambda m: None)) == approx(24)
    for name, spoil in {
        "flow": lambda m: set_if(m.flow, 2, m.out),
        "rating": lambda m: set_if(m.rating, 2, m.out["a"]),
        "out": lambda m: m.scaling_factor.set_value(m.out, 0.5),
        "harden": lambda m: m.scaling_factor.set_value(m.harden, 0.5),
    }.items():
        with pytest.raises(ModelError, match=f"core.scale_model.*'(scaled_)?{name}"):
            solved(scaled(spoil))


@pytest.mark.parametrize(
    ("row", "mark", "name"),
    [
        (lambda m: m.shed <= 9, lambda m: enforce_if(m.cap, m.out["a"]), "constraints_to_var_bounds"),
        (lambda m: m.shed <= m.p, lambda m: set_if(m.p, 1, m.out["a"]), "constraints_to_var_bounds"),
        (lambda m: m.flow["b"] >= 1, lambda m: None, "constraints_to_var_bounds"),
        (lambda m: (m.p - 9) * m.shed <= 1, lambda m: set_if(m.p, 10, m.out["a"]), "deactivate_trivial_constraints"),
    ],
)
def test_a_row_that_depends_on_the_scenario_is_not_lost_to_preprocessing(row, mark, name):
    m = two_lines()
    m.p = pyo.Param(initialize=9, mutable=True)
    m.cap = pyo.Constraint(expr=row(m))
    mark(m)
    with pytest.raises(ModelError, match="replaced 'cap'"):
        solved(transformed(m, f"contrib.{name}"))


def test_a_plain_row_may_become_a_bound():
    m = two_lines()
    m.cap = pyo.Constraint(expr=m.harden["a"] <= 0)
    assert solved(transformed(m, "contrib.constraints_to_var_bounds")) == approx(30)


@pytest.mark.parametrize("name", ["core.logical_to_linear", "contrib.logical_to_disjunctive"])
def test_transformed_logic(name):
    pytest.importorskip("sympy")

    def build():
        """A storm needs the crew, for 5, unless a wall stands, for 7."""
        m = pyo.ConcreteModel()
        m.storm, m.wall, m.crew, m.unused = (pyo.BooleanVar() for _ in range(4))
        m.paid = pyo.Var(["wall", "crew"], domain=pyo.Binary)
        m.wall.associate_binary_var(m.paid["wall"])
        m.crew.associate_binary_var(m.paid["crew"])
        m.later = pyo.Block()
        m.later.rule = pyo.LogicalConstraint(expr=m.storm.implies(m.wall | m.crew))
        m.cost = pyo.Objective(expr=7 * m.paid["wall"] + 5 * m.paid["crew"])
        mark_uncertain(m.storm)
        mark_recourse(m.crew)
        return m

    m = build()
    if name == "contrib.logical_to_disjunctive":
        with pytest.raises(ModelError, match=r"Vars in 'later._logical_to_disjunctive'.*mark_recourse"):
            solved(transformed(m, name))
    mark_recourse(m.later)
    after = transformed(m, name)
    size = len(list(after.component_data_objects(pyo.Var)))
    assert solved(after) == approx(5)
    assert len(list(after.component_data_objects(pyo.Var))) == size
    enforce_if(m.later.rule, m.storm, 0)
    with pytest.raises(ModelError, match=r"'later.rule' without its marks"):
        solved(transformed(m, name))


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_transformed_disjunctions(name):
    def build():
        """Nothing is shed, or at least 4 is."""
        m = two_lines()
        m.cost.expr += 20 * sum(m.harden.values())
        m.shed.setub(8)
        m.mode = Disjunction(expr=[[m.shed <= 0], [m.shed >= 4]])
        mark_recourse(m.mode)
        return m

    m = build()
    if name == "gdp.hull":
        with pytest.raises(ModelError, match="Vars in '_pyomo_gdp_hull_reformulation'"):
            solved(transformed(m, name))
    mark_recourse(m, exclude=m.harden)
    assert solved(transformed(m, name)) == approx(40)
    for spoil in (
        lambda m: set_if(m.shed, 9, m.out["a"]),
        lambda m: enforce_if(m.mode.disjuncts[1].constraint, m.out["a"]),
    ):
        spoil(m := build())
        with pytest.raises(ModelError, match=r"pyomo.gdp has rewritten 'mode_disjuncts"):
            solved(transformed(m, name))
