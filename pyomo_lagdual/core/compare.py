"""Comparing costs that solvers have computed."""

import math

from .tolerances import AGREEMENT


def exceeds(value: float, limit: float) -> bool:
    """Whether a cost is above another by more than rounding and the solver's tolerances explain."""
    return bool(value > limit + AGREEMENT * max(1.0, abs(limit) if math.isfinite(limit) else 0.0))
