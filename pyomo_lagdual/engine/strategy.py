"""Which master, search and prover a problem gets: all of `algorithm="auto"`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.problem import Problem
from ..core.settings import WarmStart
from ..formulations.ray import ray_problem
from ..masters.ccg import ColumnAndConstraintGeneration, Unbounded
from ..masters.lagrangian_cuts.master import BlockMaster
from ..masters.restricted import Lesson, is_blind
from ..oracles.recourse import RecourseOracle
from ..outcome import Listener
from ..presolve.scaling import scale
from ..protocols import Master, Prover, Run, Search
from ..separation.lagrangian import LagrangianSearch
from ..separation.local_search import LocalSearch
from ..separation.portfolio import RoutedProver
from ..separation.screening.separator import with_bulk
from ..state import State
from ..structure.blocks.layout import Unsuited

_CUTS_A_ROUND = 12
ROUTE_NAMES = ("enumeration", "tree", "bounded-duals", "network", "normalised", "indicator:native", "indicator:gdp")
# What `Settings.without` can switch off.
SPEED_UPS = (
    *("spelling", "cuts", "pool", "local-search", "threads"),
    *("blocks", "lifted-cuts", "plan-search", "reduced-costs", "early-proofs", "mixtures"),
    *("bulk", "bulk-search"),
    *ROUTE_NAMES,
)


@dataclass(frozen=True)
class Strategy:
    master: Master
    search: Search
    prover: Prover


def choose(run: Run) -> Strategy:
    problem, algorithm = run.problem, run.settings.algorithm
    if algorithm != "auto":
        master = ColumnAndConstraintGeneration(run, algorithm == "benders", _bounding_lessons)
        return Strategy(master, LagrangianSearch(run), RoutedProver(run))
    if run.uses("blocks"):
        try:
            blocks = BlockMaster(run, lambda: ColumnAndConstraintGeneration(run, False, _bounding_lessons))
        except Unsuited as reason:
            run.note(f"no block cuts: {reason}")
        else:
            run.note(f"master: branch-and-cut on {blocks.summary}")
            return Strategy(blocks, LocalSearch(run, 1), RoutedProver(run, blocks.specialist))
    # Copies make a master slow, but they pay where each round costs a MILP or the solver starts afresh.
    linear = not problem.plan.integer.any() and not problem.recourse.integer.any() and run.backend.warm
    cuts = (linear or is_blind(problem)) and run.uses("cuts")
    run.note(f"master: {'cuts' if cuts else 'copies of the recourse'}; search: local")
    lessons = _CUTS_A_ROUND if cuts else 1
    search, specialist = with_bulk(run, LocalSearch(run, lessons), lessons)
    return Strategy(ColumnAndConstraintGeneration(run, cuts, _bounding_lessons), search, RoutedProver(run, specialist))


def relaxed_strategy(run: Run, relaxation: Problem) -> Strategy:
    """Its master sees a relaxation that differs only in its costs. Search and proof see the problem itself."""
    master = ColumnAndConstraintGeneration(replace(run, problem=relaxation), False, _bounding_lessons)
    return Strategy(master, LocalSearch(run, 1), RoutedProver(run))


def _bounding_lessons(run: Run) -> list[Lesson]:
    """An unbounded master does not make the problem unbounded: some scenario that it lacks may stop the ray."""
    problem, units = scale(ray_problem(run.problem))
    settings = replace(run.settings, algorithm="auto", indicators="auto", verify=True, route=None)
    state = State(settings, units, run.clock, Listener())
    oracle = RecourseOracle(problem, run.backend, run.clock)
    inner = Run(problem, units, run.backend, settings, run.clock, Listener(), oracle, run.first, WarmStart(), state)
    master = ColumnAndConstraintGeneration(inner, False, _bounding_lessons)
    master.run(LocalSearch(inner, 1), RoutedProver(inner))
    if state.lower < np.inf:
        raise Unbounded
    return master.relaxation.lessons()
