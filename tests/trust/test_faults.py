"""The backend goes wrong, the time runs out or Ctrl-C comes, at each call in turn."""

import signal
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import inf

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import BackendError
from pyomo_lagdual.core.program import Solution, Status
from pyomo_lagdual.errors import SolverFailure
from tests.trust import families, truth
from tests.trust.checking import assert_first_stage_holds, check, check_results, solve
from tests.trust.faults import Faulty, slow_solver
from tests.trust.writing import Written

CASES = {  # the seed of a sketch, and options
    "copies": (18, {}),
    "cuts": (40, {}),
    "blocks": (42, {}),
    "protection and a ray": (14, {}),
    "infeasible": (13, {}),
    "unbounded": (38, {}),
    "weighted": (28, {}),
    "ccg": (5, {"algorithm": "ccg"}),
    "benders": (40, {"algorithm": "benders"}),
    "normalised": (18, {"_route": "normalised"}),
}
cases = pytest.mark.parametrize("name", CASES)


MOST_LATE_SOLVES = 8  # the responses to the worst and to the nominal scenario, which are reported


@pytest.fixture
def stride(request):
    """Every call with --slow, else a spread of them."""
    return 1 if request.config.getoption("--slow") else 5


@cache
def undisturbed(name):
    """The sketch, the options, the optimum, how the solve ends, and its calls of the backend."""
    seed, options = CASES[name]
    sketch, backend = families.draw(seed), Faulty()
    ending = check(Written(sketch), backend=backend, **options)
    return sketch, options, truth.optimum(sketch), ending, backend.calls


def endings(name, stride, fault, methods=("open", "solve", "add_rows", "add_columns")):
    """How the solve ends with `fault(calls since the chosen one, method)`, for each choice. Each result is checked."""
    sketch, options, best, _, calls = undisturbed(name)
    found = []
    for chosen in [number for number, method in enumerate(calls) if method in methods][::stride]:
        written = Written(sketch)
        before = written.values()
        backend = Faulty(fault=lambda number, method, chosen=chosen: fault(number - chosen, method))
        try:
            results = solve(written, backend=backend, **options)
        except BackendError as error:
            assert "on purpose" in str(error)
            assert written.values() == before
            if (results := error.results) is None:
                found.append("failed")
                continue
            if len(results.solution):
                written.model.solutions.load_from(results)
        if written.values() != before:
            assert_first_stage_holds(written)
        found.append(check_results(written, results, best, **options))
    return found


@cases
def test_one_failure_is_overcome(name, stride):
    def fault(since, method):
        if since == 0:
            raise SolverFailure("numerical trouble, on purpose")

    assert set(endings(name, stride, fault)) == {undisturbed(name)[3]}


@cases
@pytest.mark.parametrize("kind", [SolverFailure, BackendError])
def test_lasting_failure_ends_with_what_was_proven(name, stride, kind):
    def fault(since, method):
        if since >= 0:
            raise kind("on purpose")

    found = endings(name, stride, fault, ["solve"])
    assert found[0] == "failed"
    assert set(found) <= {"failed", undisturbed(name)[3]}


@cases
def test_a_solver_that_stops_without_a_solution(name, stride):
    found = endings(name, stride, lambda since, method: Solution(Status.STOPPED) if since == 0 else None, ["solve"])
    assert set(found) == {undisturbed(name)[3]}


@cases
def test_ctrl_c_returns_without_further_work(name, stride):
    late = []

    def fault(since, method):
        if since == 0:
            late.append(0)
            signal.raise_signal(signal.SIGINT)
        elif since > 0 and method == "solve":
            late[-1] += 1

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        found = endings(name, stride, fault, ["solve"])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert found[0] == "interrupted"
    assert set(found) <= {"interrupted", undisturbed(name)[3]}
    assert max(late) <= MOST_LATE_SOLVES


@cases
def test_the_time_limit_holds_in_every_phase(name, stride):
    sketch, options, best, ending, calls = undisturbed(name)
    found = []
    for limit in [*range(0, calls.count("solve") + 2, stride), 10**4]:
        with slow_solver() as (backend, time):
            results = solve(written := Written(sketch), backend=backend, time_limit=limit + 0.5, **options)
        assert time.now <= limit + 3
        found.append(check_results(written, results, best, **options))
        # Once a plain master has proposed a plan, there is one to load.
        if name == "ccg" and results.problem.lower_bound > -inf:
            assert any(value is not None for value in written.values())
    assert (found[0], found[-1]) == ("time limit", ending)
    assert set(found) == {"time limit", ending}


def test_solves_in_two_threads_do_not_disturb_each_other():
    models = [Written(families.draw(seed, "facilities")) for seed in range(8)]
    solver = pyo.SolverFactory("lagdual")

    def work(written):
        return solver.solve(written.model, threads=2, nominal_weight=written.sketch.weight)

    with ThreadPoolExecutor(2) as threads:
        for written, results in zip(models, threads.map(work, models)):
            assert check_results(written, results, truth.optimum(written.sketch)) in ("optimal", "infeasible")
