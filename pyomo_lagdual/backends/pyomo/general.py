"""Any Pyomo solver of MILPs. Each solve writes a new model, and whatever can be checked in the answer is checked."""

from __future__ import annotations

import math
import shutil
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as Condition
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.direct_or_persistent_solver import DirectOrPersistentSolver

from ...core.arrays import Columns, Rows
from ...core.meter import Meter
from ...core.program import Program, Solution, Status, dense_row
from ...core.tolerances import AGREEMENT, INFINITE, SOLVER, TIGHT, WHOLE
from ...core.trace import logger
from ...errors import BackendError, SolverFailure
from .. import work
from ..base import EXACT, Goal, Session, Tuning
from ..checked import CheckedBackend
from ..driver import INFEASIBLE, NO_OPTIMUM, STOPPED, milp_solution
from ..options import family, honoured, is_reserved, redacted
from ..stored import StoredSession
from .call import Report, call, is_available, is_solver, name_of, own_options, private
from .gdp import PYOMO_LOCK
from .vertex import checked_duals, dual_program, sharpened_point

_OPTIMAL = (Condition.optimal, Condition.globallyOptimal)
# Solvers and their interfaces mix these up, so none of them is taken at its word.
_NO_OPTIMUM = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)
_INTERRUPTED = (Condition.userInterrupt, Condition.resourceInterrupt)
_HAVE_LIBRARIES = "highs", "gurobi", "cplex", "scip"
_CBC_INCREMENT = TIGHT  # by how much CBC must improve on its incumbent; its own default is 1e-5


@dataclass(frozen=True)
class General(CheckedBackend):
    solver: Any = None  # a name, or a solver object

    warm = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return name_of(self.solver)

    def _open(self, program: Program, tuning: Tuning) -> Session:
        return _Session(program, self, tuning)


def general_backend(solver: Any, options: dict[str, Any], threads: int) -> General:
    backend = General(honoured(name_of(solver), options), threads, solver)
    if isinstance(solver, str):
        if solver == "lagdual":
            raise BackendError("The backend solves the LPs and MILPs of 'lagdual', so it must be another solver")
        # For a name that it does not know, Pyomo looks for an executable, and logs a traceback if there is none.
        known = solver.split(":")[0] in pyo.SolverFactory or shutil.which(solver)
        solver = pyo.SolverFactory(solver) if known else None
    elif not is_solver(solver):
        raise BackendError(f"A backend is a solver's name or a Pyomo solver object, not {solver!r}")
    if solver is None or not is_available(solver):
        raise BackendError(
            f"Pyomo cannot find the solver {backend.name!r}. Install it and put it on the PATH, or use backend='highs'."
        )
    honoured(backend.name, dict(own_options(solver).items()), "the solver object's options")
    if not isinstance(solver, SystemCallSolver):  # an executable hears Ctrl-C itself, and is killed at the time limit
        advice = " Give backend the solver's name instead." if family(backend.name) in _HAVE_LIBRARIES else ""
        limited = family(backend.name) or not isinstance(solver, DirectOrPersistentSolver)
        logger.warning(
            "The backend %r cannot be stopped within one of its solves, so %s may have to wait for that to end.%s",
            backend.name,
            "Ctrl-C" if limited else "Ctrl-C and the time limit",
            advice,
        )
    return backend


def _known_options(name: str, tolerance: float | None, goal: Goal, seconds: float, threads: int) -> dict[str, Any]:
    """Our wishes in the words of the solvers that we know. Pyomo has no common spelling for them."""
    # Even the defaults are said, or a parameter file would have the last word.
    limit = min(seconds, INFINITE)
    rows = tolerance or SOLVER
    integers = tolerance or WHOLE
    words: dict[str | None, dict[str, Any]] = {
        "cbc": {"primalTolerance": tolerance, "integerTolerance": tolerance, "increment": _CBC_INCREMENT},
        "glpk": {"nopresol": "", "nointopt": ""},
        "highs": {"mip_abs_gap": goal.abs_gap, "mip_rel_gap": goal.rel_gap}
        | {"primal_feasibility_tolerance": rows, "dual_feasibility_tolerance": rows}
        | {"mip_feasibility_tolerance": integers},
        "gurobi": {
            "MIPGapAbs": goal.abs_gap,
            "MIPGap": goal.rel_gap,
            "TimeLimit": limit,
            "Threads": threads,
        }
        | {"FeasibilityTol": rows, "OptimalityTol": rows, "IntFeasTol": integers}
        | {"Cutoff": 1e100, "BestBdStop": 1e100, "BestObjStop": -1e100},
        "cplex": {"mip_tolerances_absmipgap": goal.abs_gap, "mip_tolerances_mipgap": goal.rel_gap}
        | {"simplex_tolerances_feasibility": rows, "simplex_tolerances_optimality": rows}
        | {"mip_tolerances_integrality": integers, "mip_tolerances_uppercutoff": 1e75}
        | {"mip_tolerances_objdifference": 0.0, "mip_tolerances_relobjdifference": 0.0}
        | {"timelimit": limit, "threads": threads},
        "scip": {"numerics/feastol": integers},
    }
    chosen = words.get(family(name), {})
    return {option: value for option, value in chosen.items() if value is not None}


class _Session(StoredSession):
    def __init__(self, program: Program, backend: General, tuning: Tuning) -> None:
        super().__init__(program)
        self._backend = backend
        self._tuning = tuning
        solver = backend.solver
        with PYOMO_LOCK:
            self._solver = pyo.SolverFactory(solver) if isinstance(solver, str) else private(solver)

    def solve(self, meter: Meter, goal: Goal = EXACT) -> Solution:
        program = self.program()
        meter = meter.overtime()  # it can neither count its work nor resume
        solution = self._solve(program, meter, goal)
        if solution is None or solution.status is not Status.OPTIMAL:
            return solution or NO_OPTIMUM
        if program.columns.integer.any():
            return self._close_gap(program, solution, meter, goal)
        return self._with_duals(program, solution, meter)

    def _with_duals(self, program: Program, solution: Solution, meter: Meter) -> Solution:
        duals = checked_duals(program, solution.values, solution.duals)
        if duals is None:
            dual, to_duals = dual_program(program)
            answer = self._solve(dual, meter, EXACT)
            if answer is not None and answer.status is Status.STOPPED:
                return STOPPED
            if answer is not None and answer.status is Status.OPTIMAL:
                duals = checked_duals(program, solution.values, to_duals @ answer.values)
        if duals is None:
            raise SolverFailure(f"No duals confirm the point that {self._backend.name!r} calls optimal")
        return replace(solution, bound=solution.objective, duals=duals)

    def _close_gap(self, program: Program, best: Solution, meter: Meter, goal: Goal) -> Solution:
        """If the solver reports no bound, or stops at a wider gap than ours, ask for better points until none is."""
        margin = AGREEMENT * max(1.0, abs(best.objective))  # a cut that is any shallower drowns in the tolerances
        while best.objective - best.bound > (gap := max(goal.abs_gap, goal.rel_gap * abs(best.objective), margin)):
            if best.objective <= goal.target:
                return replace(best, status=Status.TARGET)
            cutoff = best.objective - gap
            cut = Rows(dense_row(program.cost), np.array([-np.inf]), np.array([cutoff - program.offset]))
            better = self._solve(replace(program, rows=Rows.join(program.rows, cut)), meter, goal)
            if better is None or better.status is Status.INFEASIBLE:
                return replace(best, bound=cutoff)
            if better.status is Status.STOPPED:
                return replace(best, status=Status.STOPPED)
            if better.objective < best.objective - gap / 2:
                best = replace(better, bound=max(best.bound, min(better.bound, cutoff)))
            elif (margin := 10 * gap) > 1e-2 * max(1.0, abs(best.objective)):
                raise SolverFailure(f"{self._backend.name!r} proves no bound")
        return best

    def _solve(self, program: Program, meter: Meter, goal: Goal) -> Solution | None:
        """Settle the rows and columns that stand alone, which file formats drop or refuse, and pass on the rest."""
        rows = program.rows
        cost = program.cost
        integer = program.columns.integer
        lower = np.where(integer, np.ceil(program.columns.lower - TIGHT), program.columns.lower)
        upper = np.where(integer, np.floor(program.columns.upper + TIGHT), program.columns.upper)
        empty = np.diff(rows.matrix.indptr) == 0
        if (lower > upper).any() or (rows.lower > rows.upper).any() or (rows.violation(0 * cost)[empty] > TIGHT).any():
            return INFEASIBLE
        kept = ~empty & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
        rows = rows[kept]
        used = np.isin(np.arange(len(cost)), rows.matrix.indices)
        values = np.where((cost == 0) | used, np.clip(0.0, lower, upper), np.where(cost > 0, lower, upper))
        if np.isinf(values).any():
            return None
        offset = float(program.offset + cost[~used] @ values[~used])
        duals = np.zeros(len(kept))
        if not used.any():
            return Solution(Status.OPTIMAL, offset, offset, values, duals)
        rows = replace(rows, matrix=rows.matrix[:, np.flatnonzero(used)])
        core = Program(Columns(lower, upper, integer)[used], cost[used], rows)
        solution = self._solve_core(core, meter, goal)
        if solution is None or not len(solution.values):
            return solution and replace(solution, bound=solution.bound + offset)
        values[used] = solution.values
        if len(solution.duals):
            duals[kept] = solution.duals
        return Solution(solution.status, solution.objective + offset, solution.bound + offset, values, duals)

    def _solve_core(self, program: Program, meter: Meter, goal: Goal) -> Solution | None:
        report = self._call(program, meter, goal)
        condition = report.condition
        if condition in _NO_OPTIMUM or (condition == Condition.other and self._is_glpk_without_optimum(program, meter)):
            return None
        if condition in _INTERRUPTED and meter.remaining:
            meter.interrupt()
        found = report.values is not None and np.isfinite(report.values).all()
        values = sharpened_point(program, report.values) if found and report.values is not None else None
        if values is not None and (condition in _OPTIMAL or (condition == Condition.feasible and meter.remaining)):
            objective = float(program.cost @ values)
            if not program.columns.integer.any():
                duals = np.zeros(0) if report.duals is None else report.duals
                return Solution(Status.OPTIMAL, objective, objective, values, duals)
            return milp_solution(Status.OPTIMAL, objective, self._bound(report, objective), values)
        if condition == Condition.maxTimeLimit and meter.remaining < meter.seconds_left:
            meter.charge(meter.remaining)
        if meter.remaining and condition != Condition.maxTimeLimit:
            raise SolverFailure(f"{self._backend.name!r} ended with the status {str(condition)!r} and no usable point")
        if not program.columns.integer.any():
            return STOPPED
        objective = np.inf if values is None else float(program.cost @ values)
        return milp_solution(Status.STOPPED, objective, self._bound(report, objective), values)

    def _is_glpk_without_optimum(self, program: Program, meter: Meter) -> bool:
        """GLPK leaves a MILP's status undefined if its relaxation has no optimum."""
        if "glpk" not in self._backend.name or not program.columns.integer.any():
            return False
        return self._call(replace(program, columns=program.columns.relaxed()), meter, EXACT).condition in _NO_OPTIMUM

    def _bound(self, report: Report, objective: float) -> float:
        if not isinstance(report.bound, (int, float)) or not math.isfinite(report.bound):
            return -np.inf
        if "cbc" in self._backend.name:
            # Pyomo reads CBC's bound from its log, in few digits, and puts the incumbent there if it finds none.
            if report.condition in _OPTIMAL:
                return objective - _CBC_INCREMENT
            return -np.inf if report.bound == report.objective else report.bound - 1e-3 - 1e-5 * abs(report.bound)
        if report.condition in _OPTIMAL and report.bound == report.objective:
            return objective  # the same number, before the file rounded it
        return float(report.bound)

    def _call(self, program: Program, meter: Meter, goal: Goal) -> Report:
        backend = self._backend
        with PYOMO_LOCK:
            if not meter.remaining or not (seconds := meter.seconds_left):
                return Report(Condition.maxTimeLimit)
            seconds = min(seconds, max(meter.remaining, 1.0))  # a work limit can only be passed on as time
            meter.charge(work.PYOMO_CALL.of(self.size))
            own = dict(own_options(self._solver).items()) | backend.options
            taken = {str(option).lower() for option in own if not is_reserved(backend.name, option)}
            wishes = _known_options(backend.name, self._tuning.tolerance, goal, seconds, backend.threads)
            options = {option: value for option, value in wishes.items() if option.lower() not in taken}
            try:
                return call(self._solver, program, options | backend.options, seconds)
            except Exception as error:  # each interface has its own
                if not meter.remaining:  # Ctrl-C also reaches an executable, and ends it
                    return Report(Condition.maxTimeLimit)
                limited = any(word in str(error).lower() for word in ("license", "licence", "size limits"))
                message = f"{backend.name!r} failed: {redacted(error, own)}"
                raise (BackendError if limited else SolverFailure)(message) from None
