"""The choice among the ways to settle a claim."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ..backends.base import Backend
from ..core.clock import Clock, Stopped
from ..errors import Inconclusive, SolverFailure
from ..structure.network import find_network
from ..structure.packing import find_packing
from . import certificates, enumeration, tree
from .claim import Query, Verdict
from .parts import settle_parts, split

ROUTES: dict[str, Callable[[Query, Backend, Clock], Verdict]] = {
    "enumeration": enumeration.by_enumeration,
    "tree": tree.by_tree,
    "bounded-duals": certificates.by_bounded_duals,
    "network": certificates.by_network,
    "normalised": certificates.by_normalised,
    "indicator:native": certificates.by_native_indicators,
    "indicator:gdp": certificates.by_gdp_indicators,
}
_LISTINGS = "tree", "enumeration"

_QUICK = 0.25  # seconds: no MILP is worth trying against a listing that takes less
_WORTH_THREADS = 3.0  # seconds allowed to a listing
_ENDLESS = 3600.0
_LAST_RESORT = 10.0  # seconds for a listing that seems endless, once no MILP has helped


def settle(
    claim: Query, backend: Backend, clock: Clock, first: str | None, allowed: frozenset[str], threads: int = 1
) -> Verdict:
    """Tries `first` if given, then the allowed routes, the most promising first, until one gives a verdict."""
    troubles: dict[str, Exception] = {}
    for route, seconds in _attempts(claim, backend, clock, first):
        if (route == first or route in allowed) and route not in troubles:
            try:
                if threads > 1 and route in _LISTINGS and seconds > _WORTH_THREADS:
                    return _in_threads(route, claim, backend, clock.within(seconds), threads)
                return ROUTES[route](claim, backend, clock.within(seconds))
            except Stopped:
                clock.check()
            except (Inconclusive, SolverFailure) as error:
                troubles[route] = error
    raise next(iter(troubles.values()), Inconclusive("no proof applies"))


def _in_threads(route: str, claim: Query, backend: Backend, clock: Clock, threads: int) -> Verdict:
    """Only listings are split. Half of a MILP takes nearly as long as the whole, so the solver gets the threads."""

    def prove(part: Query, clock: Clock) -> Verdict:
        return ROUTES[route](part, backend, clock)

    with ThreadPoolExecutor(threads) as pool:
        return settle_parts(prove, split(claim, 4 * threads), pool, clock, local=True)


def _attempts(claim: Query, backend: Backend, clock: Clock, first: str | None) -> Iterator[tuple[str, float]]:
    """A listing's time can be roughly foreseen and a MILP's cannot, so they take turns with growing allowances."""
    if first:
        yield first, math.inf
    problem = claim.problem
    if find_packing(problem.uncertainty) is not None:
        listing, count = "tree", tree.tree_size(claim, backend, clock, _QUICK / claim.seconds)
    else:
        scenarios = enumeration.distinct_scenarios(claim)
        listing, count = "enumeration", math.inf if scenarios is None else len(scenarios)
    seconds = foreseen = count * claim.seconds
    if seconds < _QUICK or (count < 20 and not backend.warm):
        yield listing, 4 * max(seconds, _QUICK)
        seconds = 4 * max(seconds, _QUICK)
    exact = ["bounded-duals"] if certificates.has_bounded_duals(problem) else []
    exact += ["network"] if find_network(problem) else []
    while seconds < _ENDLESS:
        yield (exact[0], max(seconds - _QUICK, seconds / 2)) if exact else ("normalised", seconds / 4)
        yield listing, 3 * seconds
        seconds *= 8
    for route in (*exact, "normalised"):
        yield route, math.inf
    yield listing, math.inf if foreseen < _ENDLESS else _LAST_RESORT
