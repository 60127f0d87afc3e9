"""Spies that tell which of the solver's paths a solve has taken, and ways to force the rare ones."""

from contextlib import ExitStack, contextmanager
from functools import wraps
from pkgutil import resolve_name
from unittest.mock import patch

from pyomo_lagdual.separation import portfolio as prover
from pyomo_lagdual.separation.lagrangian import LagrangianSearch
from pyomo_lagdual.separation.local_search import LocalSearch
from pyomo_lagdual.separation.routes import ROUTES


def _always(result, *arguments):
    return True


def _something(result, *arguments):
    return bool(result)


def _changed(result, problem):
    return result is not problem


# name -> (where the function is looked up, its name there, whether a call with this result counts)
SPIES = {
    "master: cut": ("masters.restricted:RestrictedMaster", "_cut", _something),
    "master: copy": ("masters.restricted", "add_copy", _always),
    "master: copy under protection": ("masters.restricted", "add_conditional_copy", _always),
    "master: unbounded at first": ("engine.strategy", "_bounding_lessons", _something),
    "master: block cuts": ("masters.lagrangian_cuts.tree:Tree", "run", _always),
    "search: bulk": ("separation.screening.separator:Bulk", "_lessons", _something),
    "search: dual pool": ("separation.dual_pool:DualPool", "worst", _something),
    "search: climbing": ("separation.local_search:_Visit", "climb", _always),
    "search: Lagrangian": ("separation.lagrangian:LagrangianSearch", "_maximise", _always),
    "search: narrow box": ("separation.adversarial:AdversarialLoop", "refutes", _something),
    "spelling: gates": ("presolve.on_off", "_with_gates_as_products", _changed),
    "spelling: slacks": ("presolve.on_off", "_without_slacks", _changed),
    "proof: bulk": ("separation.screening.separator:Bulk", "__call__", _always),
    "proof: mixtures": ("separation.mixtures:MixtureProof", "__call__", _always),
    "proof: in parts": ("separation.portfolio", "settle_parts", _always),
}
PATHS = [*SPIES, *(f"proof: {route} {verb}" for route in ROUTES for verb in ("proves", "refutes"))]


@contextmanager
def watching():
    """Yields the set of the paths taken, which grows."""
    taken = set()

    def spy(function, name_of):
        @wraps(function)
        def watched(*arguments, **options):
            result = function(*arguments, **options)
            taken.update(filter(None, [name_of(result, *arguments)]))
            return result

        return watched

    with ExitStack() as stack:
        for name, (place, attribute, counts) in SPIES.items():
            owner = resolve_name(f"pyomo_lagdual.{place}")
            watched = spy(getattr(owner, attribute), lambda *a, name=name, counts=counts: counts(*a) and name)
            stack.enter_context(patch.object(owner, attribute, watched))
        routes = {
            route: spy(settle, lambda v, *_, route=route: f"proof: {route} {'proves' if v.proven else 'refutes'}")
            for route, settle in ROUTES.items()
        }
        stack.enter_context(patch.dict(ROUTES, routes))
        yield taken


@contextmanager
def blind_search():
    """On a small model the search finds every scenario, and would hide a proof that accepts anything."""

    def examine(search, plan, threshold):
        run = search._run
        response = run.oracle.respond(run.first, plan)
        run.state.consider(plan, response).searched = True
        return [response] if response.value > threshold else []

    with patch.object(LocalSearch, "examine", examine), patch.object(LagrangianSearch, "examine", examine):
        yield


@contextmanager
def unlisted_search():
    """The search works as it would on a set that is too large to list."""
    with (
        patch("pyomo_lagdual.separation.local_search.list_scenarios", lambda *_: None),
        patch("pyomo_lagdual.oracles.linear.list_scenarios", lambda *_: None),
    ):
        yield


def eager_bulk():
    return patch("pyomo_lagdual.separation.screening.separator._FEWEST_SCENARIOS", 2)


def eager_threads():
    return patch("pyomo_lagdual.separation.routes._WORTH_THREADS", 0.0)


def trying_first(route):
    settle = prover.settle
    return patch.object(prover, "settle", lambda *given, **options: settle(*given, **options | {"first": route}))
