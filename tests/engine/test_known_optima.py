"""Every model with a known optimum, on every backend, algorithm and encoding that applies to it."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import BackendError
from tests import oracle
from tests.backends.solvers import WITH_INDICATORS, backend_named
from tests.cases import BADLY_SCALED, CASES, INTEGER_RECOURSE, SLOW_FOR_ORACLE, marked


def combinations():
    for backend in "highs", *WITH_INDICATORS, "glpk", "cbc":
        encodings = ["native", "gdp"] if backend in WITH_INDICATORS else ["gdp"]
        ways = [("auto", "auto")] + [(a, e) for a in ("auto", "ccg", "benders") for e in encodings]
        for algorithm, indicators in ways:
            for number, name in enumerate(CASES):
                if algorithm == "benders" and name in INTEGER_RECOURSE:
                    continue
                usual = (algorithm, indicators) in {("auto", "auto"), ("ccg", "native")}
                quick = name not in SLOW_FOR_ORACLE and (backend == "highs" or (usual and number % 3 == 0))
                quick |= (backend, algorithm, indicators) == ("highs", "auto", "auto") and name != "knapsack_hard"
                quick &= backend not in ("glpk", "cbc") or name != "zeng_zhao"  # hundreds of processes
                yield pytest.param(name, backend, algorithm, indicators, marks=() if quick else pytest.mark.slow)


def solved(name, **options):
    model = marked(CASES[name][0]())
    try:
        return model, pyo.SolverFactory("lagdual").solve(model, threads=1, **options)
    except BackendError as error:
        if "licence" not in str(error):
            raise
        pytest.skip(str(error))


def check(name, results):
    optimum, condition = CASES[name][1], results.solver.termination_condition
    if math.isinf(optimum):
        assert condition == ("infeasible" if optimum > 0 else "unbounded")
        return
    assert condition == "optimal"
    assert results.robust.certified
    assert results.robust.objective == pytest.approx(optimum, rel=1e-4, abs=1e-6)
    slack = 1e-6 + 1e-8 * abs(optimum)
    assert results.problem.lower_bound - slack <= optimum <= results.problem.upper_bound + slack


@pytest.mark.parametrize(("name", "backend", "algorithm", "indicators"), list(combinations()))
def test_known_optimum(name, backend, algorithm, indicators):
    backend_named(backend)
    model, results = solved(name, backend=backend, algorithm=algorithm, indicators=indicators)
    check(name, results)
    if not results.robust.certified:
        return
    if indicators != "auto":
        assert results.robust.proof == f"indicator:{indicators}"
    if backend == "highs" and name not in BADLY_SCALED | SLOW_FOR_ORACLE:
        assert oracle.worst_case(model) == pytest.approx(results.robust.objective, rel=1e-4, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(SLOW_FOR_ORACLE))
def test_the_oracle_confirms_the_larger_plans(name):
    model, results = solved(name)
    assert oracle.worst_case(model) == pytest.approx(results.robust.objective, rel=1e-4)


@pytest.mark.parametrize("name", sorted(CASES.keys() - SLOW_FOR_ORACLE))
def test_the_normalised_certificate_alone(name):
    _, results = solved(name, _route="normalised")
    check(name, results)
    assert results.robust.proof in ("normalised", None)


@pytest.mark.parametrize(
    ("route", "name"),
    [
        ("enumeration", "equality_budget"),
        ("enumeration", "hidden_integer_1e6"),
        ("tree", "hidden_near_tie"),
        ("tree", "products"),
        ("tree", "parity"),
        ("bounded-duals", "interdiction_2"),
        ("bounded-duals", "uncertain_first_stage_cost"),
        ("bounded-duals", "equality_budget"),
        ("network", "zeng_zhao"),
        ("network", "interdiction_1"),
    ],
)
def test_each_route_alone(route, name):
    _, results = solved(name, _route=route, _without=["local-search", "blocks"])
    check(name, results)
    assert results.robust.proof == route


@pytest.mark.parametrize("route", ["bounded-duals", "network"])
def test_a_route_whose_premise_fails_proves_nothing(route):
    _, results = solved("slightly_infeasible" if route == "bounded-duals" else "hidden_continuous_1e3", _route=route)
    assert results.solver.termination_condition != "optimal"
    assert not results.robust.certified
    assert results.problem.upper_bound == math.inf
