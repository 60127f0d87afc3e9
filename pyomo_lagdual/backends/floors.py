"""Programs with indicators, for solvers that must never see an unbounded one.

SCIP and Gurobi may call such a program optimal, and CPLEX may never finish it. So they minimise max(cost, floor). An
answer above the floor is the program's own. One on the floor picks a value for each indicator, and so an LP. Either
that LP is unbounded, and the program with it, or the floor moves below it for good.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.arrays import Columns, Floats, Rows
from ..core.clock import Clock
from ..core.program import Program, Solution, Status, dense_row
from ..errors import SolverFailure
from .base import Goal, Session
from .driver import INFEASIBLE, STOPPED, StoredSession, milp_solution

_FIRST_FLOOR = -1e4  # affects only how many solves it takes to get below the optimum


class FlooredSession(StoredSession):
    def __init__(self, program: Program, open_session: Callable[[Program], Session]) -> None:
        super().__init__(program)
        self._open = open_session

    def _attempt(self, clock: Clock, goal: Goal) -> Solution:
        program, floor = self._program, _FIRST_FLOOR
        if has_cost_floor(program.cost, program.columns.lower, program.columns.upper):
            return self._open(program).solve(clock, goal)
        while floor > -1e18:
            solution = self._open(_floored(program, floor)).solve(clock, goal)
            if solution.status is Status.INFEASIBLE:
                return INFEASIBLE
            if solution.status is Status.UNBOUNDED:
                break
            clear = solution.bound > 0.999 * floor
            if not len(solution.values):
                return solution if clear else STOPPED
            values = solution.values[:-1]
            if clear or solution.status is not Status.OPTIMAL:
                objective = float(program.offset + program.cost @ values)
                return milp_solution(solution.status, objective, solution.bound if clear else -np.inf, values)
            leaf = self._open(_leaf(program, values)).solve(clock)
            if leaf.status in (Status.UNBOUNDED, Status.STOPPED):
                return leaf
            floor = 2 * min(floor, leaf.objective)
        raise SolverFailure("The solver cannot tell whether a program with indicators is bounded")


def has_cost_floor(cost: Floats, lower: Floats, upper: Floats) -> bool:
    """Whether the bounds of the columns alone keep the cost from falling for ever."""
    return bool(np.isfinite(np.where(cost > 0, lower, upper)[cost != 0]).all())


def _floored(program: Program, floor: float) -> Program:
    """The program that minimises a last column, which is at least the cost and at least the floor."""
    above = Rows(dense_row(np.r_[-program.cost, 1.0]), np.array([program.offset]), np.array([np.inf]))
    columns = Columns.join(program.columns, Columns.of(1, floor))
    return Program(columns, np.r_[0 * program.cost, 1.0], Rows.join(program.rows, above), 0.0, program.indicators)


def _leaf(program: Program, values: Floats) -> Program:
    """The LP relaxation with the indicators' columns fixed at these values."""
    switched = program.indicators
    assert switched is not None
    lower, upper = program.columns.lower.copy(), program.columns.upper.copy()
    lower[switched.column] = upper[switched.column] = np.round(values[switched.column])
    rows = Rows.join(program.rows, switched.rows[(values[switched.column] > 0.5) == switched.value])
    return Program(Columns.of(len(lower), lower, upper), program.cost, rows, program.offset)
