"""From a problem to an outcome: presolve it, run the chosen strategy, and report only what is proven."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..core.dependence import widest
from ..core.meter import Meter, Stopped
from ..core.problem import Problem
from ..core.response import Response
from ..core.settings import Settings, WarmStart
from ..core.uncertainty import Scenario
from ..errors import BackendError, Contradiction, Inconclusive, ModelError, SolverFailure, Unbounded
from ..masters.ccg import Unverified
from ..oracles.context import Context
from ..oracles.linear import first_scenario
from ..oracles.recourse import RecourseOracle
from ..outcome import Iteration, Listener, Outcome, Termination
from ..presolve.scaling import worst_scaled_rows
from ..state import Candidate, State
from ..structure.exact_budgets import ExactBudgets, relax_exact_budgets
from .attempt import adversary_for
from .loop import Loop
from .preparation import Prepared
from .strategy import choose

_MOST_RETRIES = 2  # fresh starts after a contradiction or a solver's failure
_GRACE = 0.4  # work for the responses that are reported, once the time is up


def solve(
    problem: Problem,
    backend: Backend,
    settings: Settings,
    meter: Meter,
    listener: Listener | None = None,
    seeds: WarmStart = WarmStart(),  # noqa: B008
    prepared: Prepared | None = None,
) -> Outcome:
    """Returns also at a time limit, an interrupt or a failure of the backend."""
    if settings.indicators == "native" and not backend.native_indicators:
        raise BackendError(
            f'the backend {backend.name!r} has no native indicators: use indicators="gdp" or "auto", '
            'or the backend "gurobi", "cplex" or "scip"'
        )
    if not settings.verify and settings.algorithm == "auto":
        settings = replace(settings, algorithm="ccg")
    job = _Solve(prepared or Prepared(problem, settings), backend, settings, meter, listener or Listener())
    try:
        job.optimise(seeds)
    except Stopped:
        return job.report(Termination.INTERRUPTED if meter.interrupted else Termination.TIME_LIMIT)
    except Unbounded:
        return job.report(Termination.UNBOUNDED)
    except Unverified as stop:
        return job.report(Termination.UNVERIFIED, unverified=stop.candidate)
    except Inconclusive as error:
        return job.report(Termination.STALLED, str(error))
    except BackendError as error:
        return job.report(Termination.FAILED, str(error))
    return job.report(Termination.INFEASIBLE if job.state.lower == np.inf else Termination.OPTIMAL)


class _Solve(Listener):
    """It hears the algorithms, and tells the caller in the terms of the problem that was given."""

    def __init__(
        self, prepared: Prepared, backend: Backend, settings: Settings, meter: Meter, listener: Listener
    ) -> None:
        self._prepared = prepared
        self._backend = backend
        self._settings = settings
        self._meter = meter
        self._listener = listener
        relaxes = settings.algorithm == "auto" and "exact-budgets" not in settings.without
        self._budgets = relax_exact_budgets(prepared.problem) if relaxes else ExactBudgets(prepared.problem)
        self.state = State(settings, prepared.units, meter, self)

    def note(self, text: str) -> None:
        self._listener.note(text)

    def phase(self, text: str) -> None:
        self._listener.phase(text)

    def master(self, bound: float, best: float) -> None:
        self._listener.master(*map(self._prepared.units.original_cost, (bound, best)))

    def iteration(self, record: Iteration) -> None:
        self._listener.iteration(record)
        if self._listener.wants_seeds():
            self._listener.seeds(self._warm_start())

    def optimise(self, seeds: WarmStart) -> None:
        """After a failure it starts again on fresh sessions, from the state's bounds, scenarios and plans."""
        meter = self._meter
        state = self.state
        searching = self._meter.within()
        for attempt in range(_MOST_RETRIES + 1):
            loop = None
            try:
                context = self._context(searching, seeds, careful=attempt > 0)
                if not state.closed:
                    strategy = (self._settings.strategy or choose)(context)
                    loop = Loop(adversary_for(context, state, strategy), strategy)
                    loop.run()
                return
            except (Stopped, Inconclusive, SolverFailure) as error:
                trouble: Exception = error
            if isinstance(trouble, Stopped) and searching.remaining == searching.seconds_left == np.inf:
                trouble = SolverFailure("The solver stopped without an answer; check the limits in solver_options")
            hopeless = isinstance(trouble, Inconclusive) and not isinstance(trouble, Contradiction)
            if attempt == _MOST_RETRIES or not searching.remaining or hopeless:
                break
            self.note(f"starting again: {str(trouble) or 'the solver stopped early'}")
            seeds = self._warm_start() if state.scenarios else seeds
        if loop and self._settings.verify and not meter.interrupted:
            loop.prove_best()
            state.end_iteration()
        if not state.closed:
            raise trouble

    def report(self, termination: Termination, message: str = "", unverified: Candidate | None = None) -> Outcome:
        prepared = self._prepared
        state = self.state
        # The lower bound goes out as it is: only the audit can tell noise from a contradiction, in the user's units.
        bounds = (-np.inf, -np.inf) if termination is Termination.UNBOUNDED else (state.lower, state.upper)
        outcome = Outcome(
            termination,
            prepared.units.original_cost(bounds[0]),
            prepared.units.original_cost(bounds[1]),
            scenarios=tuple(self._original_scenarios(state.scenarios)),
            multiplier=None if state.multiplier is None else state.multiplier * prepared.units.cost,
            restarts=state.restarts,
            history=state.history,
            seeds=self._warm_start(),
            message=message,
            suspect_rows=tuple(
                worst_scaled_rows(prepared.original).tolist() if termination is Termination.STALLED else ()
            ),
        )
        if termination in (Termination.INFEASIBLE, Termination.UNBOUNDED):
            return outcome
        believed = state.incumbent or unverified
        if (candidate := believed or state.best) is None:
            return replace(outcome, plan=None if state.proposed is None else prepared.original_plan(state.proposed))
        meter = self._meter if self._meter.remaining > _GRACE < self._meter.seconds_left else self._meter.grace(_GRACE)
        candidate = self._with_budgets_filled(candidate, meter)
        worst, nominal = prepared.final_responses(candidate.plan, candidate.worst, self._backend, meter)
        objective = prepared.objective(candidate.plan, candidate.worst, nominal) if believed else None
        plan = prepared.original_plan(candidate.plan)
        return replace(outcome, plan=plan, worst=worst, nominal=nominal, objective=objective, proof=candidate.proof)

    def _original_scenarios(self, scenarios: Sequence[Scenario]) -> list[Scenario]:
        members = {member.tobytes(): member for member in map(self._budgets.filled, scenarios)}
        return list(map(self._prepared.original_scenario, members.values()))

    def _with_budgets_filled(self, candidate: Candidate, meter: Meter) -> Candidate:
        """Its worst scenario becomes a member of the user's set."""
        scenario = self._budgets.filled(candidate.worst.scenario)
        if (scenario == candidate.worst.scenario).all():
            return candidate
        worst = Response(scenario, candidate.worst.value)
        with suppress(Stopped, BackendError):  # the bounds stand without its response
            worst = RecourseOracle(self._prepared.problem, self._backend, meter).respond(scenario, candidate.plan)
        return replace(candidate, worst=worst)

    def _context(self, meter: Meter, seeds: WarmStart, careful: bool) -> Context:
        prepared = self._prepared
        backend = self._backend
        problem = self._budgets.problem
        first = first_scenario(widest(problem.uncertainty), backend, meter)
        if first is None:
            raise ModelError(
                "the uncertainty set is empty: no scenario satisfies its rows, its budget and its fixed events"
            )
        if (problem.plan.lower > problem.plan.upper).any() or (problem.recourse.lower > problem.recourse.upper).any():
            self.state.add_scenario(first)
            self.state.raise_lower(np.inf)
        oracle = RecourseOracle(problem, backend, meter, self._settings.threads, self._settings.executor)
        seeds = prepared.checked(seeds, backend, meter)
        return Context(problem, prepared.units, backend, self._settings, meter, self, oracle, first, seeds, careful)

    def _warm_start(self) -> WarmStart:
        prepared = self._prepared
        start = self.state.warm_start()
        scenarios = self._original_scenarios(start.scenarios)
        return replace(start, scenarios=scenarios, plans=list(map(prepared.original_plan, start.plans)))
