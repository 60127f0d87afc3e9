"""The backends under test, and checks of a solution by its definition."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs as AppsiHighs
from pyomo.contrib.solver.solvers.highs import Highs as ContribHighs

from pyomo_lagdual.backends.select import select_backend
from pyomo_lagdual.core.program import Status
from pyomo_lagdual.errors import BackendError
from tests.backends.programs import INF, rows_in_force

OBJECTS = {
    "legacy object": lambda: pyo.SolverFactory("highs"),
    "contrib object": ContribHighs,
    "appsi object": AppsiHighs,
}
WITH_INDICATORS = ["gurobi", "cplex", "scip"]
NATIVE = ["highs", *WITH_INDICATORS]
EVERY = [*NATIVE, "glpk", "cbc", *OBJECTS]


def backend_named(name, **options):
    try:
        return select_backend(OBJECTS[name]() if name in OBJECTS else name, options, 1)
    except BackendError as error:
        if name == "highs" or name in OBJECTS:
            raise
        pytest.skip(str(error))


def check(program, solution, best):
    if np.isinf(best):
        assert solution.status is (Status.INFEASIBLE if best == INF else Status.UNBOUNDED)
        assert solution.bound == best
        return
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(best, abs=1e-5)
    assert solution.bound == pytest.approx(best, abs=1e-5)
    check_point(program, solution)
    if not program.columns.integer.any():
        assert dual_value(program, solution.duals) == pytest.approx(best, abs=1e-6)


def check_point(program, solution):
    values, columns = solution.values, program.columns
    assert program.offset + program.cost @ values == pytest.approx(solution.objective, abs=1e-6)
    assert rows_in_force(program, values).violation(values).max(initial=0) <= 1e-5
    assert values == pytest.approx(np.clip(values, columns.lower, columns.upper), abs=1e-6)
    assert values[columns.integer] == pytest.approx(np.round(values[columns.integer]), abs=1e-5)


def dual_value(program, duals):
    """The bound that these duals prove. It is minus infinity if one of them has the wrong sign."""
    total = program.offset
    for multiplier, part in ((duals, program.rows), (program.cost - program.rows.matrix.T @ duals, program.columns)):
        used = np.abs(multiplier) > 1e-9
        total += multiplier[used] @ np.where(multiplier > 0, part.lower, part.upper)[used]
    return total
