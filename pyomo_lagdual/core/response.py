"""What the recourse answers to one scenario."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .arrays import Floats
from .uncertainty import Scenario


@dataclass(frozen=True, eq=False)
class Response:
    """The best reaction to one scenario. The value includes the plan's cost."""

    scenario: Scenario
    value: float  # +inf if there is no response, -inf if there is no least one
    recourse: Floats = field(default_factory=lambda: np.zeros(0))  # empty if there is no response
    duals: Floats | None = None  # of the rows, for an LP: its optimal ones, or those of phase one if it is infeasible
    violation: float = 0.0  # the optimum of phase one
