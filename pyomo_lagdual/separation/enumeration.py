"""The plainest proof: max over ξ of Q(x, ξ), by solving the recourse in every scenario.

It assumes only that the set can be listed, and rests on no box for the duals. Scenarios that differ only in events
that cannot matter to the plan are solved once.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools
from ..core.meter import Meter, Stopped
from ..core.response import Response
from ..errors import Unsuited
from ..oracles.context import Context
from ..protocols import Query, Result, Separator
from ..structure.effects import find_effects
from ..structure.enumeration import list_scenarios
from ..structure.features import ANY_RECOURSE
from .memory import PerPlan

MOST_LISTED = 200_000  # scenarios; their LPs would take minutes for each plan
_BATCH = 8  # scenarios for each lane, which repay starting it
_FEW = 10_000  # scenarios that a master can afford to go through for each good plan


@dataclass(eq=False)
class _Pass:
    unsolved: Bools | None
    worst: Response


class Enumeration(Separator):
    name = "enumeration"
    supports = ANY_RECOURSE
    trial = 0.3  # its forecast is good, and the others are mostly far quicker or far slower
    waits_for = ("tree",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._passes: PerPlan[_Pass] = PerPlan()

    def forecast(self, query: Query) -> float:
        unsolved = self._pass(query).unsolved
        return math.inf if unsolved is None else self.context.oracle.forecast(len(unsolved))

    def step(self, query: Query, allowance: Meter) -> Result:
        work = self._pass(query)
        oracle = self.context.oracle
        if work.unsolved is None:
            raise Unsuited("there are too many scenarios to list")
        batch = _BATCH * oracle.lanes if oracle.lanes > 1 else 1
        with suppress(Stopped):
            while len(work.unsolved) and work.worst.value <= query.bound and allowance.remaining:
                responses = oracle.solve_many(query.plan, list(work.unsolved[:batch]), query.bound)
                work.worst = max(work.worst, *responses, key=lambda response: response.value)
                work.unsolved = work.unsolved[len(responses) :]
        return Result(work.worst, np.inf if len(work.unsolved) else work.worst.value)

    def _pass(self, query: Query) -> _Pass:
        return self._passes.get(query.plan, lambda: _Pass(_distinct_scenarios(query), query.witness))


def _distinct_scenarios(query: Query) -> Bools | None:
    """One member for each combination of the events that matter, in an order that keeps neighbours together."""
    scenarios = list_scenarios(query.problem.uncertainty, MOST_LISTED)
    if scenarios is None:
        return None
    seen = np.packbits(scenarios & find_effects(query.problem).matters, axis=1)
    return scenarios[np.unique(seen, axis=0, return_index=True)[1]] if seen.size else scenarios[:1]


def listed(context: Context) -> Bools | None:
    """The scenarios, if they are few enough to be gone through often. Ask for them through `context.shared`."""
    return list_scenarios(context.problem.uncertainty, _FEW) if context.uses("listed-search") else None
