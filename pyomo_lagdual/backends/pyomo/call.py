"""One call of a Pyomo solver, in whichever of Pyomo's three solver interfaces it is written."""

from __future__ import annotations

import copy
import math
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus, legacy_termination_condition_map
from pyomo.opt import TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ...core.arrays import Floats
from ...core.program import Program
from .writer import write_program


@dataclass(frozen=True, eq=False)
class Report:
    """What the solver says, none of it checked."""

    condition: Any  # a legacy TerminationCondition
    objective: float | None = None
    bound: float | None = None
    values: Floats | None = None
    duals: Floats | None = None


def is_solver(solver: Any) -> bool:
    return not isinstance(solver, type) and all(
        callable(getattr(solver, name, None)) for name in ("solve", "available")
    )


def is_available(solver: Any) -> bool:
    if isinstance(solver, (SolverBase, appsi.Solver)) and not isinstance(solver, _WRAPPERS):
        return bool(solver.available())
    return bool(solver.available(exception_flag=False))


def own_options(solver: Any) -> Any:
    """The options that the solver object passes on."""
    if isinstance(solver, SolverBase):
        return solver.config.solver_options
    if isinstance(solver, appsi.Solver):
        names = (f"{name}_options" for name in ("highs", "gurobi", "cplex", "cbc"))
        return next((getattr(solver, name) for name in names if hasattr(solver, name)), {})
    return getattr(solver, "options", {})


_WRAPPERS = (LegacySolverWrapper, appsi.LegacySolverInterface)


def call(solver: Any, program: Program, options: dict[str, Any], seconds: float) -> Report:
    """Solve the program, and leave the solver's own settings as they were."""
    model = pyo.ConcreteModel()
    written = write_program(model, program)
    linear = not program.columns.integer.any()
    if linear:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    interface = _modern if isinstance(solver, SolverBase) else _appsi if isinstance(solver, appsi.Solver) else _legacy
    condition, objective, bound, found = interface(solver, model, options, seconds if seconds < math.inf else None)
    if not found:
        return Report(condition, bound=bound)
    values = np.array([np.nan if var.value is None else var.value for var in written.columns], float)
    duals = np.array([model.dual.get(row, 0.0) for row in written.rows], float) if linear else None
    return Report(condition, objective, bound, values, duals)


def _modern(solver: Any, model: Any, options: dict[str, Any], seconds: float | None) -> tuple[Any, ...]:
    # The legacy wrapper would keep the options of this call for all later ones.
    solve = super(LegacySolverWrapper, solver).solve if isinstance(solver, LegacySolverWrapper) else solver.solve
    limit = {} if seconds is None else {"time_limit": seconds}
    options = own_options(solver).value() | options
    results = solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, solver_options=options, **limit
    )
    condition = legacy_termination_condition_map.get(results.termination_condition, TerminationCondition.unknown)
    found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if found:
        _load(results.solution_loader, model, condition)
    return condition, results.incumbent_objective, results.objective_bound, found


def _appsi(solver: Any, model: Any, options: dict[str, Any], seconds: float | None) -> tuple[Any, ...]:
    config, own = solver.config, own_options(solver)
    saved = config.load_solution, config.time_limit, copy.copy(own)
    config.load_solution, config.time_limit = False, config.time_limit if seconds is None else seconds
    own.update(options)
    try:
        wrapped = isinstance(solver, appsi.LegacySolverInterface)
        plain: Any = super(appsi.LegacySolverInterface, solver) if wrapped else solver
        results = plain.solve(model)
    finally:
        config.load_solution, config.time_limit = saved[:2]
        own.clear()
        own.update(saved[2])
    condition = appsi.legacy_termination_condition_map[results.termination_condition]
    found = results.best_feasible_objective is not None
    if found:
        _load(results.solution_loader, model, condition)
    return condition, results.best_feasible_objective, results.best_objective_bound, found


def _load(loader: Any, model: Any, condition: Any) -> None:
    loader.load_vars()
    if hasattr(model, "dual") and condition == TerminationCondition.optimal:
        with suppress(RuntimeError, NotImplementedError):  # the dual LP makes up for it
            model.dual.update(loader.get_duals())


def _legacy(solver: Any, model: Any, options: dict[str, Any], seconds: float | None) -> tuple[Any, ...]:
    limit = {} if seconds is None else {"timelimit": math.ceil(seconds)}  # some executables take whole seconds only
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
        limit["save_results"] = True
    try:
        results = solver.solve(model, load_solutions=False, options=options, **limit)
    except subprocess.TimeoutExpired:
        return TerminationCondition.maxTimeLimit, None, None, False
    condition = results.solver.termination_condition
    found = len(results.solution) > 0
    if found:
        results.solver.status = pyo.SolverStatus.ok  # or loading warns of a time limit
        model.solutions.load_from(results, default_variable_value=0.0)
    return condition, results.problem.upper_bound, results.problem.lower_bound, found
