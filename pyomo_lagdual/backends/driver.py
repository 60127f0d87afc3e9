"""What the backends have in common: stopping a solver, settling unclear statuses, and keeping a copy of a program."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ..core.arrays import Columns, Floats, Ints, Rows, widened
from ..core.clock import Clock
from ..core.program import Program, Solution, Status
from ..errors import SolverFailure
from .base import EXACT, Goal, Session

T = TypeVar("T")

BRIEF = 0.25  # seconds for which an LP runs unwatched; nearly all end sooner, and so pay nothing for supervision
INFEASIBLE = Solution(Status.INFEASIBLE, bound=np.inf)
STOPPED = Solution(Status.STOPPED)


def supervised(run: Callable[[], T], abort: Callable[[], object], clock: Clock) -> T:
    """Run a solver in another thread, so that this one can watch the clock and Python can handle Ctrl-C."""
    with ThreadPoolExecutor(1, "lagdual-solver") as pool:
        future = pool.submit(run)
        try:
            while clock.remaining and not wait([future], 0.05).done:
                pass
        finally:
            while not future.done():
                abort()  # again and again, since a solver that has yet to start may forget the request
                wait([future], 0.02)
    return future.result()


def milp_solution(status: Status, objective: float, bound: float, values: Floats | None) -> Solution:
    """What a solver reports of a MILP. Solvers spell "no bound" as 1e20 or more, of either sign."""
    bound = bound if abs(bound) < 1e19 else -np.inf
    if values is None:
        return Solution(status, bound=bound)
    return Solution(status, objective, min(bound, objective), values)


class DrivenSession(Session):
    """A session whose solver may answer "infeasible or unbounded"."""

    def solve(self, clock: Clock, goal: Goal = EXACT) -> Solution:
        if not clock.remaining:
            return STOPPED
        return self._attempt(clock, goal) or self._infeasible_or_unbounded(clock)

    @abstractmethod
    def _attempt(self, clock: Clock, goal: Goal) -> Solution | None:
        """None says that there is no finite optimum."""

    @abstractmethod
    def _costs(self) -> Floats: ...

    def _infeasible_or_unbounded(self, clock: Clock) -> Solution:
        cost = self._costs()
        columns = np.arange(len(cost))
        self.set_costs(columns, np.zeros(len(cost)))
        try:
            solution = self._attempt(clock, EXACT) or INFEASIBLE
        finally:
            self.set_costs(columns, cost)
        if solution.status is Status.OPTIMAL:
            if not cost.any():
                raise SolverFailure("The solver gave two different answers for one program")
            return Solution(Status.UNBOUNDED)
        return INFEASIBLE if solution.status is Status.INFEASIBLE else STOPPED


class StoredSession(DrivenSession):
    """A session that makes each change to its own copy of the program."""

    def __init__(self, program: Program) -> None:
        self._program = replace(program, column_labels=(), row_labels=())

    def add_columns(self, columns: Columns, cost: Floats) -> None:
        old = self._program
        rows = replace(old.rows, matrix=widened(old.rows.matrix, len(old.columns) + len(columns)))
        self._program = replace(old, columns=Columns.join(old.columns, columns), cost=np.r_[old.cost, cost], rows=rows)

    def add_rows(self, rows: Rows) -> None:
        self._program = replace(self._program, rows=Rows.join(self._program.rows, rows))

    def delete_rows(self, rows: Ints) -> None:
        old = self._program.rows
        self._program = replace(self._program, rows=old[np.delete(np.arange(len(old)), np.asarray(rows, int))])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        old = self._program.columns
        new = Columns(_changed(old.lower, columns, lower), _changed(old.upper, columns, upper), old.integer)
        self._program = replace(self._program, columns=new)

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        old = self._program.rows
        new = Rows(old.matrix, _changed(old.lower, rows, lower), _changed(old.upper, rows, upper))
        self._program = replace(self._program, rows=new)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._program = replace(self._program, cost=_changed(self._program.cost, columns, cost))

    def _costs(self) -> Floats:
        return self._program.cost


def _changed(array: Floats, index: Ints, values: Floats) -> Floats:
    array = array.astype(float)
    array[index] = values
    return array


def row_lists(rows: Rows) -> list[tuple[list[int], list[float]]]:
    """The columns and the coefficients of each row, as Python's own numbers."""
    start, index, data = rows.matrix.indptr.tolist(), rows.matrix.indices.tolist(), rows.matrix.data.tolist()
    return [(index[first:last], data[first:last]) for first, last in pairwise(start)]
