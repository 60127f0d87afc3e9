"""`extensive_form`: the robust problem as one plain Pyomo MILP."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..api.call import empty_set_error, naming_missing_bounds
from ..backends.pyomo.writer import write_program
from ..backends.select import select_backend
from ..compile import Compiled, compile_model
from ..core.clock import Clock
from ..core.problem import Problem
from ..core.program import Builder, Label, Program
from ..core.uncertainty import Scenario
from ..errors import ModelError
from ..formulations.extensive import MOST_COPIES, MOST_ENTRIES, Copy, copies, most_copies
from ..formulations.master import add_copy, add_first_stage
from ..naming import EventNames
from ..structure.enumeration import list_scenarios
from ..structure.propagation import implied_bounds


def extensive_form(model: Any, scenarios: Iterable[Any] | None = None) -> Any:
    """A new model with one copy of the recourse for each scenario given, or for each that can occur.

    It has the Var `plan`, indexed by the names of the first-stage Vars, the Blocks `scenario` and `objective`.
    """
    compiled = compile_model(model)
    problem, events = compiled.problem, EventNames(compiled.events)
    parts = _copies(compiled, None if scenarios is None else [events.read(scenario) for scenario in scenarios])
    floor = _floor(compiled, parts)
    builder = Builder()
    columns = add_first_stage(builder, problem, floor)
    first_stage = _labelled(builder.build())
    names = {
        "plan": compiled.plan_names(),
        "plan_row": compiled.plan_row_names(),
        "recourse": compiled.recourse_names(),
        "row": compiled.row_names(),
        "factor": events.names,
    }

    def spell(kind: str, index: int) -> str:
        return names[kind][index]

    form = pyo.ConcreteModel(name="extensive form")
    written = write_program(form, first_stage, spell=spell, objective=None)
    sense = pyo.minimize if compiled.sense > 0 else pyo.maximize
    form.objective = pyo.Objective(expr=compiled.sense * written.cost, sense=sense)
    form.scenario = pyo.Block(range(len(parts)))
    bounds, shared = implied_bounds(problem.plan_rows, problem.plan), dict(enumerate(written.columns))
    for block, part in zip(form.scenario.values(), parts):
        builder = Builder()
        builder.add_columns("first_stage", first_stage.columns)
        with naming_missing_bounds(compiled):
            part.add_to(builder, problem, columns, bounds, floor)
        write_program(block, builder.build(), given=shared, spell=spell, objective=None)
        block.events = events.describe(part.scenario)
    return form


def _copies(compiled: Compiled, scenarios: list[Scenario] | None) -> list[Copy]:
    problem = compiled.problem
    limit = most_copies(problem)
    if scenarios is None:
        every = list_scenarios(problem.uncertainty, limit)
        if every is not None and not len(every):
            raise empty_set_error(compiled, select_backend("highs"), Clock())
        scenarios = None if every is None else list(every)
    elif not scenarios:
        raise ValueError("extensive_form needs at least one scenario; scenarios=[[]] is the nominal one alone")
    if scenarios is None or len(parts := list(islice(copies(problem, scenarios), limit + 1))) > limit:
        raise ModelError(
            f"There are too many scenarios to list. An extensive form holds at most {MOST_COPIES:,} copies of the "
            f"recourse and {MOST_ENTRIES:,} nonzeros, which for this model is {limit:,} copies. Lower the budget, "
            "or pass scenarios=, such as results.robust.scenarios"
        )
    return parts


def _floor(compiled: Compiled, parts: list[Copy]) -> float:
    """A bound on the worst case of every plan, which a copy that only some plans need has to know."""
    if all(part.pattern is None for part in parts):
        return -math.inf
    # Whatever a plan protects, one of the copies applies to it. A copy without a pattern always does.
    certain = [part for part in parts if part.pattern is None][:1]
    floor = _least_cost(compiled.problem, certain[0]) if certain else -math.inf
    if floor == -math.inf:
        floor = min(_least_cost(compiled.problem, part) for part in parts)
    if floor == -math.inf:
        raise ModelError(
            f"With protect, the extensive form needs a bound on the recourse's part of '{compiled.objective.name}', "
            "and none follows from the model. Give the Vars that have a cost finite bounds"
        )
    return 0.0 if floor == math.inf else floor - 1e-6 * max(abs(floor), 1.0)


def _least_cost(problem: Problem, part: Copy) -> float:
    builder = Builder()
    columns = add_first_stage(builder, problem)
    add_copy(builder, problem, columns, part.felt)
    program = builder.build()
    cost = np.zeros(len(program.columns))
    cost[columns.worst] = 1.0
    return select_backend("highs").open(Program(program.columns.relaxed(), cost, program.rows)).solve(Clock()).bound


def _labelled(program: Program) -> Program:
    """The first stage, with the plan's columns and rows indexed by their sources."""

    def indexed(label: Label) -> Label:
        named = label.name in ("plan", "plan_row")
        return replace(label, sources={label.name: np.arange(label.count)}) if named else label

    columns, rows = tuple(map(indexed, program.column_labels)), tuple(map(indexed, program.row_labels))
    return replace(program, column_labels=columns, row_labels=rows)
