"""The plainest proof: solve the recourse in every scenario. It rests on no box for the duals."""

from __future__ import annotations

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Bools
from ..core.clock import Clock
from ..errors import Inconclusive
from ..oracles.recourse import RecourseOracle
from ..structure.effects import find_effects
from ..structure.enumeration import list_scenarios
from .claim import Query, Verdict

MOST_LISTED = 200_000


def distinct_scenarios(claim: Query, limit: int = MOST_LISTED) -> Bools | None:
    """One member for each combination of the events that matter, in an order that keeps neighbours together."""
    scenarios = list_scenarios(claim.problem.uncertainty, limit)
    if scenarios is None:
        return None
    seen = np.packbits(scenarios & find_effects(claim.problem).matters, axis=1)
    return scenarios[np.unique(seen, axis=0, return_index=True)[1]] if seen.size else scenarios[:1]


def by_enumeration(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    scenarios = distinct_scenarios(claim)
    if scenarios is None:
        raise Inconclusive("there are too many scenarios to list")
    oracle, worst = RecourseOracle(claim.problem, backend, clock), claim.witness
    for scenario in scenarios:
        response = oracle.respond(scenario)
        if response.value > claim.bound:
            return Verdict(response)
        worst = response if response.value > worst.value else worst
    return Verdict(worst, worst.value, "enumeration")
