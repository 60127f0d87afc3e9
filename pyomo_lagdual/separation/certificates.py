"""Proofs by one MILP over the scenario and the duals. They differ in why the duals' box loses nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Floats
from ..core.clock import Clock
from ..core.dual_box import DualBox
from ..core.problem import Problem
from ..errors import Inconclusive
from ..formulations.worst_case import BOX_MARGIN, WorstCase, worst_case_program
from ..structure.dual_bounds import covers, derive_box, price_range
from ..structure.network import Network, find_network
from .adversarial import AdversarialLoop
from .claim import Query, Verdict
from .conditioning import largest_dual

VIOLATION = 5e-7  # the total violation of the scaled rows that a proof of feasibility leaves room for
_WIDEST_BOX = 1e9
_NARROW_MARGIN = 1.25  # times the witness's potentials: room for a slightly worse scenario

Encode = Callable[..., WorstCase]


def has_bounded_duals(problem: Problem) -> bool:
    """With integer recourse this is a forecast: the box is derived again for each response."""
    integer = problem.recourse.integer
    block = problem.with_recourse_fixed(integer, np.zeros(integer.sum())) if integer.any() else problem
    return covers(derive_box(block), block)


def by_bounded_duals(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    largest_dual(claim, backend, clock)
    loop = AdversarialLoop(claim, backend, clock)
    return loop.verdict(loop.worst_cost(partial(_bounded, worst_case_program, claim.bound)), "bounded-duals")


def by_network(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    """First no cut is short of capacity; then the potentials of every scenario fit a known box."""
    network = find_network(claim.problem)
    if network is None:
        raise Inconclusive("the recourse is no network")
    loop = AdversarialLoop(claim, backend, clock)
    feasible = loop.excess_within(partial(_on_network, network.problem.without_cost(), network.cut_box()), VIOLATION)
    return loop.verdict(_network_cost(loop, network) if feasible else None, "network")


def by_normalised(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    dual, loop = largest_dual(claim, backend, clock), AdversarialLoop(claim, backend, clock)
    return loop.verdict(_normalised(loop, worst_case_program, dual), "normalised")


def by_native_indicators(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    """The paper's check. It is capped, since a solver may misjudge an unbounded problem with indicators."""
    largest_dual(claim, backend, clock)
    loop, upper = AdversarialLoop(claim, backend, clock, exhaustive=True), None
    encode = partial(worst_case_program, indicators=True)
    cap = claim.bound + 1e3 * max(1.0, abs(claim.bound))
    if survives(loop, encode):
        upper = loop.worst_cost(lambda blocks: encode(blocks, [derive_box(block) for block in blocks], cap=cap))
    return loop.verdict(upper, "indicator:native")


def by_gdp_indicators(claim: Query, backend: Backend, clock: Clock) -> Verdict:
    """The same disjunctions, through pyomo.gdp. Its big-Ms come from derived bounds, or else from normalising."""
    from ..backends.pyomo.gdp import without_indicators  # pyomo.gdp is slow to import

    def encode(*arguments: object, **options: object) -> WorstCase:
        formulation = worst_case_program(*arguments, indicators=True, **options)  # type: ignore[arg-type]
        return replace(formulation, program=without_indicators(formulation.program))

    dual, loop = largest_dual(claim, backend, clock), AdversarialLoop(claim, backend, clock, exhaustive=True)
    try:
        upper = loop.worst_cost(partial(_bounded, encode, claim.bound))
    except Inconclusive:
        loop = AdversarialLoop(claim, backend, clock, exhaustive=True)
        upper = _normalised(loop, encode, dual)
    return loop.verdict(upper, "indicator:gdp")


def survives(loop: AdversarialLoop, encode: Encode = worst_case_program) -> bool:
    """Whether every scenario has a response. If not, the loop's worst scenario refutes the claim."""

    def formulate(blocks: Sequence[Problem]) -> WorstCase:
        return encode([block.without_cost() for block in blocks], [_box(block, 1.0) for block in blocks])

    return loop.excess_within(formulate, VIOLATION)


def _network_cost(loop: AdversarialLoop, network: Network) -> float | None:
    claim = loop.claim
    if (cost := _certain_cost(claim.problem)) is not None:
        return cost
    formulate, box = partial(_on_network, network.problem), _modest(network.cost_box(), network.problem, claim.bound)
    # The MILP's time grows steeply with its box, so a narrow one looks first for what the search has missed.
    narrow = np.inf if claim.witness.duals is None else _NARROW_MARGIN * network.spread(claim.witness.duals)
    if narrow < network.longest_path / 2 and loop.refutes(partial(formulate, network.cost_box(narrow))):
        return None
    return loop.worst_cost(partial(formulate, box))


def _on_network(problem: Problem, box: DualBox, blocks: Sequence[Problem]) -> WorstCase:
    return worst_case_program([replace(problem, uncertainty=blocks[0].uncertainty)], [box])


def _bounded(encode: Encode, bound: float, blocks: Sequence[Problem]) -> WorstCase:
    boxes = [derive_box(block) for block in blocks]
    if not all(covers(box, block) for box, block in zip(boxes, blocks)):
        raise Inconclusive("no bound on the duals can be derived")
    return encode(blocks, [_modest(box, block, bound) for box, block in zip(boxes, blocks)])


def _modest(box: DualBox, block: Problem, bound: float) -> DualBox:
    if (box.upper - box.lower)[block.rows.uncertain()].max(initial=0.0) > BOX_MARGIN * max(BOX_MARGIN, abs(bound)):
        raise Inconclusive("the bounds on the duals are so large that they would drown the costs")
    return box


def _normalised(loop: AdversarialLoop, encode: Encode, dual: float) -> float | None:
    """`dual` is the largest that has been seen under stress."""
    claim = loop.claim
    if (cost := _certain_cost(claim.problem)) is not None:
        return cost if survives(loop, encode) else None
    limit = min((claim.bound - claim.witness.value) / 2, max(1e-6, 1e-9 * abs(claim.bound)))
    seen = [*price_range(claim.problem.cost.recourse), *([] if claim.witness.duals is None else [claim.witness.duals])]
    size = min(max(BOX_MARGIN * np.abs(np.concatenate(seen)).max(initial=1.0), dual), _WIDEST_BOX)

    def formulate(size: float, blocks: Sequence[Problem]) -> WorstCase:
        return encode(blocks, [_box(block, size, derive_box(block)) for block in blocks], bound=claim.bound - limit)

    # A small box hides a large dual, and a huge one drowns the costs. Where they differ much, both must agree.
    sizes = [BOX_MARGIN, size] if size > BOX_MARGIN**2 else [size]
    return claim.bound if all(loop.excess_within(partial(formulate, size), limit) for size in sizes) else None


def _box(block: Problem, size: float, derived: DualBox | None = None) -> DualBox:
    """Rows that hold in every scenario need no box, since the witness shows that they can hold."""
    limit: Floats = np.where(block.rows.uncertain(), size, np.inf)
    if derived is None:
        return DualBox.of(limit)
    return DualBox(
        *(np.where(np.isfinite(limit), end.clip(-size, size), end) for end in (derived.lower, derived.upper))
    )


def _certain_cost(problem: Problem) -> float | None:
    """The cost, if it is the same for every scenario and response."""
    cost = problem.cost
    return None if cost.shift.any() or cost.recourse.base.any() or cost.recourse.by_factor.nnz else cost.constant
