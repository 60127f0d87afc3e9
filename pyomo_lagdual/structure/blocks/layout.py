"""How a recourse falls into blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Columns, Floats, Ints, Matrix, Rows
from ...core.uncertainty import Scenario


@dataclass(frozen=True, eq=False)
class Tenders:
    """The integer combinations of plan columns that the recourse sees. A tender's *level* is its value less `least`."""

    matrix: Matrix
    least: Floats
    top: Ints  # the highest level

    def __len__(self) -> int:
        return len(self.top)

    @cached_property
    def levels(self) -> int:
        """Tables have this many levels. They repeat a tender's highest one."""
        return max(int(self.top.max()), 1) + 1

    def of(self, plan: Floats) -> Ints:
        return (self.matrix @ plan - self.least).round().astype(int)


@dataclass(frozen=True, eq=False)
class Layout:
    """Each block sees one tender and one event. Its columns are given as a row of numbers, padded with -1."""

    tenders: Tenders
    tender: Ints  # by block
    event: Ints  # by block; -1 if it sees none
    continuous: Ints
    integer: Ints
    patterns: Floats  # [block, pattern, integer column]; a block with few patterns repeats them
    loose: Ints  # the continuous columns outside every block
    columns: Columns  # the recourse, within bounds that some best response always keeps
    links: Rows  # the priced rows
    link_shift: Matrix  # what the events add to them

    def __len__(self) -> int:
        return len(self.tender)

    @cached_property
    def index(self) -> Ints:
        return np.arange(len(self))

    def states(self, scenario: Scenario) -> Ints:
        """1 for each block whose event occurs."""
        return (scenario[self.event] & (self.event >= 0)).astype(int)

    def between(self, point: Floats) -> tuple[Ints, Floats]:
        """Fractional levels as each block's level below and the share of the level above."""
        level = point[self.tender]
        low = np.minimum(level.astype(int), self.tenders.levels - 2)
        return low, level - low

    def priced_sides(self, duals: Floats) -> tuple[Floats, float]:
        """The nearest prices of the right sign, and what the sides of the links are worth at them."""
        side = np.where(duals > 0, self.links.lower, self.links.upper)
        finite = np.isfinite(side)
        return duals * finite, float(duals[finite] @ side[finite])


@dataclass(frozen=True, eq=False)
class Bound:
    """At any levels, a scenario's recourse costs at least `constant + shift @ scenario` plus each block's entry."""

    constant: float
    shift: Floats
    table: Floats  # [block, level, state]
