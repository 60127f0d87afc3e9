"""A warm LP whose cuts come and go."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..backends.base import Tuning
from ..backends.integral import finished
from ..core.arrays import Floats, Ints, Rows
from ..core.lanes import apart
from ..core.meter import Meter
from ..core.program import Program, Solution, Status
from ..core.tolerances import TIGHT
from .context import Context

_OLD = 20  # solves without a dual, after which a cut is due for deletion
_STALE = 10  # solves without a dual, after which a cut is deleted along with the old ones
_WORTH_DELETING = 10  # old cuts; fewer do not pay for a change of the LP


class CuttingLP:
    """Its last column is an estimate, and a cut reads `weight * estimate + slopes @ values[columns] >= side`."""

    def __init__(self, context: Context, program: Program, columns: Ints, tolerance: float | None = None) -> None:
        self._context = context
        self._columns = columns
        self._session = context.backend.open(program, Tuning(tolerance, light=True, careful=context.careful))
        self._width = len(program.columns)
        self._first_cut = len(program.rows)
        self._entries = np.append(columns, self._width - 1).astype(np.int32)
        self._lower = program.columns.lower[columns]
        self._upper = program.columns.upper[columns]
        self.slopes = np.zeros((0, len(columns)))
        self.weights = np.zeros(0)
        self.work = 0.0  # the running mean of what a solve takes
        self._age = np.zeros(0, int)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        if len(changed):
            self._session.set_bounds(self._columns[changed], lower[changed], upper[changed])
        self._lower = lower
        self._upper = upper

    def add(self, slopes: Floats, sides: Floats, weights: Floats | float = 1.0) -> None:
        dense = np.ones((len(sides), len(self._entries)))
        dense[:, :-1] = slopes
        dense[:, -1] = weights
        used = dense != 0
        starts = np.zeros(len(sides) + 1, np.int32)
        starts[1:] = used.sum(axis=1).cumsum()
        matrix = sp.csr_array((dense[used], self._entries[used.nonzero()[1]], starts), shape=(len(sides), self._width))
        self._session.add_rows(Rows(matrix, sides, np.full(len(sides), np.inf)))
        self.slopes = np.concatenate([self.slopes, slopes])
        self._age = np.concatenate([self._age, np.zeros(len(sides), int)])

    def solve(self) -> Solution:
        if np.count_nonzero(self._age > _OLD) > _WORTH_DELETING:
            stale = self._age > _STALE
            self._session.delete_rows(self._first_cut + np.flatnonzero(stale))
            self.slopes = self.slopes[~stale]
            self._age = self._age[~stale]
        solution = finished(apart(self._solve, self._context.meter))
        if solution.status is Status.OPTIMAL:
            self.weights = solution.duals[self._first_cut :]
            self._age = np.where(self.weights > TIGHT, 0, self._age + 1)
        return solution

    def _solve(self, meter: Meter) -> Solution:
        start = meter.spent
        solution = self._session.solve(meter)
        self.work += 0.05 * (meter.spent - start - self.work)
        return solution

    def disagreement(self, which: Ints) -> Floats:
        """How much the binding cuts differ in these slopes. Branching on such a column gains the most."""
        binding = np.flatnonzero(self.weights > TIGHT)
        slopes = self.slopes[binding][:, which]
        weights = self.weights[binding]
        return weights @ np.abs(slopes - weights @ slopes)
