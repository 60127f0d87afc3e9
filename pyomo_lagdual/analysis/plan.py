"""The plan that a model holds, checked against the first stage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..compile.compiled import INTEGRALITY, Compiled
from ..core.arrays import Columns, Floats, Rows
from ..core.clock import Clock, Stopped
from ..core.problem import Problem
from ..core.program import Program, Status
from ..errors import ModelError
from ..naming import listed

FEASIBILITY = 1e-6  # relative to the size of the bound, or of the row's terms


def checked_plan(compiled: Compiled, backend: Backend, clock: Clock) -> Floats:
    """The values in the model, with another solver's round-off removed. Raises ModelError if they are no plan."""
    plan, columns = compiled.read_plan(), compiled.problem.plan
    users = np.array([var is not None for var in compiled.plan_vars], bool)
    with np.errstate(invalid="ignore"):
        snapped = np.where(columns.integer, np.round(plan), plan)
        within = np.clip(snapped, columns.lower, columns.upper)
        faults = {
            "have no value": ~np.isfinite(plan),
            "must be integer": abs(snapped - plan) > INTEGRALITY,
            "are outside their bounds": abs(within - snapped) > FEASIBILITY * np.maximum(abs(within), 1.0),
        }
    for fault, where in faults.items():
        if (where & users).any():
            names = compiled.plan_names()
            shown = [f"{names[j]} = {compiled.plan_vars[j].value}" for j in np.flatnonzero(where & users)]
            raise ModelError(
                f"The model holds no plan to evaluate. These first-stage Vars {fault}: {listed(shown, 5)}. "
                "Set their values, or mark them as recourse if they are decided after the scenario"
            )
    rows = compiled.problem.plan_rows
    plan = np.where(users, within, 0.0)
    slack = FEASIBILITY * np.maximum(abs(rows.matrix) @ abs(plan), 1.0)
    generated = abs(rows.matrix) @ ~users > 0
    broken = ~generated & (rows.violation(plan) > slack)
    if not broken.any() and not users.all():
        loose = Rows(rows.matrix, rows.lower - slack, rows.upper + slack)[generated]
        if (completed := _completed(plan, users, columns, loose, backend, clock)) is not None:
            return completed
        broken = generated
    if broken.any():
        names = compiled.plan_row_names()
        raise ModelError(
            "The values in the model are no plan, as they break these first-stage constraints: "
            f"{listed(list(dict.fromkeys(names[i] for i in np.flatnonzero(broken))), 5)}. "
            "Change the values, or deactivate the constraints"
        )
    return plan


def with_plan_fixed(problem: Problem, plan: Floats) -> Problem:
    """The plan has been checked, so its rows go: they would judge its round-off again, and more strictly."""
    return replace(problem, plan=Columns(plan, plan, problem.plan.integer), plan_rows=Rows.none(len(plan)))


def _completed(
    plan: Floats, given: Floats, columns: Columns, rows: Rows, backend: Backend, clock: Clock
) -> Floats | None:
    """Values for the columns that a reformulation of the user's logic has generated."""
    columns = replace(columns, lower=np.where(given, plan, columns.lower), upper=np.where(given, plan, columns.upper))
    solution = backend.open(Program(columns, np.zeros(len(plan)), rows)).solve(clock)
    if solution.status is Status.STOPPED:
        raise Stopped
    if solution.status is Status.INFEASIBLE:
        return None
    return np.where(given, plan, np.where(columns.integer, np.round(solution.values), solution.values))
