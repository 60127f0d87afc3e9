"""A claim in parts, for an executor. A part that is lost is proven here instead."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace

import numpy as np

from ..core.clock import Clock
from ..structure.exposure import Exposure
from ..structure.packing import find_packing
from .claim import Query, Verdict

Settle = Callable[..., Verdict]  # (claim, clock=...), and it pickles

_POLL = 0.05


def split(claim: Query, count: int) -> list[Query]:
    """Claims over disjoint sets that together make up this one's. The largest is halved until there are enough."""
    u, witness = claim.problem.uncertainty, claim.witness
    free = u.allowed & ~u.forced & ~u.protected
    weight = np.abs(Exposure(claim.problem).gains(witness)) + 1e-9 * witness.scenario
    order = [event for event in np.argsort(-weight, kind="stable") if free[event]]
    packing = find_packing(u)
    share = 0.5 if packing is None else min(packing.most / max(len(order), 1), 0.5)
    parts = [(1.0, 0, u)]
    while len(parts) < count and (open_parts := [part for part in parts if part[1] < len(order)]):
        size, depth, part = chosen = max(open_parts, key=lambda part: part[0])
        parts = [other for other in parts if other is not chosen]
        event = np.arange(u.events) == order[depth]
        if packing is None or part.contains(part.forced | event):
            parts.append((size * share, depth + 1, replace(part, forced=part.forced | event)))
        parts.append((size * (1 - share), depth + 1, replace(part, allowed=part.allowed & ~event)))
    parts.sort(key=lambda part: -part[0])
    return [replace(claim, problem=replace(claim.problem, uncertainty=part)) for _, _, part in parts]


def settle_parts(settle: Settle, parts: list[Query], executor: Executor, clock: Clock, local: bool) -> Verdict:
    """`local` says that the executor's workers are threads, which can watch the clock itself."""
    shared = clock.within()
    pending: dict[Future[Verdict], Query] = {}
    lost, verdicts = [], []
    try:
        for part in parts:
            try:
                pending[executor.submit(_work, settle, part, shared if local else clock.remaining)] = part
            except RuntimeError:  # the executor is broken or shut down
                lost.append(part)
        while pending or lost:
            clock.check()
            if lost:
                verdicts.append(settle(lost.pop(), clock=clock))
            else:
                for future in wait(pending, _POLL, FIRST_COMPLETED).done | {f for f in pending if f.cancelled()}:
                    part = pending.pop(future)
                    if future.cancelled() or future.exception():
                        lost.append(part)
                    else:
                        verdicts.append(future.result())
            if refutations := [verdict for verdict in verdicts if not verdict.proven]:
                return refutations[0]
    finally:
        shared.cancel()
        for future in pending:
            future.cancel()
    weakest = max(verdicts, key=lambda verdict: verdict.upper)
    return replace(weakest, worst=max((verdict.worst for verdict in verdicts), key=lambda response: response.value))


def _work(settle: Settle, part: Query, limit: Clock | float) -> Verdict:
    return settle(part, clock=limit if isinstance(limit, Clock) else Clock(limit))
