"""One attempt at a presolved problem: the strategy's masters, run against its separators."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.dependence import dependent_rows
from ..core.settings import WarmStart
from ..core.trace import trace
from ..errors import Unbounded
from ..formulations.ray import ray_problem
from ..masters.adversary import Adversary
from ..masters.ccg import ColumnAndConstraintGeneration
from ..masters.restricted import MetScenario
from ..oracles.context import Context
from ..oracles.recourse import RecourseOracle
from ..outcome import Listener
from ..presolve.scaling import scale
from ..protocols import Separator
from ..separation.local_search import LocalSearch
from ..separation.parts import InParts
from ..separation.portfolio import Portfolio
from ..state import State
from .per_set import Methods, PerSet
from .strategy import GENERAL, SPECIAL, Strategy, choose


def adversary_for(context: Context, state: State, strategy: Strategy) -> Adversary:
    if dependent_rows(context.problem.uncertainty):
        per_set = PerSet(context, lambda inner: _methods(inner, (inner.settings.strategy or choose)(inner)))
        return Adversary(context, state, per_set, Portfolio([[per_set]]), partial(_stop_rays, context))
    return Adversary(context, state, *_methods(context, strategy), partial(_stop_rays, context))


def _methods(context: Context, strategy: Strategy) -> Methods:
    tiers: list[list[Separator]] = [[context.shared(kind) for kind in tier] for tier in strategy.tiers]
    if context.settings.executor is not None and context.backend.warm:
        # The special separators share their work with the master, so they stay here.
        local = [tier for tier in tiers if all(type(separator) in SPECIAL for separator in tier)]
        tiers = [*local, [InParts(context, strategy.tiers[len(local) :])]]
    return context.shared(strategy.heuristic), Portfolio(tiers)


def _stop_rays(context: Context) -> list[MetScenario]:
    """An unbounded master does not make the problem unbounded: some scenario that it lacks may stop the ray."""
    trace("master: unbounded at first")
    problem, units = scale(ray_problem(context.problem))
    settings = replace(context.settings, algorithm="auto", verify=True)
    oracle = RecourseOracle(problem, context.backend, context.meter)
    silent = Listener()
    inner = replace(
        context, problem=problem, units=units, settings=settings, listener=silent, oracle=oracle, seeds=WarmStart()
    )
    state = State(settings, units, context.meter, silent)
    strategy = Strategy([], LocalSearch, [[kind for kind in GENERAL if kind.declines(inner) is None]])
    master = ColumnAndConstraintGeneration(adversary_for(inner, state, strategy))
    for _ in master.steps():
        pass
    if state.lower < np.inf:
        raise Unbounded
    return master.restricted.scenarios()
