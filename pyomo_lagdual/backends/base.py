"""What every backend offers. Algorithms ask for a capability, never for a solver's name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Columns, Floats, Ints, Rows
from ..core.meter import Meter
from ..core.program import Program, Solution

Progress = Callable[[float, float], None]


@dataclass(frozen=True)
class Tuning:
    tolerance: float | None = None  # to which the answer is checked; None is as loose as the solvers' defaults
    light: bool = False  # a small MILP, on which heuristics and restarts cost more than they save
    branching: bool = False  # its relaxation is too weak for cuts and strong branching to pay
    neighbourhoods: bool = False  # a light MILP whose good points are hard to find keeps RINS and RENS
    interior: bool = False  # a large, degenerate LP, whose first solve is quicker by an interior point method
    careful: bool = False  # start with the settings of a second opinion, above all without presolve
    many_nodes: bool = False  # a MILP whose tree is large enough to share among threads
    checked: bool = True  # False for an LP that supports no claim; also, a MILP's "infeasible" is then not confirmed


@dataclass(frozen=True, eq=False)
class Goal:
    """When a MILP may stop."""

    abs_gap: float = 1e-9
    rel_gap: float = 0.0
    target: float = -np.inf  # a point that costs no more than this is enough
    start: Floats | None = None  # a MIP start: values of the first columns, which the solver may complete or ignore
    # No costlier point is of interest. A solver may ignore it, or say INFEASIBLE with the cutoff as its bound.
    cutoff: float = np.inf
    progress: Progress | None = None  # may be told the unchecked bound and best cost, for a log
    whole: bool = False  # the integers must be exactly whole, and the other columns agree with them

    def ends_like(self, other: Goal) -> bool:
        return all(getattr(self, name) == getattr(other, name) for name in ("abs_gap", "rel_gap", "target", "cutoff"))


EXACT = Goal()


class Session(ABC):
    """A program that a solver holds, so that it can be changed in place and solved again from where it was."""

    @abstractmethod
    def add_columns(self, columns: Columns, cost: Floats) -> None: ...

    @abstractmethod
    def add_rows(self, rows: Rows) -> None:
        """The matrix may be narrower than the program."""

    @abstractmethod
    def delete_rows(self, rows: Ints) -> None:
        """`rows` ascend. Later rows move up."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Both sides may be infinite."""

    @abstractmethod
    def set_costs(self, columns: Ints, cost: Floats) -> None: ...

    def basis(self) -> Any:
        """Where the last solve of an LP ended, or None. It serves any session with these rows and columns."""
        return None

    def set_basis(self, basis: Any) -> None:  # noqa: B027
        """Start the next solve there. None, or a basis of another size, changes nothing."""

    @abstractmethod
    def solve(self, meter: Meter, goal: Goal = EXACT) -> Solution:
        """Raises SolverFailure where no status applies, and never answers "infeasible or unbounded".

        It charges the meter, and answers STOPPED only once that has run out.
        """

    def resume(self, meter: Meter, goal: Goal) -> Solution:
        """Go on with the solve that has just stopped. Neither the program nor the goal has changed."""
        return self.solve(meter, goal)


@dataclass(frozen=True)
class Backend(ABC):
    """A solver and the user's options for it. It pickles, so that other processes can open their own sessions."""

    options: dict[str, Any] = field(default_factory=dict, repr=False)  # they may hold secrets
    threads: int = 1

    name: ClassVar[str]
    native_indicators: ClassVar[bool] = False
    resumes: ClassVar[bool] = False  # a stopped MILP goes on if it is solved again, unchanged and to the same goal
    serial_trees: ClassVar[bool] = False  # it searches a MILP on one thread, unless that has `many_nodes`
    warm: ClassVar[bool] = True  # a changed LP is solved again in about a millisecond, also in several threads at once

    @abstractmethod
    def open(self, program: Program, tuning: Tuning = Tuning()) -> Session:
        """Only a backend with `native_indicators` takes a program with indicators."""

    def check(self) -> None:  # noqa: B027
        """Raises BackendError if the solver cannot start, as with a bad licence."""

    def close(self) -> None:  # noqa: B027
        """End its sessions and release its licences. It takes them again if it is used again."""
