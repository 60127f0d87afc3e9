"""How scenarios read."""

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import evaluate, mark_recourse, mark_uncertain


@pytest.fixture(scope="module")
def shown():
    m = pyo.ConcreteModel()
    m.down, m.surge = pyo.Var(range(500), domain=pyo.Binary), pyo.Var(range(100), "ab", domain=pyo.Binary)
    m.odd = pyo.Var(["a]", "[b", "c,d", "e\n"], domain=pyo.Binary)
    m.site = pyo.Block(range(4), rule=lambda site: site.add_component("up", pyo.Var(domain=pyo.Binary)))
    m.y, events = pyo.Var(), [m.down, m.surge, m.odd, *m.site[:].up]
    m.need = pyo.Constraint(expr=m.y >= sum(sum(event.values()) for event in events))
    m.cost = pyo.Objective(expr=m.y)
    mark_uncertain(*events)
    mark_recourse(m.y)
    return lambda pick: str(evaluate(m, pick(m)).worst_case)


def test_a_few_events_are_spelt_out_and_more_are_grouped(shown):
    assert shown(lambda m: [m.down[1], m.down[7], m.surge[0, "a"]]) == "down[1], down[7], surge[0,a]"
    grouped = shown(lambda m: [m.down[1], *(m.surge[i, "b"] for i in range(4)), *m.site[:].up])
    assert grouped == "down[1], surge{(0,b), (1,b), (2,b), (3,b)}, site{0, 1, 2, 3}.up"
    assert shown(lambda m: m.odd.values()) == r"odd{'a]', '[b', ('c,d'), 'e\n'}"


def test_hundreds_are_counted_and_every_component_keeps_a_place(shown):
    text = shown(lambda m: [*m.down.values(), *m.surge.values(), m.site[0].up])
    assert text.startswith("down{0, 1, 2, ") and text.endswith(" and 180 more}, site[0].up")
    assert " and 480 more}, surge{(0,a), " in text and len(text) < 400
