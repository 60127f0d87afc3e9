"""Which of the solver's paths a solve has taken, by its own debug records, and strategies that force the rare ones."""

import logging
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

from pyomo_lagdual.core import lanes
from pyomo_lagdual.engine import solve as engine
from pyomo_lagdual.engine.strategy import MASTERS, SEPARATORS, choose
from pyomo_lagdual.masters.ccg import ColumnAndConstraintGeneration
from pyomo_lagdual.presolve.pipeline import STEPS
from pyomo_lagdual.protocols import Result

COPIES = ColumnAndConstraintGeneration
PROOFS = [name for name in SEPARATORS if name != "dual-milp"]  # its results have the names of its boxes
PATHS = [
    *(f"master: {name}" for name in ("cut", "copy", "copy under protection", "unbounded at first")),
    *(f"master: {name}" for name in ("pooled cut", "rounded cut", "variable bounds", "linear protection")),
    *("master: concurrent", "lanes"),
    *("plan: generous", "proof: early"),
    *(f"master: {kind.name}" for kind in MASTERS),
    *(f"search: {name}" for name in ("bulk", "dual pool", "alternating", "Lagrangian", "narrow box")),
    *(f"presolve: {step.name}" for step in STEPS if step.name != "protection"),  # test_dependent_sets.py has that
    *(f"proof: {name} {verb}" for name in (*PROOFS, "in parts") for verb in ("proves", "refutes")),
]


@contextmanager
def watching():
    """Yields the set of the paths taken, which grows."""
    taken, logger, handler = set(), logging.getLogger("pyomo_lagdual.trace"), logging.Handler()
    handler.emit = lambda record: taken.add(record.getMessage())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        with patch.object(logger, "propagate", False):
            yield taken
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def in_lanes():
    """Within this context every thread gets a lane, however quick the LPs are."""
    return patch.object(lanes, "_PYTHON_SHARE", 1e-12)


class Blind:
    """On a small model a heuristic finds every scenario, and would hide a proof that accepts anything."""

    def __init__(self, context):
        self.context = context

    def search(self, plan, threshold, count):
        response = self.context.oracle.respond(self.context.first, plan)
        return Result(response, violated=(response,) if response.value > threshold else ())

    def missed(self, plan, result, work):
        pass


def strategy(blind=False, first=None, masters=()):
    """For `_strategy`: the usual choice, but with this separator and these masters first where they apply."""

    def chosen(context):
        usual = choose(context)
        tiers = [[SEPARATORS[first]]] if first and SEPARATORS[first].declines(context) is None else []
        early = [kind for kind in MASTERS if kind.name in masters and kind.declines(context) is None]
        usual = replace(usual, masters=[*early, *usual.masters], tiers=[*tiers, *usual.tiers])
        return replace(usual, heuristic=Blind) if blind else usual

    return chosen


def blind_search():
    """The same for every solve within this context."""
    return patch.object(engine, "choose", strategy(blind=True))
