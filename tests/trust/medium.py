"""Trials on medium models, whose numbers are written as in real data.

Consecutive seeds are spellings of one sketch, so that they share the oracle's work.
"""

import logging
import sys
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from logging.handlers import BufferingHandler
from random import Random

from pyomo_lagdual import BackendError, ModelError
from tests.trust import checking, medium_families, paths
from tests.trust.generation import Generation
from tests.trust.truth import Undecided
from tests.trust.writing import Written, draw_style

SPELLINGS = 8
SECONDS = 60
MOST_STALLS = 0.01
LARGE_MASTERS = ["level", "level-tree", "tree-cuts"]  # which the default path keeps for larger models than these
ACCEPTED = ["optimal", "infeasible", "oracle undecided"]


def _large(random, share):
    quantity = 10 ** random.uniform(5, 8) if share == 1 else 10 ** random.uniform(3, 6)
    return {"quantity": quantity, "share": share, "cost_scale": random.choice([1.0, quantity, quantity])}


# name -> the fields of the Style that it sets. Where two set the same field, the later one wins.
CHANGES = {
    "1e20": lambda random: {"no_limit": 1e20},
    "maxsize": lambda random: {"no_limit": sys.maxsize},
    "far-sides": lambda random: {"no_side": 1e18},
    "idle-bounds": lambda random: {"idle_bound": 10.0 ** random.choice([4, 6, 9, 12])},
    "roundoff": lambda random: {"roundoff": 1e-16},
    "large": lambda random: _large(random, 1.0) | {"pittance": random.choice([0.0, 1e-7])},
    "mixed-units": lambda random: _large(random, 0.5),
    "bystander": lambda random: {"bystander": 10 ** random.uniform(6, 9)},
    "sizes-in-plan": lambda random: {"sizes_in_plan": True},
}


@lru_cache(maxsize=1)
def _oracle(number, family):
    family, sketch = medium_families.draw(number, family)
    return family, Generation(sketch)


def draw(seed, family=None, changes=None):
    """The written model, its oracle, and labels that say what was drawn. The changes come alone and together."""
    (family, oracle), random = _oracle(seed // SPELLINGS, family), Random(f"changes {seed}")
    if changes is None:
        changes = random.sample(list(CHANGES), [0, 1, 1, 1, 2, 2, 3, 5][seed % SPELLINGS])
    style = replace(draw_style(seed), number=float, bounds_as_rows=False)
    for name in sorted(changes, key=list(CHANGES).index):
        style = replace(style, **CHANGES[name](Random(f"{name} {seed}")))
    style = replace(style, idle_bound=style.idle_bound * style.quantity)
    labels = [f"family: {family}", *(f"change: {name}" for name in changes or ["none"])]
    labels += ["with protect"] * bool(oracle.sketch.protection) + ["with nominal weight"] * bool(oracle.sketch.weight)
    return Written(oracle.sketch, style), oracle, labels


def draw_options(seed, backends):
    random = Random(f"medium options {seed}")
    options = {"backend": random.choice(backends), "rel_gap": random.choice([1e-4, 1e-4, 1e-6]), "time_limit": SECONDS}
    if random.random() < 1 / 3:
        options |= {
            "_forced": {*LARGE_MASTERS, *["concurrent"] * (seed % 2)},
            "_strategy": paths.strategy(masters=LARGE_MASTERS),
        }
    return options


def run(seed, backends=("highs",), family=None, changes=None):
    """The ending, and the labels with the paths taken. Raises AssertionError at a wrong answer or bound."""
    written, oracle, labels = draw(seed, family, changes)
    options, about = draw_options(seed, backends), f"[{', '.join(labels)}]"
    logger, records = logging.getLogger("pyomo_lagdual.trace"), BufferingHandler(sys.maxsize)
    level, propagate, logger.propagate = logger.level, logger.propagate, False
    logger.setLevel(logging.DEBUG)
    logger.addHandler(records)
    try:
        results = checking.solve(written, **options)
        ending = checking.check_results(written, results, oracle.optimum(), oracle=oracle, **options)
        if ending not in ACCEPTED:
            ending = f"STALL {about} {results.solver.termination_message}"
    except AssertionError as error:
        raise AssertionError(f"{about} {error}") from error
    except Undecided:
        ending = "oracle undecided"
    except ModelError as error:
        ending = f"REFUSAL {about} {error}"
    except BackendError as error:
        ending = f"STALL {about} {error}"
        if error.results is not None:
            checking.check_results(written, error.results, oracle.optimum(), oracle=oracle, **options)
    finally:
        logger.removeHandler(records)
        logger.setLevel(level)
        logger.propagate = propagate
    return ending, {*labels, *(record.getMessage() for record in records.buffer)}


def summarise(records):
    """Prints the counts. Returns 1 at a wrong answer, a crash, or too many stalls and refusals."""
    for name, count in sorted(Counter(name for record in records for name in record["paths"]).items()):
        print(f"{count:7}  {name}")
    print(f"{len(records)} models in {sum(record['seconds'] for record in records):.0f} CPU seconds")
    for ending in ACCEPTED:
        print(f"{sum(record['ending'] == ending for record in records):7}  {ending}")
    seeds = {}
    for kind, name in {"WRONG": "wrong", "CRASH": "crashed", "STALL": "stalled", "REFUSAL": "refused"}.items():
        seeds[name] = [record["seed"] for record in records if record["ending"].startswith(kind)]
        print(f"{len(seeds[name]):7}  {name}", *seeds[name])
    unanswered = len(seeds["stalled"] + seeds["refused"])
    return int(bool(seeds["wrong"] or seeds["crashed"]) or unanswered > MOST_STALLS * len(records))
