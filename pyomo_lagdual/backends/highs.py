"""HiGHS, through highspy."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np

from ..core.arrays import Columns, Floats, Ints, Rows
from ..core.meter import Meter
from ..core.program import Program, Solution, Status
from ..core.tolerances import TIGHT
from ..errors import SolverFailure
from . import work
from .base import EXACT, Goal, Session, Tuning
from .checked import CheckedBackend
from .driver import INFEASIBLE, NO_OPTIMUM, STOPPED, milp_solution
from .highs_run import COUNTING_LOG, Run, Runs, run_alone, size_of
from .options import refused

_Model = highspy.HighsModelStatus
_STATUS = {
    _Model.kOptimal: Status.OPTIMAL,
    _Model.kInfeasible: Status.INFEASIBLE,
    _Model.kUnbounded: Status.UNBOUNDED,
    _Model.kUnboundedOrInfeasible: Status.UNBOUNDED,
    _Model.kObjectiveTarget: Status.TARGET,
    _Model.kTimeLimit: Status.STOPPED,
    _Model.kIterationLimit: Status.STOPPED,
    _Model.kInterrupt: Status.STOPPED,
}
_LIGHT = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_TOLERANCES = "primal_feasibility_tolerance", "dual_feasibility_tolerance", "mip_feasibility_tolerance"
_PRICING = "simplex_dual_edge_weight_strategy"
_DEVEX = 1  # HiGHS's code for Devex pricing
_PIVOTS = "simplex_iteration_limit"
_CAREFUL = {"presolve": "off", "mip_allow_restart": False, "mip_detect_symmetry": False}
_NEIGHBOURHOODS = {
    "mip_heuristic_run_rins": True,
    "mip_heuristic_run_rens": True,
    "mip_heuristic_effort": 0.05,
    "mip_detect_symmetry": False,
}
_BRANCHING = {  # on top of _LIGHT
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 1,
}


@dataclass(frozen=True)
class Highs(CheckedBackend):
    _runs: Runs = field(default_factory=Runs, init=False, repr=False, compare=False)

    name = "highs"
    resumes = True
    serial_trees = True

    def _open(self, program: Program, tuning: Tuning) -> Session:
        return _Session(program, tuning, self.options, self.threads, self._runs)

    def close(self) -> None:
        while self._runs:
            self._runs.pop().end()


class _Session(Session):
    def __init__(self, program: Program, tuning: Tuning, options: dict[str, Any], threads: int, runs: Runs) -> None:
        self._own = highspy.Highs()
        self._runs = runs
        self._paused: tuple[Run, weakref.finalize[Any, Any]] | None = None
        self._integers = np.zeros(0, bool)
        self._integer = False
        # A parallel search repeats exactly too, but it pauses less often, and on a small tree it gains nothing.
        parallel = "on" if tuning.many_nodes and threads > 1 else "off"
        self._milp_settings = {
            "threads": options.get("threads", threads),
            "parallel": options.get("parallel", parallel),
        }
        self._milp_settings |= COUNTING_LOG if options.keys().isdisjoint([*COUNTING_LOG, "log_file"]) else {}
        settings: dict[str, Any] = {"output_flag": False, "threads": 1, "parallel": "off"}
        settings |= _LIGHT if tuning.light else {}
        settings |= _BRANCHING if tuning.branching else {}
        settings |= _NEIGHBOURHOODS if tuning.neighbourhoods else {}
        settings |= {"ipx_dualize_strategy": 1} if tuning.interior else {}
        if tuning.tolerance is not None:
            settings |= dict.fromkeys(_TOLERANCES, tuning.tolerance)
            settings["mip_allow_restart"] = False  # at 1e-9, a restart has cut the optimum off
        self._rays = tuning.checked
        self._interior = tuning.interior and "solver" not in options
        self._devex = _PRICING not in options and not tuning.careful
        for name, value in (settings | options | (_CAREFUL if tuning.careful else {})).items():
            _set_option(self._highs, name, value)
        self._highs.changeObjectiveOffset(float(program.offset))
        self.add_columns(program.columns, program.cost)
        self.add_rows(program.rows)

    @property
    def _highs(self) -> Any:
        """The solver, once any paused run has let go of it."""
        if self._paused:
            self._paused[1]()
            self._paused = None
        return self._own

    def add_columns(self, columns: Columns, cost: Floats) -> None:
        index = self._highs.getNumCol() + np.arange(len(columns), dtype=np.int32)
        _checked(self._highs.addVars(len(columns), columns.lower, columns.upper))
        self.set_costs(index, cost)
        self._integers = np.concatenate([self._integers, columns.integer.astype(bool)])
        if columns.integer.any():
            self._integer = True
            for name, value in self._milp_settings.items():
                _set_option(self._highs, name, value)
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

    def basis(self) -> Any:
        if self._paused or self._integer:
            return None
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def set_basis(self, basis: Any) -> None:
        if basis is not None:
            self._highs.setBasis(basis)

    def solve(self, meter: Meter, goal: Goal = EXACT) -> Solution:
        highs = self._highs
        if self._integer:
            # The cutoff is left to `Run`: HiGHS either ignores one, or gives a false bound when nothing beats it.
            highs.setOptionValue("mip_abs_gap", float(goal.abs_gap))
            highs.setOptionValue("mip_rel_gap", float(goal.rel_gap))
            highs.setOptionValue("objective_target", float(goal.target))
        elif self._ends_briefly(meter):
            return self._solution(meter)
        highs.setOptionValue(_PIVOTS, highspy.kHighsIInf)
        run = Run(highs, self._integers, goal, self._runs)
        self._paused = run, weakref.finalize(self, run.end)
        return self.resume(meter, goal)

    def resume(self, meter: Meter, goal: Goal) -> Solution:
        if not self._paused or self._paused[0] not in self._runs:
            return self.solve(meter, goal)
        run = self._paused[0]
        if run.advance(meter, goal):
            return self._solution(meter)
        if run.is_cut_off:
            run.end()
            return INFEASIBLE
        return milp_solution(Status.STOPPED, run.objective, run.bound, run.values)

    def _ends_briefly(self, meter: Meter) -> bool:
        """Most LPs end in a few pivots, and need no thread. Only those with a basis lose nothing by being stopped."""
        highs = self._highs
        size = size_of(highs)
        warm = highs.getBasis().valid
        if self._devex and warm:  # a warm solve makes too few pivots to repay steepest-edge weights
            self._devex = False
            highs.setOptionValue(_PRICING, _DEVEX)
        if self._interior:  # "ipm" would mean another method wherever highspy-extras is installed
            highs.setOptionValue("solver", "choose" if warm else "ipx")
        if not warm and (self._interior or size >= work.LARGE):
            return False
        highs.setOptionValue(
            _PIVOTS, work.PIVOT.steps_within(min(meter.remaining if warm else np.inf, work.BRIEF), size)
        )
        highs.setOptionValue("time_limit", meter.seconds_left + highs.getRunTime())  # it counts over all its runs
        self._pivot(highs.run, meter)
        return highs.getModelStatus() != _Model.kIterationLimit or (warm and not meter.remaining)

    def _pivot(self, call: Callable[[], Any], meter: Meter) -> Any:
        """Makes the call and charges its pivots. After an error `getInfoValue` would give any number."""
        result = run_alone(call)
        meter.charge(work.PIVOT.of(size_of(self._highs)) * max(self._highs.getInfo().simplex_iteration_count, 0))
        return result

    def _solution(self, meter: Meter) -> Solution:
        highs = self._highs
        code = highs.getModelStatus()
        status = _STATUS.get(code)
        if status is Status.OPTIMAL and not self._integer:
            point = highs.getSolution()
            objective = highs.getObjectiveValue()
            return Solution(status, objective, objective, _array(point.col_value), _array(point.row_dual))
        if code == _Model.kModelEmpty:
            return self._without_columns()
        if status is None:
            raise SolverFailure(f"HiGHS ended with the status {highs.modelStatusToString(code)!r}")
        if status is Status.INFEASIBLE:
            if self._integer or not self._rays:
                return INFEASIBLE
            highs.setOptionValue(_PIVOTS, highspy.kHighsIInf)
            _, found, ray = self._pivot(highs.getDualRay, meter)  # after presolve it solves again, and leaves a basis
            return Solution(status, bound=np.inf, duals=ray) if found else INFEASIBLE
        if status is Status.UNBOUNDED:
            return NO_OPTIMUM
        if not self._integer:
            return STOPPED
        info = highs.getInfo()
        found = status is not Status.STOPPED or info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = _array(highs.getSolution().col_value) if found else None
        return milp_solution(status, highs.getObjectiveValue(), info.mip_dual_bound if info.valid else -np.inf, values)

    def _without_columns(self) -> Solution:
        lp = self._highs.getLp()
        if max(lp.row_lower_, default=0.0) > TIGHT or min(lp.row_upper_, default=0.0) < -TIGHT:
            return INFEASIBLE
        return Solution(Status.OPTIMAL, lp.offset_, lp.offset_, duals=np.zeros(lp.num_row_))


def _set_option(highs: Any, name: str, value: Any) -> None:
    """HiGHS takes 0 for a switch only as text, and 1.0 for no whole number. Its own TypeError would show the value."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    spellings = [value, f"{value:.17g}"] if isinstance(value, int | float) else [value]
    for spelling in spellings:
        with suppress(TypeError):
            if highs.setOptionValue(name, spelling) != highspy.HighsStatus.kError:
                return
    raise refused("HiGHS", name)


def _checked(code: Any) -> None:
    if code == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS refused a change to the program: a coefficient may be beyond 1e15")


def _array(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))
