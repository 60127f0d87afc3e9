import random
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import evaluate, mark_recourse, mark_uncertain, sweep
from pyomo_lagdual.api import ties
from tests.plugins.models import solve


def contracts(offers, sense=pyo.minimize):
    """Sign one of these contracts, each with its cost on a calm day and on a stormy one."""
    m = pyo.ConcreteModel()
    m.fee = pyo.Param(initialize=0, mutable=True)
    m.sign, m.storm = pyo.Var(range(len(offers)), domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.pay = pyo.Var()
    m.one = pyo.Constraint(expr=sum(m.sign.values()) == 1)
    bill = sum(m.sign[i] * (calm + (stormy - calm) * m.storm) for i, (calm, stormy) in enumerate(offers))
    m.bill = pyo.Constraint(expr=m.pay >= bill)
    m.cost = pyo.Objective(expr=sense * (m.pay + m.fee), sense=sense)
    mark_uncertain(m.storm)
    mark_recourse(m.pay)
    return m


OFFERS = [(90, 100), (50, 100), (70, 100), (20, 103), (0, 120)]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(("gap", "chosen"), [(0, 1), (1e-4, 1), (0.05, 3)])
def test_the_cheapest_nominal_day_within_the_gap_wins(sense, gap, chosen):
    m = contracts(OFFERS, sense)
    results = solve(m, tie_break="nominal", rel_gap=gap)
    robust, (calm, stormy) = results.robust, OFFERS[chosen]
    pyo.assert_optimal_termination(results)
    assert (m.sign[chosen].value, m.storm.value, robust.certified) == (1, 1, True)
    assert (robust.nominal_objective, robust.objective) == pytest.approx((sense * calm, sense * stormy))
    low, high = sorted([sense * results.problem.lower_bound, sense * results.problem.upper_bound])
    assert low <= 100 + 1e-6 and stormy - 1e-6 <= high <= low + gap * high + 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_trying_every_plan(seed):
    """Whole prices, some of which an event raises, give many ties."""
    draw, m = random.Random(seed).randint, pyo.ConcreteModel()
    fixed, price, rise = ([draw(0, most) for _ in range(4)] for most in (1, 3, 2))
    m.build, m.out = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(range(4), domain=pyo.Binary)
    m.make, m.short = pyo.Var(range(4), domain=pyo.Binary if seed % 2 else pyo.UnitInterval), pyo.Var(bounds=(0, 1))
    m.room = pyo.Constraint(range(4), rule=lambda m, i: m.make[i] <= m.build[i] * (1 - m.out[i]))
    m.meet = pyo.Constraint(expr=sum(m.make.values()) + m.short >= 1)
    running = sum((price[i] + rise[i] * m.out[i - 1 if i else 3]) * m.make[i] for i in range(4))
    m.cost = pyo.Objective(expr=sum(fixed[i] * m.build[i] for i in range(4)) + running + 4 * m.short)
    mark_uncertain(m.out, budget=1)
    mark_recourse(m.make, m.short)

    def cost(plan, out):
        offers = [price[i] + rise[i] * (out == (i - 1) % 4) for i in range(4) if plan[i] and i != out]
        return sum(f * x for f, x in zip(fixed, plan)) + min([4, *offers])

    best = min((max(cost(x, out) for out in (None, 0, 1, 2, 3)), cost(x, None)) for x in product((0, 1), repeat=4))
    robust = solve(m, tie_break="nominal").robust
    assert (robust.objective, robust.nominal_objective) == pytest.approx(best)


def test_a_sweep_breaks_ties_and_an_evaluation_has_none():
    m = contracts(OFFERS)
    with ThreadPoolExecutor(1) as pool:
        for executor in None, pool:
            records = sweep(m, m.fee, [0, 1], tie_break="nominal", executor=executor)
            assert [record.nominal_objective for record in records] == pytest.approx([50, 51])
    assert evaluate(m, plan=records[0].plan, tie_break="nominal").objective == pytest.approx(100)


def test_a_search_that_fails_or_errs_leaves_the_first_optimum(monkeypatch, caplog):
    limited = ties.with_cost_limit
    for shift in 50, -50:
        monkeypatch.setattr(ties, "with_cost_limit", lambda problem, limit, by=shift: limited(problem, limit + by))
        results = solve(contracts(OFFERS), tie_break="nominal")
        pyo.assert_optimal_termination(results)
        assert results.robust.objective == pytest.approx(100)
    assert caplog.text.count("ties may be left unbroken") == 2


@pytest.mark.parametrize("options", [{"nominal_weight": 0.5}, {"verify": False}])
def test_it_needs_a_proven_worst_case(options):
    with pytest.raises(ValueError, match="tie_break"):
        solve(contracts(OFFERS), tie_break="nominal", **options)
