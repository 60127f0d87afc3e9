"""What every separator and every master promises. One that is listed in `engine/strategy.py` is tested here."""

from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pytest

from pyomo_lagdual.backends.select import select_backend
from pyomo_lagdual.compile import compile_model
from pyomo_lagdual.core.meter import Meter
from pyomo_lagdual.core.response import Response
from pyomo_lagdual.core.settings import Settings, WarmStart
from pyomo_lagdual.engine.preparation import Prepared
from pyomo_lagdual.engine.strategy import MASTERS, SEPARATORS, choose
from pyomo_lagdual.errors import Contradiction, Unsuited
from pyomo_lagdual.oracles.context import Context
from pyomo_lagdual.oracles.recourse import RecourseOracle
from pyomo_lagdual.outcome import Listener
from pyomo_lagdual.protocols import Query
from pyomo_lagdual.state import State
from pyomo_lagdual.structure.enumeration import list_scenarios
from tests.backends.solvers import backend_named
from tests.cases import grids, marked, sketches
from tests.cases.blocks import random_integer
from tests.separation import dispatch
from tests.trust import families, paths, reducible, spares, truth
from tests.trust.checking import check
from tests.trust.writing import Written

FAMILIES = [name for name in families.FAMILIES if name != "mixed"]


def models():
    yield marked(random_integer(3))
    yield grids.hardening(grids.random_grid(1), 2, crews=0)
    yield dispatch.model(0)
    for seed in range(6):
        for family in FAMILIES:
            if truth.scenarios(sketch := families.draw(seed, family)):
                yield Written(sketch).model
    for seed in range(4):
        yield Written(reducible.draw(seed, "measures")).model


@cache
def situations():
    """Presolved problems, each with a plan that survives, and its response to every scenario from the mildest on."""
    found, backend = [], select_backend("highs")
    for model in models():
        prepared = Prepared(compile_model(model).problem, Settings())
        problem = prepared.problem
        plan = np.where(np.isfinite(problem.plan.upper), problem.plan.upper, np.maximum(problem.plan.lower, 50.0))
        plan[problem.protection.indices] = 0.0
        oracle, scenarios = RecourseOracle(problem, backend, Meter()), list_scenarios(problem.uncertainty, 300)
        responses = [] if scenarios is None else [oracle.respond(scenario, plan) for scenario in scenarios]
        responses.sort(key=lambda response: response.value)
        if responses and -inf < responses[0].value < responses[-1].value - 1e-2 < inf:
            found.append((prepared, plan, responses))
    return found


class Expiring(Meter):
    """It runs out after it has been read this many times."""

    def __init__(self, readings):
        super().__init__()
        self.readings = readings

    @property
    def remaining(self):
        self.readings -= 1
        return 1e3 if self.readings >= 0 else 0.0


def queries(name, most=3, constant=0.0):
    """For some problems that suit the separator: a new one, a function from a bound to a query, and the costs."""
    backend = backend_named("scip" if name == "indicator:native" else "highs")
    settings, count = Settings(forced=frozenset([name])), 0
    for prepared, plan, responses in situations():
        problem, meter, first = prepared.problem, Meter(), responses[0].scenario
        problem = replace(problem, cost=replace(problem.cost, constant=problem.cost.constant + constant))
        responses = [replace(response, value=response.value + constant) for response in responses]
        oracle = RecourseOracle(problem, backend, meter)
        context = Context(problem, prepared.units, backend, settings, meter, Listener(), oracle, first, WarmStart())
        query = Query(plan, problem.at_plan(plan), responses[-1].value + 1.0, responses[0])
        if count == most or SEPARATORS[name].declines(context) is not None:
            continue
        try:
            if not SEPARATORS[name](context).step(query, Meter(20)).settles(query):
                continue
        except Unsuited:
            continue
        count += 1
        yield SEPARATORS[name](context), query, responses[0].value, responses[-1].value
    assert count, "no problem here suits this separator"


def assert_true(result, separator, query, worst):
    assert result.worst.value - 1e-5 <= worst <= result.upper + 1e-5
    assert query.problem.uncertainty.contains(result.worst.scenario)
    again = separator.context.oracle.respond(result.worst.scenario, query.plan)
    assert again.value == pytest.approx(result.worst.value, abs=1e-5)


@pytest.mark.parametrize("constant", [0.0, -2000.0], ids=["costs", "a plan that earns"])
@pytest.mark.parametrize("name", SEPARATORS)
def test_a_separator_refutes_a_low_bound_and_then_proves_a_high_one(name, constant):
    for separator, query, mildest, worst in queries(name, constant=constant):
        for bound in (mildest + worst) / 2, worst - 5e-3, worst + 5e-3, worst + 1.0:
            result = separator.step(replace(query, bound=bound), Meter(20))
            assert_true(result, separator, query, worst)
            assert result.worst.value > bound if bound < worst else result.upper <= bound


@pytest.mark.parametrize("name", SEPARATORS)
def test_a_separator_whose_allowance_ends_says_only_what_is_true_and_goes_on_later(name):
    for separator, query, _, worst in queries(name):
        query = replace(query, bound=worst + 5e-3)
        for readings in 0, 1, 2, 5, 10**9:
            result = separator.step(query, Expiring(readings))
            assert_true(result, separator, query, worst)
        assert result.upper <= query.bound


@pytest.mark.parametrize("name", ["tree", "enumeration"])
def test_a_listing_never_starts_again(name):
    for separator, query, _, _ in queries(name):
        assert any(separator.step(query, Expiring(2)).settles(query) for _ in range(300))


@pytest.mark.parametrize("kind", MASTERS, ids=lambda kind: kind.name)
def test_a_master_reaches_the_optimum_or_hands_over(kind):
    ran = 0
    for seed in range(120):
        family = FAMILIES[seed % len(FAMILIES)]
        sketch = sketches.draw(seed) if kind.name == "logic" else families.draw(seed, family)
        if kind.name == "covers":
            sketch = spares.draw(seed)
        forced = {kind.name} - {paths.COPIES.name}
        if kind.learns in ("duals", "levels"):
            sketch = reducible.draw(seed)
            forced.add("counterpart")

        def strategy(context):
            if kind.declines(context) is not None:
                raise Unsuited
            return replace(choose(context), masters=[kind, paths.COPIES])

        try:
            with paths.watching() as taken:
                ending = check(Written(sketch), _strategy=strategy, _forced=forced)
        except Unsuited:
            continue
        assert ending in ("optimal", "infeasible", "unbounded", "empty set", "bound asked for")
        ran += f"master: {kind.name}" in taken
        if ran == 6:
            return
    pytest.fail("too few problems here suit this master")


def state_with_bounds(lower, upper):
    state = State(Settings(), situations()[0][0].units, Meter(), Listener())
    candidate = state.offer(np.zeros(1), Response(np.zeros(1, bool), lower))
    state.raise_lower(lower)
    state.certify(candidate, upper, "test")
    state.end_iteration()
    return state


def test_bounds_that_cross_are_both_withdrawn_also_from_the_history():
    state = state_with_bounds(100.0, 200.0)
    with pytest.raises(Contradiction):
        state.raise_lower(200.01)  # within the gap, but no tolerance explains it
    assert (state.lower, state.upper) == (-inf, inf)
    assert [(record.lower_bound, record.upper_bound) for record in state.history] == [(-inf, inf)]


def test_a_scenario_above_a_proven_bound_withdraws_it():
    state = state_with_bounds(100.0, 200.0)
    with pytest.raises(Contradiction):
        state.offer(np.zeros(1), Response(np.ones(1, bool), 200.01))
    assert (state.lower, state.incumbent, state.history[0].upper_bound) == (100.0, None, inf)
