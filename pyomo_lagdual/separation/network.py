"""The dual MILP of a flow: first no cut is short of capacity, then the potentials fit a known box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.dual_box import DualBox
from ..core.problem import Problem
from ..core.tolerances import PROOF
from ..core.trace import trace
from ..errors import Unsuited
from ..formulations.worst_case import WorstCase, worst_case_program
from ..structure.network import find_network
from .adversarial import AdversarialLoop
from .dual_milp import DualMilp, certain_cost, modest

_NARROW_MARGIN = 1.25  # times the witness's potentials: room for a slightly worse scenario


class NetworkDuals(DualMilp):
    name = "network"
    waits_for = ("bounded-duals",)

    def settle(self, loop: AdversarialLoop) -> None:
        query = loop.query
        if (network := find_network(query.problem)) is None:
            raise Unsuited("the recourse is no network")
        cuts = partial(_on_network, network.problem.without_cost(), network.cut_box())
        loop.survives = loop.survives or loop.excess_within(cuts, PROOF)
        if not loop.survives:
            return
        if (cost := certain_cost(query.problem)) is not None:
            loop.upper = cost
            return
        formulate, box = partial(_on_network, network.problem), modest(network.cost_box(), network.problem, query.bound)
        # The MILP's time grows steeply with its box, so a narrow one looks first for what the heuristic has missed.
        narrow = np.inf if query.witness.duals is None else _NARROW_MARGIN * network.spread(query.witness.duals)
        if narrow < network.longest_path / 2 and query.bound < loop.searched_to:
            if loop.refutes(partial(formulate, network.cost_box(narrow))):
                trace("search: narrow box")
                return
            loop.searched_to = query.bound
        loop.bound_cost(partial(formulate, box))


def _on_network(problem: Problem, box: DualBox, blocks: Sequence[Problem]) -> WorstCase:
    return worst_case_program([replace(problem, uncertainty=blocks[0].uncertainty)], [box])
