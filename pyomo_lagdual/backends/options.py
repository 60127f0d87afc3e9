"""The solver options that are ours to set, since a proof rests on them. No message shows a value: it may be secret."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from ..core.trace import logger
from ..errors import BackendError

# Tolerances, gaps, cutoffs, limits on work, and what changes the program. In lower case, without separators.
_RESERVED = {
    "highs": r".*tolerance|mip(rel|abs)gap|objective(bound|target)|(time|.*iteration)limit|solverelaxation"
    r"|mipmax(nodes|leaves|stallnodes|improvingsols)|(small|large)matrixvalue|infinite(bound|cost)|user.*scale",
    "gurobi": r"(feasibility|optimality|intfeas|barconv)tol|mipgap(abs)?|cutoff|best(bd|obj)stop|presos[12]bigm"
    r"|(time|work|node|iteration|bariter|pdhgiter|solution)limit",
    "cplex": r"mipgap|miptolerances.*|simplextolerances(feasibility|optimality)|barrierconvergetol|(det)?timelimit"
    r"|miplimits(nodes|solutions|.*objstop)|(simplex|barrier)limits(iterations?|lowerobj|upperobj)",
    "scip": r"numerics.*|limits(?!memory|maxsol|maxorigsol|autorestart).*|misccatchctrlc",
    "cbc": r"(ratio|allow|inc|cutoff|sec|max(n|so|it)|(primal|dual|integer)t).*",  # it takes abbreviations
    "glpk": r"mipgap|tmlim|nomip",
}


def family(solver: str) -> str | None:
    """Which of the solvers that we know has this name in Pyomo."""
    return next((name for name in _RESERVED if name in solver.lower()), None)


def is_reserved(solver: str, option: Any) -> bool:
    known = family(solver)
    return bool(known and re.fullmatch(_RESERVED[known], re.sub("[^a-z0-9]", "", str(option).lower())))


def honoured(solver: str, options: Mapping[str, Any], source: str = "solver_options") -> dict[str, Any]:
    """The options that cannot void a proof. A warning names the others."""
    report_ignored([option for option in options if is_reserved(solver, option)], source)
    return {option: value for option, value in options.items() if not is_reserved(solver, option)}


def report_ignored(options: Iterable[str], source: str) -> None:
    if names := ", ".join(map(str, options)):
        logger.warning(
            "Ignoring %s in %s: a backend's tolerances, gaps, cutoffs and limits could void the proof. "
            "Use lagdual's own rel_gap, abs_gap and time_limit.",
            names,
            source,
        )


def set_option(solver: str, name: str, setter: Callable[[Any], object], value: Any, *errors: type[Exception]) -> None:
    """Raises BackendError unless the solver takes it. A number may come as text, as from Pyomo's command line."""
    for spelling in (str, int, float) if isinstance(value, str) else (lambda value: value,):
        with suppress(*errors, TypeError, ValueError):
            setter(spelling(value))
            return
    raise refused(solver, name)


def refused(solver: str, option: str) -> BackendError:
    return BackendError(f"{solver} refuses the option {option} or its value; check solver_options")


def redacted(message: object, options: Mapping[str, Any]) -> str:
    """A solver's message, which may quote its command line."""
    text = str(message)
    for value in options.values():
        if isinstance(value, str) and value:
            text = re.sub(rf"(?<!\w){re.escape(value)}(?!\w)", "***", text)
    return text
