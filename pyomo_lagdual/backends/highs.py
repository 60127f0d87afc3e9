"""HiGHS, through highspy."""

from __future__ import annotations

import threading
from typing import Any

import highspy
import numpy as np

from ..core.arrays import Columns, Floats, Ints, Rows
from ..core.clock import Clock
from ..core.program import Program, Solution, Status
from ..errors import BackendError, SolverFailure
from .base import Backend, Goal, Session, Tuning
from .driver import BRIEF, INFEASIBLE, STOPPED, DrivenSession, milp_solution, supervised

_Model = highspy.HighsModelStatus
_STATUS = {
    _Model.kOptimal: Status.OPTIMAL,
    _Model.kInfeasible: Status.INFEASIBLE,
    _Model.kUnbounded: Status.UNBOUNDED,
    _Model.kUnboundedOrInfeasible: Status.UNBOUNDED,
    _Model.kObjectiveTarget: Status.TARGET,
    _Model.kTimeLimit: Status.STOPPED,
    _Model.kInterrupt: Status.STOPPED,
}
_MOST_VIOLATION = 5e-7
_LIGHT = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
}
_BRANCHING = {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 1,
}


class Highs(Backend):
    name = "highs"

    def open(self, program: Program, tuning: Tuning = Tuning()) -> Session:  # noqa: B008
        return _Session(program, tuning, self.options, self.threads)


class _Session(DrivenSession):
    def __init__(self, program: Program, tuning: Tuning, options: dict[str, Any], threads: int) -> None:
        if program.indicators:
            raise BackendError("HiGHS has no indicator constraints")
        self._highs = highspy.Highs()
        self._integer = False
        self._milp_threads = options.get("threads", threads)
        settings: dict[str, Any] = {"output_flag": False, "threads": 1, **(_LIGHT if tuning.light else {})}
        settings |= _BRANCHING if tuning.branching else {}
        if tuning.tolerance is not None:
            tolerance = max(tuning.tolerance, 1e-10)  # the least that HiGHS takes
            settings["primal_feasibility_tolerance"] = settings["mip_feasibility_tolerance"] = tolerance
            settings["mip_allow_restart"] = False  # at 1e-9, a restart has cut the optimum off
        for name, value in (settings | options).items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise BackendError(f"HiGHS refuses the option {name}={value!r}; check solver_options")
        self._tolerance = self._highs.getOptionValue("primal_feasibility_tolerance")[1]
        self._highs.changeObjectiveOffset(float(program.offset))
        self.add_columns(program.columns, program.cost)
        self.add_rows(program.rows)

    def add_columns(self, columns: Columns, cost: Floats) -> None:
        index = self._highs.getNumCol() + np.arange(len(columns), dtype=np.int32)
        _checked(self._highs.addVars(len(columns), columns.lower, columns.upper))
        self.set_costs(index, cost)
        if columns.integer.any():
            self._integer = True
            self._highs.setOptionValue("threads", self._milp_threads)
            _checked(self._highs.changeColsIntegrality(len(index), index, columns.integer.astype(np.uint8)))

    def add_rows(self, rows: Rows) -> None:
        m = rows.matrix
        _checked(self._highs.addRows(len(rows), rows.lower, rows.upper, m.nnz, m.indptr[:-1], m.indices, m.data))

    def delete_rows(self, rows: Ints) -> None:
        _checked(self._highs.deleteRows(len(rows), rows))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _checked(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _checked(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        _checked(self._highs.changeColsCost(len(columns), columns, cost))

    def _costs(self) -> Floats:
        return np.array(self._highs.getLp().col_cost_)

    def _attempt(self, clock: Clock, goal: Goal) -> Solution | None:
        highs = self._highs
        if self._integer:
            highs.setOptionValue("mip_abs_gap", float(goal.abs_gap))
            highs.setOptionValue("mip_rel_gap", float(goal.rel_gap))
            highs.setOptionValue("objective_target", float(goal.target))
        code = self._run(clock)
        status = _STATUS.get(code)
        if status is None or (status is Status.OPTIMAL and self._misses(10 * self._tolerance)):
            if code == _Model.kModelEmpty:
                return self._without_columns()
            code = self._run_afresh(clock)
            status = _STATUS.get(code)
            if status is None:
                raise SolverFailure(f"HiGHS ended with the status {highs.modelStatusToString(code)!r}")
            if status is Status.OPTIMAL and self._misses(max(10 * self._tolerance, _MOST_VIOLATION)):
                raise SolverFailure("HiGHS calls a point optimal that violates a row")
        if status is Status.OPTIMAL and not self._integer:
            point, objective = highs.getSolution(), highs.getObjectiveValue()
            return Solution(status, objective, objective, np.array(point.col_value), np.array(point.row_dual))
        if status is Status.INFEASIBLE:
            return INFEASIBLE
        if status is Status.UNBOUNDED:
            return None
        if not self._integer:
            return STOPPED
        info = highs.getInfo()
        found = status is not Status.STOPPED or info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if found else None
        return milp_solution(status, highs.getObjectiveValue(), info.mip_dual_bound if info.valid else -np.inf, values)

    def _misses(self, tolerance: float) -> bool:
        """Where a pivot is too small to take, HiGHS gives up and calls the LP's point optimal, feasible or not."""
        if self._integer or (violation := self._highs.getInfoValue("max_primal_infeasibility")[1]) <= tolerance:
            return False
        return bool(violation > 1e-12 * np.abs(self._highs.getSolution().col_value).max())

    def _without_columns(self) -> Solution:
        lp = self._highs.getLp()
        if max(lp.row_lower_, default=0.0) > 1e-9 or min(lp.row_upper_, default=0.0) < -1e-9:
            return INFEASIBLE
        return Solution(Status.OPTIMAL, lp.offset_, lp.offset_, duals=np.zeros(lp.num_row_))

    def _run(self, clock: Clock) -> Any:
        highs = self._highs
        if not self._integer:
            code = self._run_for(min(clock.remaining, BRIEF))
            if code != _Model.kTimeLimit or not clock.remaining:
                return code
        aborted = threading.Event()

        def poll(event: Any) -> None:
            event.data_in.user_interrupt = aborted.is_set()

        hooks = [highs.cbMipInterrupt] if self._integer else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        for hook in hooks:
            hook.subscribe(poll)
        try:
            return supervised(lambda: self._run_for(clock.remaining), aborted.set, clock)
        finally:
            for hook in hooks:
                hook.unsubscribe(poll)

    def _run_afresh(self, clock: Clock) -> Any:
        """A warm start fails now and then, and so does presolve."""
        highs = self._highs
        highs.clearSolver()
        code = self._run(clock)
        if code not in _STATUS:
            _, presolve = highs.getOptionValue("presolve")
            highs.setOptionValue("presolve", "off")
            highs.clearSolver()
            try:
                code = self._run(clock)
            finally:
                highs.setOptionValue("presolve", presolve)
        return code

    def _run_for(self, seconds: float) -> Any:
        highs = self._highs
        # HiGHS counts an LP's time over all of its runs, and a MILP's for each run.
        highs.setOptionValue("time_limit", seconds if self._integer else seconds + highs.getRunTime())
        # A thread's first run fixes its number of workers, and HiGHS then refuses any other number. So take no
        # scheduler over from the user's own runs, and leave none behind.
        highs.resetGlobalScheduler(True)
        highs.run()
        highs.resetGlobalScheduler(True)
        return highs.getModelStatus()


def _checked(code: Any) -> None:
    if code == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS refused a change to the program: a coefficient may be beyond 1e15")
