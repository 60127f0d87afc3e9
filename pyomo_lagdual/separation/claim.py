"""What a proof is asked, and what it answers. Both pickle, so that a proof can run anywhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.problem import Problem
from ..core.response import Response


@dataclass(frozen=True, eq=False)
class Query:
    """Every scenario of a problem without a plan has a response that costs no more than `bound`."""

    problem: Problem
    bound: float
    witness: Response  # the worst one known; it is within the bound, and need not belong to the set
    responses: tuple[Floats, ...] = ()  # integer recourse decisions worth trying
    row_units: Floats | None = None
    seconds: float = 1e-3  # what one response has taken so far


@dataclass(frozen=True, eq=False)
class Verdict:
    """Either `upper` is proven and within the claim's bound, or `worst` exceeds that bound."""

    worst: Response
    upper: float = np.inf
    proof: str = ""
    responses: tuple[Floats, ...] = ()
    multiplier: float = 0.0  # one at which the Lagrangian would have seen `worst`

    @property
    def proven(self) -> bool:
        return self.upper < np.inf
