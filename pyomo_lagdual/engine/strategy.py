"""The methods of `algorithm="auto"` in their order, and those of the paper's algorithms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from ..core.trace import trace
from ..masters.benders.branching import BendersTree
from ..masters.benders.level import LevelBundle
from ..masters.benders.level_tree import LevelTree
from ..masters.ccg import Benders, ColumnAndConstraintGeneration
from ..masters.counterpart.branching import DualLevels
from ..masters.counterpart.partial import PartialCounterpart
from ..masters.counterpart.whole import RobustCounterpart
from ..masters.covers import Covers
from ..masters.diving import Diving
from ..masters.lagrangian_cuts.tree import LagrangianCuts
from ..masters.logic_cuts.master import LogicCuts
from ..masters.restricted import MANY_INTEGERS
from ..oracles.context import Context
from ..presolve.pipeline import STEPS
from ..protocols import Heuristic, Master, Separator
from ..separation.counterpart import RowByRow
from ..separation.dual_milp.search import OutageSearch
from ..separation.dual_milp.separator import BOXES, DualMilp
from ..separation.dual_milp.tightening import TightenedDuals
from ..separation.enumeration import Enumeration
from ..separation.indicator import GdpIndicators, NativeIndicators
from ..separation.lagrangian import LagrangianSearch
from ..separation.local_search import LocalSearch
from ..separation.mixtures import Mixtures
from ..separation.periods import Periods
from ..separation.policy.separator import AffinePolicies
from ..separation.responses import Responses
from ..separation.screening.separator import Screening
from ..separation.tree import ScenarioTree
from .fixed_pattern import FixedPattern

# The first master that applies starts. The next one joins when it stalls, and takes over when it ends.
MASTERS: list[type[Master]] = [
    DualLevels,  # as the next, where one budget's dual takes few values
    RobustCounterpart,  # no recourse, or one that takes no real decision
    Covers,  # events take binaries that a response needs
    LagrangianCuts,  # the recourse falls into small blocks, each with one integer tender and one event
    LogicCuts,  # a binary plan, and an integer recourse that events only tighten
    PartialCounterpart,  # some rows or costs need no recourse
    LevelBundle,  # a continuous plan over a large recourse
    Benders,  # a continuous plan, or one that only protects
    ColumnAndConstraintGeneration,  # anything; it comes last if even the nominal MILP is large
    LevelTree,  # as the next, where the plan also has many continuous columns
    BendersTree,  # a small integer plan and a set that can be listed
    Diving,  # a large integer plan, until a good one is known
]
_LARGE = 5000  # nonzeros of a recourse that, with many integers in the plan, make the nominal MILP slow
# Separators that rest on a special structure. They go first, until they give up or have spent their patience.
SPECIAL: list[type[Separator]] = [
    RowByRow,  # a recourse that takes no real decision
    Mixtures,  # small blocks with integers
    Screening,  # events that lift an equality and pin a column, as line outages do
]
# These share the time.
GENERAL: list[type[Separator]] = [
    Responses,  # an integer recourse that events only tighten
    ScenarioTree,  # budgets
    Enumeration,  # any other set that can be listed
    Periods,  # hours with budgets of their own, joined by inequalities at most
    DualMilp,  # anything, in the first of its boxes that applies
    AffinePolicies,  # continuous recourse
    TightenedDuals,  # few rows join the columns
]
SEARCHES: list[type[Separator]] = [OutageSearch]  # these take turns with them, but can only refute


class FixedPatternByAnyProof(FixedPattern):
    provers = GENERAL


BOUNDS: list[type[Separator]] = [FixedPatternByAnyProof]  # so do these, which can only prove
INDICATORS: dict[str, type[Separator]] = {"native": NativeIndicators, "gdp": GdpIndicators}

SEPARATORS = {kind.name: kind for kind in (*SPECIAL, *GENERAL, *BOXES, *INDICATORS.values())}
# What tests and benchmarks can switch off.
SPEED_UPS = (
    *(kind.name for kind in MASTERS if kind is not ColumnAndConstraintGeneration),
    *SEPARATORS,
    *(kind.name for kind in (*SEARCHES, *BOUNDS)),
    *(step.name for step in STEPS if step.optional),
    *("spelling", "pool", "local-search", "listed-search", "bulk-search", "concurrent", "in parts"),
    *(
        "lifted-cuts",
        "determined-cuts",
        "variable-bounds",
        "plan-search",
        "repricing",
        "early-proofs",
        "fixed-response",
        "exact-budgets",
        "repair",
    ),
)
ROUTE_NAMES = tuple(SEPARATORS)


@dataclass(frozen=True)
class Strategy:
    masters: Iterable[Any]  # kinds of Master, in the order in which they join
    heuristic: Callable[[Context], Heuristic]
    tiers: Sequence[Sequence[type[Separator]]]  # the next comes in once these have given up or spent their patience
    early_proofs: bool = True


def choose(context: Context) -> Strategy:
    settings = context.settings

    def suits(kind: Any) -> bool:
        if reason := kind.declines(context) if context.uses(kind.name) else "it is switched off":
            trace(f"no {kind.name}: {reason}")
        return not reason

    def suited(kinds: Sequence[Any]) -> list[Any]:
        return list(filter(suits, kinds))

    encoding = "native" if context.backend.native_indicators else "gdp"
    indicator = INDICATORS.get(settings.indicators, INDICATORS[encoding])
    if settings.route is not None:
        tiers = [suited([SEPARATORS[settings.route]])]
    elif settings.indicators != "auto":
        tiers = [[indicator]]
    elif settings.algorithm != "auto":
        tiers = [[indicator], suited(GENERAL)]
    else:
        tiers = [suited(SPECIAL), suited([*SEARCHES, *BOUNDS, *GENERAL])]

    if settings.algorithm != "auto":
        master = Benders if settings.algorithm == "benders" else ColumnAndConstraintGeneration
        return Strategy([master], LagrangianSearch, tiers, early_proofs=False)
    problem = context.problem
    large = problem.plan.integer.sum() >= MANY_INTEGERS and problem.rows.recourse.matrix.nnz > _LARGE
    order = sorted(MASTERS, key=lambda kind: large and kind is ColumnAndConstraintGeneration)
    masters = filter(suits, order)  # lazily, since it can take long to tell
    first = next(masters)
    screens = Screening in tiers[0] and first is not LagrangianCuts and context.uses("bulk-search")
    if first is LagrangianCuts and settings.route is None:
        tiers[0] = [kind for kind in tiers[0] if kind is not Screening]
    heuristic = RowByRow if RowByRow in tiers[0] else Screening if screens else LocalSearch
    return Strategy(chain([first], masters), heuristic, tiers, context.uses("early-proofs"))
