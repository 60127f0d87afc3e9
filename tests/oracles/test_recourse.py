"""The recourse oracle splits, remembers and shares out its work. The answers stay those of the plain LP."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from pyomo_lagdual.backends.select import select_backend
from pyomo_lagdual.compile import compile_model
from pyomo_lagdual.core.meter import Meter
from pyomo_lagdual.formulations.products import lift_products
from pyomo_lagdual.formulations.recourse import recourse_program
from pyomo_lagdual.oracles.part import Part
from pyomo_lagdual.oracles.recourse import RecourseOracle
from pyomo_lagdual.structure.enumeration import list_scenarios
from tests.masters.benders.test_cuts import days
from tests.trust import families, paths
from tests.trust.writing import Written


def least(program, cost):
    rows, columns = program.rows, program.columns
    constraints = LinearConstraint(rows.matrix, rows.lower, rows.upper)
    return milp(cost, bounds=(columns.lower, columns.upper), constraints=constraints)


@pytest.mark.parametrize("seed", range(40))
def test_duals_prove_the_value_or_that_there_is_no_response(seed):
    problem = lift_products(compile_model(Written(families.draw(seed)).model).problem)
    oracle, random = RecourseOracle(problem, select_backend("highs"), Meter()), np.random.default_rng(seed)
    for scenario in list_scenarios(problem.uncertainty, 10_000)[:6]:
        plan = random.uniform(0, 3, len(problem.plan)).clip(problem.plan.lower, problem.plan.upper)
        program, response = recourse_program(problem, plan, scenario), oracle.respond(scenario, plan, relaxed=True)
        assert (response.value < np.inf) == least(program, 0 * program.cost).success
        if response.value == -np.inf or (program.columns.lower > program.columns.upper).any():
            continue
        costed, duals, columns = response.value < np.inf, response.duals, program.columns
        reduced = costed * program.cost - duals @ program.rows.matrix
        bound = sum(
            multipliers[used] @ np.where(multipliers > 0, part.lower, part.upper)[used]
            for multipliers, part in ((duals, program.rows), (reduced, columns))
            for used in [np.abs(multipliers) > 1e-9]
        )
        if costed:
            assert response.value == pytest.approx(program.offset + least(program, program.cost).fun, abs=1e-6)
        assert bound == pytest.approx(response.value - program.offset if costed else response.violation, abs=1e-6)


def test_a_batch_does_not_depend_on_which_thread_is_slow(monkeypatch):
    """Both threads get the same scenarios, so the slow one could copy the other's answers."""
    problem, solve = compile_model(days(integer=False)).problem, Part.solve
    scenarios = list(np.array([[0, 0], [1, 0], [0, 1]] * 2, bool))

    def batch(slow):
        def dawdling(part, *arguments):
            time.sleep(0.02 * (part in oracle._parts._built.get(slow, [])))
            return solve(part, *arguments)

        monkeypatch.setattr(Part, "solve", dawdling)
        oracle = RecourseOracle(problem, select_backend("highs"), Meter(), 2)
        oracle.work = 1.0
        responses = oracle.solve_many(np.array([1.0, 2.0]), scenarios)
        return [response.duals.tolist() for response in responses], oracle.work, oracle.meter.spent

    assert batch(0) == batch(1)


@pytest.mark.parametrize("way", ["threads", "executor"])
def test_a_batch_comes_back_in_order_from_any_workers(way):
    problem, scenarios = compile_model(days(integer=False)).problem, np.array([[0, 0], [1, 0], [0, 1], [1, 1]], bool)
    with ThreadPoolExecutor(2) as pool, paths.watching() as taken:
        oracle = RecourseOracle(problem, select_backend("highs"), Meter(), 2, pool if way == "executor" else None)
        oracle.work = 1.0  # as if its LPs were dear
        responses = oracle.solve_many(np.array([1.0, 2.0]), list(scenarios))
    assert ("lanes" if way == "threads" else "oracle: executor") in taken
    short = [sum(max(need - capacity, 0) for need in (35, 65, 95)) for capacity in (60, 40, 20, 0)]
    assert [response.value for response in responses] == pytest.approx([150 + 3 * amount for amount in short])
