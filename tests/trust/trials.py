"""A trial is a model, its spelling and the solver's options, all drawn from one seed."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from math import inf
from random import Random

from pyomo_lagdual import BackendError
from pyomo_lagdual.backends.select import select_backend
from pyomo_lagdual.engine.strategy import GENERAL, INDICATORS
from pyomo_lagdual.separation.dual_milp.separator import BOXES, DualMilp
from tests.trust import paths, reducible, spares, truth
from tests.trust.checking import SECONDS, check, check_analyses
from tests.trust.indirect import Indirect, draw_ways
from tests.trust.twists import twisted
from tests.trust.writing import draw_numbers, draw_style

BACKENDS = {"highs": 64, "gurobi": 12, "cplex": 10, "scip": 10, "glpk": 1, "cbc": 1}  # with how often each is drawn
ENDINGS = ["optimal", "infeasible", "unbounded", "empty set"]
ACCEPTED = [*ENDINGS, "bound asked for", "oracle undecided", "endless branching", "licence too small"]
FORCED_MASTERS = [["tree-cuts", "level"], ["level-tree", "tree-cuts", "level"], ["diving", "level"]]
ROUTES = [kind.name for kind in (*GENERAL, *BOXES, *INDICATORS.values()) if kind is not DualMilp]
SPEED_UPS = ["cuts", "pool", "local-search", "spelling", "bulk", "blocks", *ROUTES]


@cache
def installed():
    names = []
    for name in BACKENDS:
        try:
            select_backend(name)
        except BackendError:
            continue
        names.append(name)
    return tuple(names)


def draw_options(seed, sketch, backends):
    random = Random(f"options {seed}")
    (backend,) = random.choices(list(BACKENDS), list(BACKENDS.values()))
    backend = backend if backend in backends else backends[0]
    algorithm = random.choice(["auto"] * 4 + ["ccg", "ccg" if sketch.integer_recourse else "benders"])
    options = {"backend": backend, "algorithm": algorithm}
    native = select_backend(backend).native_indicators
    if algorithm != "auto":
        options["multiplier"] = random.choice([None, None, 1e-3, 1e3])
    if random.random() < 0.1:
        options["indicators"] = random.choice(["gdp", "native"][: 1 + native])
    elif algorithm == "auto" and random.random() < 0.4:
        route = random.choice([route for route in ROUTES if native or route != "indicator:native"] + ["network"])
        # Forced outright, a route that does not apply would stall. This way it is tried first.
        options["_without"] = {"bulk", "blocks"}
        options["first_route"] = route
    elif random.random() < 0.3:
        options["_without"] = set(random.sample([name for name in SPEED_UPS if name != "normalised"], 3))
    options["blind"] = random.random() < (0.75 if "first_route" in options else 0.3)
    options["eager_bulk"] = random.random() < 0.6
    options["parts"] = random.choice([None] * 15 + ["threads"] * 4 + ["executor"])
    if random.random() < 0.3:
        options["rel_gap"] = random.choice([0.0, 0.0, 0.05])
    options["unlisted"] = backend not in ("glpk", "cbc") and random.random() < 0.5
    options["warmstart"] = random.random() < 0.15
    if backend in ("glpk", "cbc"):  # each of their LPs starts a process
        options["time_limit"] = 8 * SECONDS
    # On models this small the first master finishes, and no proof is early.
    options["master"] = random.choice([None] * 3 + FORCED_MASTERS) if algorithm == "auto" else None
    options["_forced"] = set(random.sample(["early-proofs", "concurrent"], random.choice([0, 0, 1, 2])))
    return options


def _spoil_start(written, seed):
    """Gives the plan values that may break any bound or row. Returns scenarios, which may be outside the set."""
    random = Random(f"start {seed}")
    for var in written.variables.values():
        if not var.fixed:
            var.set_value(random.choice([0, 0, 1, 1, 2.5, -1]), skip_validation=True)
    return [[event for event in written.events if random.random() < 0.3] for _ in range(3)]


def _without_decisions(seed, family):
    return family in reducible.FAMILIES or (family is None and seed % 8 == 5)


def draw(seed, family=None, **style):
    """The trial's written model."""
    sketch = reducible.draw(seed, family) if _without_decisions(seed, family) else twisted(seed, family)
    if family is None and seed % 32 == 3:
        sketch = spares.draw(seed)
    return Indirect(sketch, replace(draw_style(seed), **draw_numbers(seed) | style), draw_ways(seed))


def run(seed, backends=None, family=None, **style):
    """The ending and the paths taken. Raises AssertionError at a wrong answer."""
    written = draw(seed, family, **style)
    sketch = written.sketch
    options = draw_options(seed, sketch, backends or installed())
    with ExitStack() as stack:
        taken = stack.enter_context(paths.watching())
        taken.update([f"backend: {options['backend']}", f"algorithm: {options['algorithm']}"])
        masters = options.pop("master") or []
        if _without_decisions(seed, family):
            options["_forced"] |= {"counterpart"}
        options["_forced"] |= set(masters)
        options["_forced"] |= {options.get("first_route")} - {None}
        options["_strategy"] = paths.strategy(options.pop("blind"), options.pop("first_route", None), masters)
        if options.pop("unlisted") and not masters:
            options["_without"] = {"listed-search", *options.get("_without", ())}
        if options["warmstart"]:
            options["scenarios"] = _spoil_start(written, seed)
        if options.pop("eager_bulk"):
            options["_forced"] |= {"bulk"}
        parts = options.pop("parts")
        if parts == "threads":
            options["threads"] = 2 + seed % 2
            stack.enter_context(paths.in_lanes())
        elif parts == "executor":
            options["executor"] = stack.enter_context(ThreadPoolExecutor(2))
            options["_forced"] |= {"in parts"}
        try:
            ending = check(written, **options)
            if ending == "optimal":
                check_analyses(written, options["backend"])
        except truth.Undecided:
            return "oracle undecided", taken
        except BackendError as error:
            if "licen" not in str(error):
                raise
            return "licence too small", taken
    # A MILP solver need never finish on unbounded integers. The bounds have been checked all the same.
    endless = ending == "time limit" and any(v.integer and v.upper - v.lower == inf for v in sketch.variables)
    return "endless branching" if endless else ending, taken
