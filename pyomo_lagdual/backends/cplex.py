"""CPLEX, through its Python library."""

from __future__ import annotations

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from types import SimpleNamespace
from typing import Any

import cplex
import numpy as np
from cplex._internal import _procedural, _pycplex
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from ..core.arrays import Columns, Floats, Ints, Rows
from ..core.meter import Meter
from ..core.program import Indicators, Program, Solution, Status
from ..core.tolerances import TIGHT
from ..errors import BackendError, SolverFailure
from . import work
from .base import EXACT, Goal, Progress, Session, Tuning
from .checked import CheckedBackend
from .driver import INFEASIBLE, NO_OPTIMUM, STOPPED, News, Turns, milp_solution, row_lists, supervised
from .options import is_reserved, refused, report_ignored, set_option

_TOLERANCES = "simplex.tolerances.feasibility", "simplex.tolerances.optimality", "mip.tolerances.integrality"
_OUT_OF_TICKS = 25, 131, 132  # CPLEX's status codes for its deterministic time limit
_STATUS = {
    **dict.fromkeys((1, 101, 102), Status.OPTIMAL),
    **dict.fromkeys((3, 103), Status.INFEASIBLE),
    **dict.fromkeys((2, 4, 118, 119), Status.UNBOUNDED),  # or infeasible
    **dict.fromkeys(
        (*_OUT_OF_TICKS, 11, 13, 107, 108, 113, 114), Status.STOPPED
    ),  # 113 is also how a target ends a solve
}


class Cplex(CheckedBackend):
    name = "cplex"
    native_indicators = True
    resumes = True

    def _open(self, program: Program, tuning: Tuning) -> Session:
        # Where a second presolve ends the search, CPLEX says "optimal" but leaves its bound where it was.
        settings: dict[str, Any] = {"threads": self.threads, "preprocessing.repeatpresolve": 0}
        if tuning.tolerance is not None:
            settings |= dict.fromkeys(_TOLERANCES, tuning.tolerance)
        careful = {"preprocessing.presolve": 0, "emphasis.numerical": 1} if tuning.careful else {}
        return _Session(program, settings | self.options | careful)

    def check(self) -> None:
        with cplex.Cplex() as model:
            report_ignored(_reset_reserved(model), "CPLEX's parameter file")


def _reset_reserved(model: Any) -> list[str]:
    """Undo what a parameter file has done to them, and give the names of those that it had changed."""
    changed = {repr(each).removeprefix("parameters."): each for each, _ in model.parameters.get_changed()}
    names = [name for name in changed if is_reserved("cplex", name)]
    for name in names:
        changed[name].reset()
    return names


class _Session(Session):
    def __init__(self, program: Program, settings: dict[str, Any]) -> None:
        self._cplex = model = cplex.Cplex()
        for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
            silence(None)
        model.set_error_stream(None)
        _reset_reserved(model)
        for name, value in settings.items():
            path = re.split("[_. ]", name)
            parameter = reduce(lambda group, part: getattr(group, part, None), path, model.parameters)
            if not hasattr(parameter, "set"):
                raise refused("CPLEX", name)
            set_option("CPLEX", name, parameter.set, value, CplexError)
        self._aborter = model.use_aborter(cplex.Aborter())
        self._integer = False
        self._warm = False
        self._turns = Turns()
        self._crossed: set[int] = set()  # rows whose lower side is above their upper; CPLEX would swap the two
        self._free: dict[int, Any] = {}  # the coefficients of rows without sides; CPLEX takes any side as finite
        model.objective.set_offset(float(program.offset))
        self.add_columns(program.columns, program.cost)
        self.add_rows(program.rows)
        if program.indicators:
            self._add_indicators(program.indicators, program.columns)

    def add_columns(self, columns: Columns, cost: Floats) -> None:
        variables = self._cplex.variables
        first = variables.get_num()
        if len(columns):
            variables.add(obj=_floats(cost), lb=_floats(columns.lower), ub=_floats(columns.upper))
        if columns.integer.any():  # any mention of types makes a MILP
            self._integer = True
            variables.set_types([(first + j, "I") for j in np.flatnonzero(columns.integer).tolist()])

    def add_rows(self, rows: Rows) -> None:
        if len(rows):
            constraints = self._cplex.linear_constraints
            first = constraints.get_num()
            constraints.add(lin_expr=[list(row) for row in row_lists(rows)])
            self.set_sides(first + np.arange(len(rows)), rows.lower, rows.upper)

    def _add_indicators(self, indicators: Indicators, columns: Columns) -> None:
        rows = indicators.rows
        switches = np.unique(indicators.column)
        self._cplex.variables.set_types([(j, "B") for j in switches.tolist()])
        self.set_bounds(switches, columns.lower[switches], columns.upper[switches])
        for j, value, body, lower, upper in zip(
            indicators.column.tolist(), indicators.value, row_lists(rows), _floats(rows.lower), _floats(rows.upper)
        ):
            for sense, side in [("E", lower)] if lower == upper else [("G", lower), ("L", upper)]:
                if abs(side) < cplex.infinity:
                    self._cplex.indicator_constraints.add(list(body), sense, side, j, int(not value))

    def delete_rows(self, rows: Ints) -> None:
        if len(rows):  # without any, CPLEX deletes them all
            self._cplex.linear_constraints.delete(rows.tolist())
            gone = set(rows.tolist())
            self._free = {i - int(np.searchsorted(rows, i)): row for i, row in self._free.items() if i not in gone}
            self._crossed = {i - int(np.searchsorted(rows, i)) for i in self._crossed - gone}

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self._cplex.variables.set_lower_bounds(zip(columns.tolist(), _floats(lower)))
            self._cplex.variables.set_upper_bounds(zip(columns.tolist(), _floats(upper)))

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        if not len(rows):
            return
        constraints = self._cplex.linear_constraints
        index = rows.tolist()
        free = np.isinf(lower) & np.isinf(upper)
        if self._free or free.any():
            self._empty_free_rows(index, free.tolist())
            upper = np.where(free, 1.0, upper)
        ranged = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
        senses = np.where(ranged, "R", np.where(lower == upper, "E", np.where(lower > -np.inf, "G", "L")))
        constraints.set_senses(zip(index, senses.tolist()))
        constraints.set_rhs(zip(index, _floats(np.where(lower > -np.inf, lower, upper))))
        if ranged.any():
            constraints.set_range_values(zip(rows[ranged].tolist(), _floats(upper[ranged] - lower[ranged])))
        self._crossed.difference_update(index)
        self._crossed.update(rows[lower > upper + TIGHT].tolist())

    def _empty_free_rows(self, rows: list[int], free: list[bool]) -> None:
        """Take the coefficients out of the rows that lose their sides, and put them back into those that get one."""
        constraints = self._cplex.linear_constraints
        changes: list[tuple[int, int, float]] = []
        for i, is_free in zip(rows, free):
            if is_free and i not in self._free:
                self._free[i] = constraints.get_rows(i)
                changes += [(i, j, 0.0) for j in self._free[i].ind]
            elif not is_free and i in self._free:
                changes += [(i, j, value) for j, value in zip(*self._free.pop(i).unpack())]
        if changes:
            constraints.set_coefficients(changes)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        if len(columns):
            self._cplex.objective.set_linear(zip(columns.tolist(), _floats(cost)))

    def solve(self, meter: Meter, goal: Goal = EXACT) -> Solution:
        if self._crossed:
            return INFEASIBLE
        mip = self._cplex.parameters.mip
        if self._integer:
            mip.tolerances.absmipgap.set(goal.abs_gap)
            mip.tolerances.mipgap.set(min(goal.rel_gap, 1.0))
            mip.limits.lowerobjstop.set(max(goal.target, -1e75))
            if mip.tolerances.uppercutoff.get() < min(goal.cutoff, 1e75):
                # CPLEX would go on with the tree that the last cutoff has pruned. Any change makes it start afresh.
                self._cplex.linear_constraints.delete(list(self._cplex.linear_constraints.add(rhs=[0.0])))
            mip.tolerances.uppercutoff.set(min(goal.cutoff, 1e75))
            if goal.start is not None and len(goal.start):
                self._cplex.MIP_starts.delete()
                self._cplex.MIP_starts.add([list(range(len(goal.start))), goal.start.tolist()], 0)
        self._turns = Turns()
        return self.resume(meter, goal)

    def resume(self, meter: Meter, goal: Goal) -> Solution:
        solution = self._cplex.solution
        turn = self._turns.begin(meter)
        self._run(turn, goal.progress if self._integer else None)
        self._turns.end(turn, solution.progress.get_num_nodes_processed() if self._integer else 0)
        status = _STATUS.get(solution.get_status())
        if status is None:
            raise SolverFailure(f"CPLEX ended with the status {solution.get_status_string()!r}")
        if status is Status.INFEASIBLE:
            with suppress(CplexSolverError):  # there is no ray after presolve, and none of a MILP
                return Solution(status, bound=np.inf, duals=np.array(solution.advanced.dual_farkas()[0]))
            return INFEASIBLE
        if status is Status.UNBOUNDED:
            return NO_OPTIMUM
        if self._integer:
            return self._milp_solution(status, goal)
        if status is not Status.OPTIMAL:
            return STOPPED
        objective = solution.get_objective_value()
        values = solution.get_values() if self._cplex.variables.get_num() else []
        duals = solution.get_dual_values() if self._cplex.linear_constraints.get_num() else []
        return Solution(status, objective, objective, np.array(values, float), np.array(duals, float))

    def _milp_solution(self, status: Status, goal: Goal) -> Solution:
        solution = self._cplex.solution
        bound = solution.MIP.get_best_objective()
        if not solution.is_primal_feasible():
            return milp_solution(status, np.inf, bound, None)
        objective = solution.get_objective_value()
        if status is Status.STOPPED and objective <= goal.target + TIGHT * (1 + abs(objective)):
            status = Status.TARGET
        return milp_solution(status, objective, bound, np.array(solution.get_values()))

    def _run(self, meter: Meter, progress: Progress | None) -> None:
        model = self._cplex
        news = News(progress)

        def listen(context: Any) -> None:
            news.note(*map(context.get_double_info, (context.info.best_bound, context.info.best_solution)))

        if progress:
            model.set_callback(SimpleNamespace(invoke=listen), cplex.callbacks.Context.id.global_progress)
        try:
            if not self._integer and not self._warm:  # the barrier method cannot go on from where it stopped
                meter = meter.overtime()
            brief = not self._integer and (self._warm or model.linear_constraints.get_num_nonzeros() < work.LARGE)
            self._warm = True
            if brief:
                with _ctrl_c_to(meter):
                    self._run_for(min(meter.remaining, work.BRIEF), meter)
            if not brief or (model.solution.get_status() in _OUT_OF_TICKS and meter.remaining):
                try:
                    supervised(lambda: self._run_for(meter.remaining, meter), self._aborter.abort, meter, news)
                finally:
                    self._aborter.clear()
                    if progress:
                        model.set_callback(None)
        except CplexSolverError as error:
            if error.args[2] == error_codes.CPXERR_RESTRICTED_VERSION:
                raise BackendError(
                    f"A program of {model.variables.get_num()} columns and {model.linear_constraints.get_num()} rows "
                    "is too large for CPLEX's size-limited licence. Install the full edition, or use backend='highs'."
                ) from error
            raise SolverFailure(f"CPLEX failed: {error}") from error

    def _run_for(self, most: float, meter: Meter) -> None:
        model = self._cplex
        model.parameters.timelimit.set(min(meter.seconds_left, 1e75))
        model.parameters.dettimelimit.set(min(most / work.CPLEX_TICK, 1e75))
        start = model.get_dettime()
        # Cplex.solve would swap the process's Ctrl-C handler for its own, from whichever thread it runs in.
        optimize = _pycplex.CPXXmipopt if self._integer else _pycplex.CPXXlpopt
        _procedural.check_status(model._env._e, optimize(model._env._e, model._lp))
        done = work.CPLEX_TICK * round(model.get_dettime() - start, 3)
        meter.charge(max(done, most if model.solution.get_status() in _OUT_OF_TICKS else 0.0))


@contextmanager
def _ctrl_c_to(meter: Meter) -> Iterator[None]:
    """CPLEX runs Python code for each line of its log, and drops a KeyboardInterrupt that is raised there."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: meter.interrupt())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _floats(values: Floats) -> list[float]:
    return list(np.clip(values, -cplex.infinity, cplex.infinity).tolist())
