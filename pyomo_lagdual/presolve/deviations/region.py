"""The uncertainty set as it was written, with continuous deviations among its factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
import scipy.sparse as sp

from ...core.arrays import Bools, Columns, Floats, Ints, Matrix, diagonal, entries, smallest
from ...core.meter import Meter
from ...core.tolerances import SET_TOLERANCE
from ...core.uncertainty import Uncertainty
from ...structure.propagation import implied_bounds

EMPTY = "The uncertainty set is empty: no values of {deviations} meet their bounds and the rows {rows}. Loosen one."
_UNBOUNDED = "The uncertainty set is unbounded: neither a bound nor a row limits {deviations} from %s. Give it bounds."
_FAR = 1e3  # a bound this far beyond what the rows allow is replaced, since tolerances apply to shares of the box


class Refused(Exception):
    """The compiler fills the names of these `deviations` and `rows` into the text."""

    def __init__(self, text: str, deviations: Ints, rows: Ints) -> None:
        super().__init__(text, deviations, rows)
        self.text = text
        self.deviations = deviations
        self.rows = rows


@dataclass(frozen=True, eq=False)
class Region:
    """The factor of a deviation is its value less its nominal one. The arrays have one entry for each factor."""

    uncertainty: Uncertainty  # no row has a product with a deviation
    continuous: Bools
    box: Columns
    reach: Floats  # of a budget's unit, below and above the nominal value: the bounds, even of a fixed deviation
    budgets: Bools  # the rows that count a deviation by its share of that reach
    bends: tuple[Matrix, Matrix] | None = None  # what absolute values add to the rows: by f, and by max(-f, 0)

    @cached_property
    def counted(self) -> Bools:
        """The deviations in a budget, or in an absolute value."""
        counted = self.continuous & (abs(self.uncertainty.rows.matrix).T @ self.budgets > 0)
        return counted if self.bends is None else counted | (abs(self.bends[1]).sum(axis=0) > 0)

    @cached_property
    def slopes(self) -> tuple[Matrix, Matrix]:
        """What the rows gain for each unit by which a factor falls below 0, and rises above it."""
        matrix = self.uncertainty.rows.matrix
        counts = diagonal(1.0 * self.budgets) @ matrix
        plain = diagonal(1.0 * ~self.budgets) @ matrix
        down, up = np.where(self.continuous, 1 / np.where(self.reach > 0, self.reach, np.inf), 1.0)
        linear, bent = self.bends or (0 * plain, 0 * plain)
        return counts @ diagonal(down) + bent - linear - plain, counts @ diagonal(up) + linear + plain

    def activity(self, factors: Floats) -> Floats:
        return self.slopes[0] @ np.maximum(-factors, 0.0) + self.slopes[1] @ np.maximum(factors, 0.0)

    def factors(self, levels: Floats) -> Floats:
        """`levels` has the first factors: those of the events and the deviations."""
        u = self.uncertainty
        return np.r_[levels, (u.literals[0] @ levels >= u.literals[1]) if u.conjunctions else []]

    def completed(self, factors: Floats, free: Bools) -> Floats:
        """The nearest point of the set that differs only in the `free` deviations; the same point if there is none.

        It is an LP over their falls and rises d, u >= 0: minimise sum(d + u) under the rows and the box, for f = u - d.
        """
        u = self.uncertainty
        if not free.any() or self.contains(factors[: u.events]):
            return factors
        columns = np.flatnonzero(free)
        lower = self.box.lower[columns]
        upper = self.box.upper[columns]
        bounds = scipy.optimize.Bounds(np.r_[-upper, lower].clip(0), np.r_[-lower, upper].clip(0))
        matrix = sp.hstack([slope[:, columns] for slope in self.slopes], format="csr")
        rest = self.activity(factors * ~free)
        rows = (
            [scipy.optimize.LinearConstraint(matrix, u.rows.lower - rest, u.rows.upper - rest)] if len(u.rows) else []
        )
        result = scipy.optimize.milp(np.ones(2 * len(columns)), constraints=rows, bounds=bounds)
        if not result.success:
            return factors
        falls, rises = result.x.reshape(2, -1)
        found = factors.copy()
        found[columns] = rises - falls
        return found if self.contains(found[: u.events]) else factors

    def contains(self, levels: Floats) -> bool:
        u = self.uncertainty
        box = self.box
        factors = self.factors(levels)
        activity = self.activity(factors)
        size = 1 + abs(u.rows.matrix) @ abs(factors)
        inside = abs(factors.clip(box.lower, box.upper) - factors) <= SET_TOLERANCE * (1 + abs(factors))
        held = abs(activity.clip(u.rows.lower, u.rows.upper) - activity) <= SET_TOLERANCE * size
        return bool(inside.all() and held.all())

    def bounded(self, meter: Meter) -> Region:
        """The same set in a finite box. A row over one deviation is a bound, and a missing bound comes from all."""
        number = np.flatnonzero(~self.budgets)
        rows = self.uncertainty.rows[number]
        free = self.continuous
        row, column, value = entries(rows.matrix)
        single = (np.diff(rows.matrix.indptr) == 1)[row] & free[column]
        alone = np.array([rows.lower[row], rows.upper[row]]) / value  # where each entry would reach its row's sides
        ends = alone[:, single]
        limits = np.array([self.box.lower, self.box.upper])
        np.maximum.at(limits[0], column[single], ends.min(axis=0))
        np.minimum.at(limits[1], column[single], ends.max(axis=0))
        if (crossed := limits[0] > limits[1] + SET_TOLERANCE).any():
            raise Refused(EMPTY, np.flatnonzero(crossed), number[row[single & crossed[column]]])
        # Propagation is quick but loose, and a budget's unit must not depend on that.
        implied = implied_bounds(rows, Columns(limits[0], limits[1], ~free))
        far = np.isinf(limits) | (free & (limits[1] - limits[0] > _FAR * (implied.upper - implied.lower)))
        limits = np.where(far & ~(self.counted & np.isinf(self.reach)), [implied.lower, implied.upper], limits)
        sizes = np.where(abs(alone) > SET_TOLERANCE, abs(alone), np.inf).min(axis=0)
        far = free & (abs(limits) > _FAR * smallest(column, sizes, len(free)))
        for side, factor in np.argwhere(np.isinf(limits) | far):
            meter.check()
            cost = (1 - 2 * side) * (np.arange(len(free)) == factor)
            constraints = [scipy.optimize.LinearConstraint(rows.matrix, rows.lower, rows.upper)] if len(rows) else []
            result = scipy.optimize.milp(
                cost, constraints=constraints, bounds=scipy.optimize.Bounds(*limits), options={"presolve": False}
            )
            if result.status == 2:
                raise Refused(EMPTY, np.flatnonzero(free), number)
            if not result.success:
                raise Refused(_UNBOUNDED % ("below", "above")[side], np.array([factor]), number[:0])
            limits[side, factor] = result.x[factor]
        reach = np.where(np.isinf(self.reach), limits * [[-1], [1]], self.reach)
        return replace(self, box=Columns(limits[0], limits.max(axis=0), ~free), reach=reach)
