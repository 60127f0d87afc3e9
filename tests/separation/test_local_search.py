"""Scenarios that the costs give no hint of."""

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import mark_recourse, mark_uncertain
from tests.trust import paths


def test_cheap_events_that_leave_no_response_are_found_without_a_proof():
    """Four low loads in the first five hours allow a base of 9.5. Then four high ones cost 30 * 9.5 + 3 * (15 + 4)."""
    m, hours = pyo.ConcreteModel(), range(30)
    m.base = pyo.Var(bounds=(0, 20))
    m.high, m.low = (pyo.Var(hours, within=pyo.Binary) for _ in range(2))
    m.buy, m.dump = (pyo.Var(hours, within=pyo.NonNegativeReals) for _ in range(2))
    m.balance = pyo.Constraint(hours, rule=lambda m, t: m.base + m.buy[t] - m.dump[t] == 10 + m.high[t] - m.low[t])
    m.quiet_hours = pyo.Constraint(expr=sum(m.dump[t] for t in range(5)) <= 2)
    m.cost = pyo.Objective(expr=30 * m.base + 3 * sum(m.buy.values()))
    mark_uncertain(m.high, m.low, budget=4)
    mark_recourse(m.buy, m.dump)
    with paths.watching() as taken:
        results = pyo.SolverFactory("lagdual").solve(m, threads=1, _without={"bulk"})
    assert results.robust.objective == pytest.approx(342, rel=1e-4)
    assert "search: under stress" in taken
    assert results.robust.restarts == 0
