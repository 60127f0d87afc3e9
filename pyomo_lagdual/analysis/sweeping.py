"""`sweep`: the robust optimum for each value of a Param."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData

from ..api.answer import Answer, logger
from ..api.call import Call
from ..api.job import Job
from ..api.options import read_options
from ..api.warm_start import NamedWarmStart, Names, joined
from ..compile import Compiled
from ..core.arrays import Rows, entries
from ..core.clock import Clock, Stopped
from ..core.settings import WarmStart
from ..core.tolerances import SET_TOLERANCE
from ..core.uncertainty import Scenario, Uncertainty
from ..errors import MissingBound, ModelError
from ..naming import NamedScenario, printable
from ..oracles.tasks import run_tasks
from ..outcome import Listener, Outcome, Termination
from ..plugins.legacy import termination_condition

_ROW = "{:>14} {:>16}  {:<17} {:>8}  {}"
_HEADINGS = "objective", "status", "seconds", "worst case"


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
        for answer, value in zip(answers, values):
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
        compiled = self._compile(value)
        return Answer(None, self._call.stopped()) if compiled is None else self._solve_here(compiled)

    def spread(self, values: list[Any], executor: Executor) -> Iterator[Answer]:
        """The answers in the order of the values, whichever the workers finish first."""
        call, models = self._call, [self._compile(value) for value in values]
        jobs = [None if compiled is None else call.job(compiled.problem, self._seeds(compiled)) for compiled in models]
        done: dict[int, Outcome | None] = {}
        with closing(run_tasks(partial(_attempt, self._time_limit), jobs, self.clock, executor=executor)) as results:
            for position, (value, compiled) in enumerate(zip(values, models)):
                call.log.activity = f"solving for the value {value}"
                with suppress(Stopped):
                    while position not in done and (result := next(results, None)):
                        done[result[0]] = result[1]
                if compiled is None or position not in done:
                    yield Answer(None, call.stopped())
                elif (outcome := done.pop(position)) is None:
                    call.log.note(f"a worker failed for {value}, which is now solved here")
                    call.clock = self.clock.within(self._time_limit)
                    yield self._solve_here(compiled)
                else:
                    call.save(compiled, outcome.seeds)
                    yield self._answer(compiled, outcome)

    def _compile(self, value: Any) -> Compiled | None:
        self._call.clock = self.clock.within(self._time_limit)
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


def _attempt(seconds: float | None, job: Job | None, clock: Clock) -> Outcome | None:
    """None after a failure. It may be the worker's, such as a missing licence, and only the caller has the names."""
    if job is None:
        return None
    try:
        outcome = job.run(clock.within(seconds), Listener())
    except (ModelError, MissingBound):
        return None
    clock.check()
    return None if outcome.termination is Termination.FAILED else outcome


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
