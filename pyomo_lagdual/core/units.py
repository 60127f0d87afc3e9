"""What scaled numbers are worth in the user's model."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Floats


@dataclass(frozen=True, eq=False)
class Units:
    """A scaled quantity times its unit is the original one."""

    plan: Floats
    recourse: Floats
    rows: Floats
    cost: float
    offset: float  # the objective's constant, which no solver sees

    def original_cost(self, value: float) -> float:
        return value * self.cost + self.offset
