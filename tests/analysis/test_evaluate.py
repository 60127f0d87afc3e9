import math
import pickle
from dataclasses import replace
from itertools import combinations

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_lagdual import ModelError, evaluate, mark_recourse, mark_uncertain, protect, sweep
from pyomo_lagdual.analysis import evaluation
from pyomo_lagdual.engine.preparation import Prepared
from tests import oracle
from tests.cases import CASES, marked
from tests.plugins.models import built, plants, solve, values, with_plan

Condition = pyo.TerminationCondition


@pytest.fixture(params=["listing", "splitting", "excluding"])
def ranking_route(request, monkeypatch):
    if request.param == "excluding":
        monkeypatch.setattr(evaluation, "MOST_SPLITS", 0)
    if request.param != "listing":
        monkeypatch.setattr(evaluation, "LPS_PER_SOLVE", 0)


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_the_worst_case_of_a_given_plan_is_proven_and_loaded(sense, sign):
    m = with_plan(plants(sense=sense), "ac")
    result = evaluate(m)
    assert result.objective == pytest.approx(12 * sign) == pyo.value(m.cost)
    assert (result.certified, result.termination_condition, result.conflict) == (True, Condition.optimal, [])
    assert (built(m), str(result.worst_case), result.nominal_objective) == ("ac", "out[a]", pytest.approx(9 * sign))
    assert pickle.loads(pickle.dumps(result)).ranking == [(result.objective, result.worst_case)]


@pytest.mark.parametrize(("scenario", "value"), [([], 9), (["out[a]"], 12), ({"out[a]": 1, "out[c]": 1}, 38)])
def test_one_scenario_gets_its_best_response_even_outside_the_set(scenario, value):
    m = with_plan(plants(), "ac")
    result = evaluate(m, scenario)
    assert result.objective == pytest.approx(value) == pyo.value(m.cost)
    assert not result.certified


@pytest.mark.parametrize("weight", [0.25, 1])
def test_a_nominal_weight_does_not_hide_the_worst_case(weight):
    m = with_plan(plants(), "ac")
    result = evaluate(m, nominal_weight=weight)
    assert result.objective == pytest.approx(9 * weight + 12 * (1 - weight))
    assert (result.ranking[0][0], pyo.value(m.cost)) == pytest.approx((12, 9))


def test_interdiction_ranks_the_worst_failures(ranking_route):
    flow = [1, 2, 4, 8, 16]
    m = pyo.ConcreteModel()
    m.cut = pyo.Var(range(5), within=pyo.Binary)
    m.ship = pyo.Var(range(5))
    m.room = pyo.Constraint(range(5), rule=lambda m, i: m.ship[i] <= flow[i] * (1 - m.cut[i]))
    m.delivered = pyo.Objective(expr=sum(m.ship.values()), sense=pyo.maximize)
    mark_uncertain(m.cut, budget=2)
    mark_recourse(m.ship)
    cuts = [cut for count in range(3) for cut in combinations(range(5), count)]
    expected = sorted((31 - sum(flow[i] for i in cut), [f"cut[{i}]" for i in cut]) for cut in cuts)
    ranking = evaluate(m, top=5).ranking
    assert [(round(value, 6), scenario.occurring) for value, scenario in ranking] == expected[:5]
    assert pyo.value(m.delivered) == pytest.approx(7)


def test_a_ranking_goes_past_scenarios_that_break_the_plan_and_ends_with_the_set(ranking_route):
    result = evaluate(with_plan(plants(budget=2, shortage=None), "ab"), top=10)
    assert [value for value, _ in result.ranking] == pytest.approx([math.inf, 9, 9, 8, 8, 8, 8])
    assert str(result.worst_case) == "out[a], out[b]"


@pytest.mark.parametrize("scenario", [None, ["out[a]"]])
@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_a_broken_plan_names_only_the_rows_that_clash(scenario, sense, sign):
    m = with_plan(plants(shortage=None, sense=sense), "a")
    m.make["c"].setub(0)
    m.idle = pyo.Constraint(expr=m.make["a"] + m.make["b"] <= 7)
    before = values(m)
    result = evaluate(m, scenario)
    assert (result.objective, result.termination_condition) == (sign * math.inf, Condition.infeasible)
    assert (result.conflict, str(result.worst_case)) == (["capacity[a]", "capacity[b]", "serve"], "out[a]")
    assert "capacity[a], capacity[b], serve" in str(result)
    assert values(m) == before
    with result.at_worst_case():
        assert m.out["a"].value == 1


def test_a_conflict_may_rest_on_integrality():
    m = with_plan(plants(), "abc")
    m.pairs = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.even = pyo.Constraint(expr=2 * m.pairs == m.out["b"])
    mark_recourse(m.pairs)
    assert evaluate(m).conflict == ["even"]


def test_an_unbounded_response_is_reported():
    m = with_plan(plants(), "a")
    m.gain = pyo.Var(within=pyo.NonNegativeReals)
    m.cost.expr -= m.gain
    mark_recourse(m.gain)
    result = evaluate(m)
    assert (result.objective, result.termination_condition) == (-math.inf, Condition.unbounded)


def test_the_plans_protection_counts():
    m = with_plan(plants(), "ab")
    m.harden = pyo.Var(within=pyo.Binary, initialize=1)
    protect(m.out["a"], m.harden)
    assert evaluate(m).objective == pytest.approx(8)
    m.harden.value = 0
    assert evaluate(m).objective == pytest.approx(9)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, r"no value: build\[b\]"),
        (0.5, r"integer: build\[b\] = 0.5"),
        (2, r"bounds: build\[b\] = 2"),
        (1, ": few"),
    ],
)
def test_values_that_are_no_plan_are_named(value, message):
    m = with_plan(plants(), "a")
    m.few = pyo.Constraint(expr=sum(m.build.values()) <= 1)
    m.build["b"].set_value(value, skip_validation=True)
    with pytest.raises(ModelError, match=message):
        evaluate(m)


def test_another_solvers_round_off_is_forgiven():
    m = with_plan(plants(), "a")
    m.build["b"].set_value(1 - 1e-6, skip_validation=True)
    m.fee = pyo.Var(bounds=(0, None), initialize=2 - 1e-7)
    m.due = pyo.Constraint(expr=m.fee >= 2)
    assert evaluate(m).objective == pytest.approx(9)


def test_a_plan_with_a_disjunction_is_evaluated_as_it_was_solved():
    m = plants()
    m.either = Disjunction(expr=[[m.build["a"] <= 0], [m.build["b"] <= 0]])
    assert solve(m).robust.objective == pytest.approx(12) == evaluate(m).objective


def test_no_time_means_no_claim():
    result = evaluate(with_plan(plants(), "a"), time_limit=0)
    assert (result.objective, result.ranking, result.termination_condition) == (None, [], Condition.maxTimeLimit)


@pytest.mark.parametrize("arguments", [{"top": 0}, {"top": 1.5}, {"top": 2, "scenario": []}])
def test_a_bad_top_is_refused(arguments):
    with pytest.raises(ValueError, match="top"):
        evaluate(with_plan(plants(), "a"), **arguments)


def test_the_oracle_agrees_on_a_plan_made_for_one_scenario():
    m = marked(CASES["zeng_zhao"][0]())
    solve(m, nominal_weight=1)
    assert evaluate(m).objective == pytest.approx(oracle.worst_case(m), rel=1e-4)


def test_a_slice_lists_the_events_that_occur():
    m = with_plan(plants(), "ab")
    assert evaluate(m, m.out[:]).objective == pytest.approx(7 + 30)


def test_a_plan_can_be_given_by_names_or_by_components_and_in_part():
    m = plants()
    (record,) = sweep(m, m.budget, [2])
    assert evaluate(m, plan=record.plan, load_solutions=False).objective == pytest.approx(12 + 2)
    assert m.build["a"].value is None
    with_plan(m, "ab")
    assert evaluate(m, [], plan=pyo.ComponentMap([(m.build["a"], 0)])).objective == pytest.approx(4 + 2)
    m.unused = pyo.Var()
    m.build["c"].fix(0)
    assert evaluate(m, plan={"build[a]": True, "build[c]": 0, "unused": 3}).objective == pytest.approx(9)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"biuld[a]": 1}, r"'biuld\[a\]'.*Try build\[a\]"),
        ({"build[": 1}, "no single first-stage Var"),
        ({"": 1}, "no single first-stage Var"),
        ({"build": 1}, "no single first-stage Var"),
        ({"short": 1}, "no single first-stage Var"),
        ({"out[a]": 1}, "no single first-stage Var"),
        ({"build[a]": "yes"}, "use a number"),
        ({"build[a]": 0.5}, r"values given .* integer: build\[a\] = 0.5"),
        ({"build[c]": 1}, "fixed at 0"),
        ([1, 1, 0], "takes a mapping"),
    ],
)
def test_a_bad_plan_is_explained(plan, message):
    m = with_plan(plants(), "ab")
    m.build["c"].fix(0)
    with pytest.raises(ValueError, match=message):
        evaluate(m, plan=plan)


def test_a_tiny_first_stage_price_does_not_make_a_mild_penalty_look_huge():
    m, at = pyo.ConcreteModel(), range(45)
    m.on, m.down = pyo.Var(domain=pyo.Binary, initialize=1), pyo.Var(at, domain=pyo.Binary)
    m.make, m.buy, m.short = pyo.Var(at, bounds=(0, None)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.room = pyo.Constraint(at, rule=lambda m, i: m.make[i] <= 10 * m.on * (1 - m.down[i]))
    m.meet = pyo.Constraint(expr=sum(m.make.values()) + m.buy + m.short >= 430.0001)
    m.cost = pyo.Objective(expr=1e-6 * m.on + 10 * m.buy + 100 * m.short)
    mark_uncertain(m.down, budget=2)
    mark_recourse(m.make, m.buy, m.short)
    found = evaluate(m, threads=1)
    assert found.termination_condition == pyo.TerminationCondition.optimal
    assert found.objective == pytest.approx(1e-6 + 10 * 0.0001, abs=2e-6)


def test_a_response_to_a_given_scenario_is_audited(monkeypatch):
    respond = Prepared.respond

    def idle(*arguments):
        response = respond(*arguments)
        return replace(response, recourse=0 * response.recourse)

    monkeypatch.setattr(Prepared, "respond", idle)
    found = evaluate(with_plan(plants(), "ab"), ["out[a]"])
    assert (found.termination_condition, found.objective) == (pyo.TerminationCondition.other, None)
    assert "See the Constraint 'serve'" in str(found) and not found.ranking
