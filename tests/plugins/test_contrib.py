"""The solver under the conventions of `pyomo.contrib.solver`."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from tests.plugins.models import plants, values


def test_an_optimum_is_loaded_and_reported():
    m = plants(sense=pyo.maximize)
    results = SolverFactory("lagdual").solve(m)
    pyo.assert_optimal_termination(results)
    assert isinstance(results, Results)
    assert results.incumbent_objective == pytest.approx(-9) == pyo.value(m.cost)
    assert -9 - 1e-9 <= results.objective_bound <= -8.999
    assert str(pickle.loads(pickle.dumps(results.robust)).worst_case) == "out[a]"


def test_the_config_holds_the_options_and_a_call_does_not_change_it(calls):
    solver = SolverFactory("lagdual", algorithm="ccg")
    solver.config.rel_gap = 0.01
    solver.config.solver_options["random_seed"] = 5
    results = solver.solve(plants(), algorithm="benders")
    solver.solve(plants())
    assert [(call["settings"].algorithm, call["settings"].rel_gap) for call in calls] == [
        ("benders", 0.01),
        ("ccg", 0.01),
    ]
    assert calls[1]["backend"].options == {"random_seed": 5}
    assert results.solver_config.algorithm == "benders"


def test_the_loader_loads_later_and_leaves_other_suffixes():
    m = plants()
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc[m.short] = 7
    loader = SolverFactory("lagdual").solve(m, load_solutions=False).solution_loader
    assert list(loader.get_vars([m.build["c"]]).values()) == [0]
    assert set(values(m).values()) == {None}
    loader.load_solution()
    assert (pyo.value(m.cost), m.rc[m.short]) == (pytest.approx(9), 7)


def test_infeasibility_raises_unless_it_is_asked_not_to():
    m, solver = plants(budget=3, shortage=None), SolverFactory("lagdual")
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(m)
    with pytest.raises(NoSolutionError):
        solver.solve(m, raise_exception_on_nonoptimal_result=False)
    results = solver.solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert results.termination_condition == TerminationCondition.provenInfeasible
    assert (results.solution_status, results.solution_loader.get_number_of_solutions()) == (
        SolutionStatus.noSolution,
        0,
    )


@pytest.mark.parametrize(("sense", "bound"), [(pyo.minimize, -math.inf), (pyo.maximize, math.inf)])
def test_the_bound_claims_nothing_if_the_time_runs_out_while_compiling(sense, bound):
    solver = SolverFactory("lagdual", raise_exception_on_nonoptimal_result=False, load_solutions=False)
    results = solver.solve(plants(sense=sense), time_limit=0)
    assert (results.termination_condition, results.objective_bound) == (TerminationCondition.maxTimeLimit, bound)
