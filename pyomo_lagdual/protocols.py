"""What the master, the search and the prover of one solve share, and the seams between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from .core.arrays import Floats
from .core.response import Response
from .oracles.context import Context
from .state import Candidate, State


@dataclass(frozen=True, eq=False)
class Run(Context):
    state: State


class Search(Protocol):
    def examine(self, plan: Floats, threshold: float) -> list[Response]:
        """Scenarios that cost the plan more than the threshold, worst first. It tells the state what it has seen."""

    def missed(self, plan: Floats, response: Response, seconds: float) -> None:
        """A proof took this long to find a scenario that the search had not."""


class Prover(Protocol):
    def prove(self, candidate: Candidate, bound: float) -> Response | None:
        """Certifies the candidate within the bound, or returns a scenario that costs more. May raise Inconclusive."""


class Master(Protocol):
    def run(self, search: Search, prover: Prover) -> None:
        """Works until the state is closed. Raises Stopped when the clock does."""
