"""From a problem to an outcome: prepare it, run the chosen strategy, and report only what is proven."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..core.clock import Clock, Stopped
from ..core.problem import Problem
from ..core.settings import Settings, WarmStart
from ..errors import BackendError, Inconclusive, ModelError, SolverFailure
from ..masters.ccg import Unbounded, Unverified
from ..oracles.linear import first_scenario
from ..oracles.recourse import RecourseOracle
from ..outcome import Listener, Outcome, Termination
from ..presolve.penalties import cost_doubt, dearest_rows, smallest_cost, with_capped_penalties
from ..presolve.scaling import worst_scaled_rows
from ..protocols import Run
from ..state import Candidate, State
from .preparation import Prepared
from .salvage import prove_best_candidate
from .strategy import Strategy, choose, relaxed_strategy

_SEARCH_SHARE = 0.85  # of a time limit; the rest is kept for a proof
_MOST_RETRIES = 2
_KEPT_PLANS, _KEPT_SCENARIOS = 3, 500  # in a warm start
_GRACE = 0.4  # seconds for the responses that are reported, once the time is up
_WIDE_COSTS = (
    "the largest cost is so far above the others that the solver's tolerance on its Var outweighs the gap; "
    "lower that penalty, or remove its Var and let the row be a hard one"
)


def solve(
    problem: Problem,
    backend: Backend,
    settings: Settings,
    clock: Clock,
    listener: Listener | None = None,
    seeds: WarmStart = WarmStart(),  # noqa: B008
) -> Outcome:
    """Returns also at a time limit, an interrupt or a failure of the backend."""
    if settings.indicators == "native" and not backend.native_indicators:
        raise BackendError(
            f'the backend {backend.name!r} has no native indicators: use indicators="gdp" or "auto", '
            'or the backend "gurobi", "cplex" or "scip"'
        )
    if not settings.verify and settings.algorithm == "auto":
        settings = replace(settings, algorithm="ccg")
    prepared = Prepared(problem, settings)
    state = State(settings, prepared.units, clock, listener or Listener())
    state.collect_seeds = lambda: _warm_start(prepared, state)
    unverified, message = None, ""
    try:
        _optimise(prepared, backend, settings, clock, state, seeds)
        termination = Termination.INFEASIBLE if state.lower == np.inf else Termination.OPTIMAL
    except Stopped:
        termination = Termination.INTERRUPTED if clock.interrupted else Termination.TIME_LIMIT
    except Unbounded:
        termination = Termination.UNBOUNDED
    except Unverified as stop:
        termination, unverified = Termination.UNVERIFIED, stop.candidate
    except Inconclusive as error:
        termination, message = Termination.STALLED, str(error)
    except BackendError as error:
        termination, message = Termination.FAILED, str(error)
    if termination is Termination.OPTIMAL and state.is_coarse(smallest_cost(prepared.problem)):
        termination, message = Termination.STALLED, _WIDE_COSTS
    if state.contradictory:
        termination, message = Termination.STALLED, "the solver's bounds contradict each other"
        state.lower, state.incumbent = -np.inf, None
    return _report(prepared, backend, clock, state, termination, message, unverified)


def _optimise(
    prepared: Prepared, backend: Backend, settings: Settings, clock: Clock, state: State, seeds: WarmStart
) -> None:
    """After a failure it starts again on fresh sessions, from the state's bounds, scenarios and plans."""
    searching = clock.within()
    searching.deadline = clock.start + clock.elapsed + _SEARCH_SHARE * clock.remaining
    for retries in reversed(range(_MOST_RETRIES + 1)):
        run = strategy = None
        try:
            run = _start(prepared, backend, settings, searching, state, seeds)
            if state.closed and not state.doubtful:
                return
            strategy = choose(run)
            return _close_gap(run, strategy, prepared)
        except (Stopped, Inconclusive, SolverFailure) as error:
            trouble: Exception = error
        if isinstance(trouble, Stopped) and searching.remaining == np.inf:
            trouble = SolverFailure("The solver stopped without an answer; check the limits in solver_options")
        if not retries or not searching.remaining or isinstance(trouble, Inconclusive):
            break
        state.listener.note(f"starting again: {str(trouble) or 'the solver stopped early'}")
        seeds = _warm_start(prepared, state) if state.scenarios else seeds
    if run and strategy and settings.verify and not clock.interrupted:
        searching.deadline = np.inf
        prove_best_candidate(run, strategy.search, strategy.prover)
        state.end_iteration()
    if not state.closed or state.doubtful:
        raise trouble


def _close_gap(run: Run, strategy: Strategy, prepared: Prepared) -> None:
    """A lower bound that huge penalties put in doubt is proven again, with those penalties capped."""
    state = run.state
    try:
        strategy.master.run(strategy.search, strategy.prover)
    except Inconclusive:
        if not state.doubtful:
            raise
    if not state.doubtful:
        return
    capped = with_capped_penalties(run.problem)
    run.note("proving the lower bound again, with the largest costs capped")
    state.lower, state.doubt = state.sure_lower, cost_doubt(capped)
    strategy = relaxed_strategy(
        replace(run, seeds=prepared.checked(_warm_start(prepared, state), run.backend, run.clock)), capped
    )
    with suppress(Inconclusive, Unbounded):
        strategy.master.run(strategy.search, strategy.prover)
    if not state.closed or state.doubtful:
        raise Inconclusive(_WIDE_COSTS)


def _start(
    prepared: Prepared, backend: Backend, settings: Settings, clock: Clock, state: State, seeds: WarmStart
) -> Run:
    problem = prepared.problem
    state.doubt = cost_doubt(problem)
    first = first_scenario(problem.uncertainty, backend, clock)
    if first is None:
        raise ModelError(
            "the uncertainty set is empty: no scenario satisfies its rows, its budget and its fixed events"
        )
    if (problem.plan.lower > problem.plan.upper).any() or (problem.recourse.lower > problem.recourse.upper).any():
        state.remember(first)
        state.lower, state.doubt = np.inf, 0.0
    oracle = RecourseOracle(problem, backend, clock)
    seeds = prepared.checked(seeds, backend, clock)
    return Run(problem, prepared.units, backend, settings, clock, state.listener, oracle, first, seeds, state)


def _report(
    prepared: Prepared,
    backend: Backend,
    clock: Clock,
    state: State,
    termination: Termination,
    message: str,
    unverified: Candidate | None,
) -> Outcome:
    units = prepared.units
    bounds = (-np.inf, -np.inf) if termination is Termination.UNBOUNDED else state.reported_bounds()
    suspects = dearest_rows if message == _WIDE_COSTS else worst_scaled_rows
    outcome = Outcome(
        termination,
        *bounds,
        scenarios=tuple(state.scenarios.values()),
        multiplier=None if state.multiplier is None else state.multiplier * units.cost,
        restarts=state.restarts,
        history=tuple(state.history),
        seeds=_warm_start(prepared, state),
        message=message,
        suspect_rows=tuple(suspects(prepared.original).tolist()) if termination is Termination.STALLED else (),
    )
    candidate = state.incumbent or unverified or next(iter(state.candidates()), None)
    if termination in (Termination.INFEASIBLE, Termination.UNBOUNDED):
        return outcome
    if candidate is None:
        return replace(outcome, plan=None if state.latest_plan is None else prepared.original_plan(state.latest_plan))
    believed = candidate is state.incumbent or candidate is unverified
    worst, nominal = prepared.final_responses(
        candidate.plan, candidate.worst, backend, clock if clock.remaining > _GRACE else Clock(_GRACE)
    )
    objective = prepared.objective(candidate.plan, candidate.worst, nominal) if believed else None
    return replace(
        outcome,
        plan=prepared.original_plan(candidate.plan),
        worst=worst,
        nominal=nominal,
        objective=objective,
        proof=candidate.proof if candidate is state.incumbent else None,
    )


def _warm_start(prepared: Prepared, state: State) -> WarmStart:
    best = list(dict.fromkeys([*filter(None, [state.incumbent]), *state.candidates()]))[:_KEPT_PLANS]
    scenarios = list(state.scenarios.values())[-_KEPT_SCENARIOS:]
    return WarmStart(scenarios, [prepared.original_plan(c.plan) for c in best], best[0].responses if best else [])
