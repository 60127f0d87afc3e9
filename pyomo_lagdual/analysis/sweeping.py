"""`sweep`: the robust optimum for each value of a Param."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData

from ..api.answer import Answer, logger
from ..api.call import Call
from ..api.options import read_options
from ..api.warm_start import NamedWarmStart, Names, joined
from ..backends.base import Backend
from ..compile import Compiled
from ..core.arrays import Rows, entries
from ..core.clock import Clock, Stopped
from ..core.problem import Problem
from ..core.settings import Settings, WarmStart
from ..core.tolerances import SET_TOLERANCE
from ..core.uncertainty import Scenario, Uncertainty
from ..engine import solve as engine
from ..errors import ModelError
from ..naming import NamedScenario, printable
from ..outcome import Listener, Outcome, Termination
from ..plugins.legacy import termination_condition

_ROW = "{:>14} {:>16}  {:<17} {:>8}  {}"
_HEADINGS = "objective", "status", "seconds", "worst case"
_POLL = 0.1  # seconds between two looks at the clock while other workers solve
_GRACE = 10.0  # seconds beyond its time limit after which a worker's point counts as lost


@dataclass(frozen=True)
class SweepPoint:
    """The fields are described in docs/reference.md."""

    value: Any
    objective: float | None
    termination_condition: Any
    worst_case: NamedScenario | None
    plan: dict[str, float] | None


class Sweep(list[SweepPoint]):
    """The records, and the Param's name for the axis of a plot."""

    param_name = "value"


def sweep(model: Any, param: Any, values: Iterable[Any], **options: Any) -> Sweep:
    """One record for each value of a mutable Param, in the order given. The model is left as it was.

    The options are those of `solve`, and apply to each value. An `executor` gets whole values to solve.
    """
    chosen, values = read_options(options), list(values)
    _check(model, param, values)
    records = Sweep()
    records.param_name = param.name
    executor = chosen.executor
    if executor is not None:  # the workers are the parallelism
        chosen = replace(chosen, executor=None, threads=chosen.threads or 1)
    with Call(replace(chosen, time_limit=None)) as call:
        points = _Points(call, model, param, chosen.time_limit)
        answers = map(points.solve, values) if executor is None else points.spread(values, executor)
        for value, answer in zip(values, answers):
            records.append(record := _record(value, answer))
            if len(records) == 1:
                call.log.write("\n" + _ROW.format(printable(param.name), *_HEADINGS))
            objective = "-" if record.objective is None else f"{record.objective:.9g}"
            worst = "-" if record.worst_case is None else record.worst_case.brief(6)
            cells = str(value), objective, str(record.termination_condition), f"{points.clock.elapsed:.2f}", worst
            call.log.write(_ROW.format(*cells))
            if answer.termination in (Termination.FAILED, Termination.STALLED):
                logger.warning("The solve for %s = %s %s", param.name, value, answer.message)
    return records


class _Points:
    """Solves the values, each from what the earlier ones have found."""

    def __init__(self, call: Call, model: Any, param: Any, time_limit: float | None) -> None:
        self.clock = call.clock
        self._call = call
        self._model = model
        self._param = param
        self._time_limit = time_limit
        self._hints = NamedWarmStart()
        self._last_set: Uncertainty | None = None
        self._described = False

    def solve(self, value: Any) -> Answer:
        self._call.clock = self.clock.within(self._time_limit)
        compiled = self._compile(value)
        return Answer(None, self._call.stopped()) if compiled is None else self._solve_here(compiled)

    def spread(self, values: list[Any], executor: Executor) -> Iterator[Answer]:
        jobs: list[tuple[Compiled | None, Future[Outcome] | None]] = []
        try:
            for value in values:
                self._call.clock = self.clock.within(self._time_limit)
                compiled = self._compile(value)
                jobs.append((compiled, None if compiled is None else self._submit(executor, compiled)))
            for value, (compiled, future) in zip(values, jobs):
                self._call.log.activity = f"solving for the value {value}"
                outcome = None if future is None else self._collect(future)
                self._call.clock = self.clock.within(self._time_limit)
                if compiled is None or (outcome is None and self.clock.interrupted):
                    yield Answer(None, self._call.stopped())
                elif outcome is None:
                    self._call.log.note(f"the executor gave no answer for {value}, which is now solved here")
                    yield self._solve_here(compiled)
                else:
                    self._call.save(compiled, outcome.seeds)
                    yield self._answer(compiled, outcome)
        finally:
            for _, future in jobs:
                if future is not None:
                    future.cancel()

    def _compile(self, value: Any) -> Compiled | None:
        try:
            self._call.clock.check()
            with _holding(self._param, value):
                compiled = self._call.compile(self._model, describe=not self._described)
        except Stopped:
            return None
        self._described = True
        self._call.log.activity = f"solving for the value {value}"
        return compiled

    def _seeds(self, compiled: Compiled) -> WarmStart:
        seeds = joined(Names.of(compiled).seeds(self._hints), self._call.seeds(compiled))
        uncertainty, last = compiled.problem.uncertainty, self._last_set
        if last is None or _same_limits(uncertainty.rows, last.rows):
            return seeds
        # What was worst under a smaller budget is seldom worst now, and each scenario makes the master larger.
        possible = filter(uncertainty.contains, seeds.scenarios)
        return replace(seeds, scenarios=[scenario for scenario in possible if _is_full(uncertainty, scenario)])

    def _solve_here(self, compiled: Compiled) -> Answer:
        try:
            outcome = self._call.solve(compiled, compiled.problem, self._seeds(compiled), quiet=True)
        except ModelError as error:
            if self._last_set is None:
                raise
            # Other values have worked, and their records must not be lost.
            return Answer(compiled, Outcome(Termination.FAILED, -np.inf, np.inf, message=str(error)))
        return self._answer(compiled, outcome)

    def _answer(self, compiled: Compiled, outcome: Outcome) -> Answer:
        self._hints = Names.of(compiled).hints(outcome.seeds).followed_by(self._hints)
        self._last_set = compiled.problem.uncertainty
        return Answer(compiled, outcome)

    def _submit(self, executor: Executor, compiled: Compiled) -> Future[Outcome] | None:
        call, seeds = self._call, self._seeds(compiled)
        seconds = None if self._time_limit is None else call.clock.remaining
        try:
            return executor.submit(_solve_elsewhere, compiled.problem, call.backend, call.settings, seconds, seeds)
        except Exception:  # each kind of executor has its own way to say that it is broken
            return None

    def _collect(self, future: Future[Outcome]) -> Outcome | None:
        """None for a point that is lost. A fault of the model's own shows again when the point is solved here."""
        patience = self.clock.within(None if self._time_limit is None else self._time_limit + _GRACE)
        while not future.done() and patience.remaining:
            wait([future], _POLL)
        if not future.done() or future.cancelled() or future.exception() is not None:
            return None
        outcome = future.result()
        return None if outcome.termination in (Termination.FAILED, Termination.INTERRUPTED) else outcome


def _solve_elsewhere(
    problem: Problem, backend: Backend, settings: Settings, seconds: float | None, seeds: WarmStart
) -> Outcome:
    return engine.solve(problem, backend, settings, Clock(seconds), Listener(), seeds)


def _same_limits(rows: Rows, other: Rows) -> bool:
    return np.array_equal(rows.lower, other.lower) and np.array_equal(rows.upper, other.upper)


def _is_full(uncertainty: Uncertainty, scenario: Scenario) -> bool:
    """Whether the set's rows leave no room for one more event. Products of events are taken as they are."""
    rows = uncertainty.rows
    row, factor, value = entries(rows.matrix)
    activity = (rows.matrix @ uncertainty.factors(scenario))[row] + value
    blocked = factor[(activity > rows.upper[row] + SET_TOLERANCE) | (activity < rows.lower[row] - SET_TOLERANCE)]
    return bool(np.isin(np.flatnonzero(uncertainty.allowed & ~scenario), blocked).all())


def _record(value: Any, answer: Answer) -> SweepPoint:
    plan = None
    if answer.compiled is not None and answer.plan is not None:
        columns = zip(answer.compiled.plan_vars, answer.compiled.plan_names(), answer.plan.tolist())
        plan = {name: level + 0.0 for var, name, level in columns if var is not None}
    condition = termination_condition(answer.termination)
    return SweepPoint(value, answer.robust.objective, condition, answer.robust.worst_case, plan)


def _check(model: Any, param: Any, values: list[Any]) -> None:
    if not (isinstance(param, ParamData) and param.parent_component().mutable):
        raise ModelError(
            f"Cannot sweep '{param}': give a Param declared with mutable=True, or one member of an indexed one"
        )
    if param.model() is not model.model():
        raise ModelError(f"Cannot sweep '{param}': it is a Param of another model")
    for value in values:  # Pyomo checks the domain: better now than after an hour
        with _holding(param, value):
            pass


@contextmanager
def _holding(param: Any, value: Any) -> Iterator[None]:
    original = param._value  # which may be Pyomo's marker for no value
    try:
        param.set_value(value)
        yield
    finally:
        param._value = original
