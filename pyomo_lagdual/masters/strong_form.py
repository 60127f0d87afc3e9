"""The strong formulation that an expert would give a master: no flow through a site that is hardly open."""

from __future__ import annotations

from ..core.problem import Problem
from ..core.trace import trace
from ..formulations.cuts import with_variable_bounds
from ..oracles.context import Context
from ..presolve.bounds import needed_bounds
from ..presolve.flat import Flat

NAME = "variable-bounds"


def strong_form(context: Context, problem: Problem) -> Problem:
    """The problem itself, or one with further rows. The paper's algorithms keep the user's."""
    if context.settings.algorithm != "auto" or not context.uses(NAME) or not problem.plan.integer.any():
        return problem
    flat = Flat.of(problem)
    strong = with_variable_bounds(problem, needed_bounds(flat).upper[flat.in_recourse])
    if strong is not problem:
        trace("master: variable bounds")
    return strong
