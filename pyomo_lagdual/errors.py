"""The exceptions of the package."""

from __future__ import annotations

from typing import Any


class ModelError(ValueError):
    """The model cannot be solved as it is written. The message names the component, the cause and the cure."""


class BackendError(RuntimeError):
    """A solver is missing, limited by its licence, or failed. `results` holds what was proven until then, or None."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


class SolverFailure(BackendError):
    """One solve went wrong, so another attempt or another route may still succeed."""


class MissingBound(Exception):
    """A derived constant needs a bound on this column. The Pyomo edge turns it into a ModelError with its name."""

    def __init__(self, stage: str, column: int) -> None:
        super().__init__(stage, column)
        self.stage = stage  # "plan" or "recourse"
        self.column = column


class Unsuited(Exception):
    """A master or a separator does not apply to this problem, or does not pay. The message says why."""


class Inconclusive(Exception):
    """The numbers allow neither a proof nor further progress."""


class Contradiction(Inconclusive):
    """A known plan or scenario refutes a bound that a solver gave. Other settings may still get it right."""


class Unbounded(Exception):
    """Some plan survives, and its worst case falls without end."""
