"""The one canonical form: minimise over plans the worst, over scenarios, of the least cost of a response."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .arrays import Bools, Columns, Floats, Ints, Matrix, Rows, entries, sparse, stacked, sums, zeros
from .dependence import set_at
from .program import dense_row
from .squares import Squares
from .tolerances import TIGHT
from .uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Products:
    """Terms `value * factor * column`, each in a row."""

    row: Ints
    factor: Ints
    column: Ints
    value: Floats

    @classmethod
    def none(cls) -> Products:
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    @classmethod
    def join(cls, *parts: Products) -> Products:
        names = "row", "factor", "column", "value"
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, which: Bools) -> Products:
        return Products(self.row[which], self.factor[which], self.column[which], self.value[which])


@dataclass(frozen=True, eq=False)
class Terms:
    """The coefficients of one stage's columns in some rows. They are affine in the factors."""

    matrix: Matrix
    products: Products

    @classmethod
    def certain(cls, matrix: Matrix) -> Terms:
        return cls(matrix, Products.none())

    @classmethod
    def join(cls, top: Terms, bottom: Terms) -> Terms:
        below = replace(bottom.products, row=bottom.products.row + top.matrix.shape[0])
        return cls(stacked(top.matrix, bottom.matrix), Products.join(top.products, below))

    def at(self, factors: Floats) -> Matrix:
        p = self.products
        if not len(p):
            return self.matrix
        return self.matrix + sparse(p.value * factors[p.factor], p.row, p.column, self.matrix.shape)

    def by_factor(self, values: Floats, factors: int) -> Matrix:
        """What each factor adds to each row when the columns have these values."""
        p = self.products
        return sparse(p.value * values[p.column], p.row, p.factor, (self.matrix.shape[0], factors))

    def priced(self, prices: Floats, factors: Floats) -> Floats:
        """`prices @ self.at(factors)`, without forming the matrix."""
        p = self.products
        m = self.matrix
        certain = sums(m.indices, m.data * np.repeat(prices, np.diff(m.indptr)), m.shape[1])
        return certain + sums(p.column, p.value * factors[p.factor] * prices[p.row], m.shape[1])

    def select(self, rows: Bools | None = None, columns: Bools | None = None) -> Terms:
        matrix = self.matrix
        p = self.products
        if rows is not None:
            p = p[rows[p.row]]
            matrix = matrix[np.flatnonzero(rows)]
            p = replace(p, row=np.cumsum(rows)[p.row] - 1)
        if columns is not None:
            p = p[columns[p.column]]
            matrix = matrix[:, np.flatnonzero(columns)]
            p = replace(p, column=np.cumsum(columns)[p.column] - 1)
        return Terms(matrix, p)


@dataclass(frozen=True, eq=False)
class RecourseRows:
    """`lower <= plan(f) @ x + recourse(f) @ y + shift @ f <= upper`, for the factors f of every scenario.

    A row with `switch >= 0` holds only while that factor equals `switch_on`. A row need not mention the recourse.
    """

    plan: Terms
    recourse: Terms
    shift: Matrix
    lower: Floats
    upper: Floats
    switch: Ints
    switch_on: Bools

    def extended(
        self,
        plan: Terms,
        recourse: Terms,
        lower: Any,
        upper: Any,
        *,
        shift: Matrix = None,
        switch: Any = -1,
        on: Any = True,
    ) -> RecourseRows:
        """With more rows below these. A scalar serves all the new rows, and narrow matrices are padded on the right."""
        count = recourse.matrix.shape[0]
        pairs = zip((self.lower, self.upper, self.switch, self.switch_on), (lower, upper, switch, on))
        vectors = (np.concatenate([old, np.full(count, new, old.dtype)]) for old, new in pairs)
        shift = stacked(self.shift, zeros(count, 0) if shift is None else shift)
        return RecourseRows(Terms.join(self.plan, plan), Terms.join(self.recourse, recourse), shift, *vectors)

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, keep: Bools) -> RecourseRows:
        parts = self.plan.select(rows=keep), self.recourse.select(rows=keep), self.shift[np.flatnonzero(keep)]
        return RecourseRows(*parts, self.lower[keep], self.upper[keep], self.switch[keep], self.switch_on[keep])

    def sides(self, factors: Floats) -> tuple[Floats, Floats]:
        """The limits on the plan's and the recourse's terms together. They are infinite where a row is off."""
        moved = self.shift @ factors
        lower = self.lower - moved
        upper = self.upper - moved
        switched = np.flatnonzero(self.switch >= 0)
        if len(switched):
            off = switched[(factors[self.switch[switched]] > 0.5) != self.switch_on[switched]]
            lower[off] = -np.inf
            upper[off] = np.inf
        return lower, upper

    def uncertain(self) -> Bools:
        """The rows that differ between scenarios."""
        touched = (self.switch >= 0) | (np.diff(self.shift.indptr) > 0)
        touched[self.plan.products.row] = touched[self.recourse.products.row] = True
        return touched


@dataclass(frozen=True, eq=False)
class Prices:
    """Unit costs of one stage's columns: `base + f @ by_factor`."""

    base: Floats
    by_factor: Matrix

    @classmethod
    def certain(cls, base: Floats, factors: int) -> Prices:
        return cls(base, zeros(factors, len(base)))

    def at(self, factors: Floats) -> Floats:
        return self.base + factors @ self.by_factor if self.by_factor.nnz else self.base

    def as_row(self) -> Terms:
        factor, column, value = entries(self.by_factor)
        return Terms(dense_row(self.base), Products(np.zeros(len(value), int), factor, column, value))

    def select(self, columns: Bools) -> Prices:
        return Prices(self.base[columns], self.by_factor[:, np.flatnonzero(columns)])

    def times(self, weight: float) -> Prices:
        by_factor = self.by_factor * weight
        by_factor.eliminate_zeros()
        return Prices(self.base * weight, by_factor)


@dataclass(frozen=True, eq=False)
class Cost:
    """`constant + shift @ f + plan(f) @ x + recourse(f) @ y`, always minimised."""

    constant: float
    shift: Floats
    plan: Prices
    recourse: Prices

    def times(self, weight: float) -> Cost:
        return Cost(self.constant * weight, self.shift * weight, self.plan.times(weight), self.recourse.times(weight))


@dataclass(frozen=True, eq=False)
class Problem:
    """A two-stage robust problem in sparse arrays. Nothing ever writes to them."""

    plan: Columns
    plan_rows: Rows  # over the plan alone, the same in every scenario
    uncertainty: Uncertainty
    recourse: Columns
    rows: RecourseRows
    cost: Cost
    protection: Matrix  # events by plan columns: an event is protected while any of its binaries is 1
    squares: Squares = field(default_factory=Squares)

    @property
    def has_one_plan(self) -> bool:
        """Whether the first stage leaves nothing to choose."""
        return bool((self.plan.lower == self.plan.upper).all())

    def admits(self, plan: Floats) -> bool:
        """Whether the point meets the rows of the first stage. Its bounds and integers are the caller's concern."""
        return bool((self.plan_rows.violation(plan) <= TIGHT).all())

    def protected_by(self, plan: Floats) -> Bools:
        if not self.protection.nnz:
            return self.uncertainty.protected
        return self.uncertainty.protected | (self.protection @ plan > 0.5)

    def at_plan(self, plan: Floats) -> Problem:
        """The problem that nature faces. It has no first stage, and its cost includes the plan's."""
        rows = self.rows
        cost = self.cost
        factors = self.uncertainty.size
        used = rows.plan.matrix @ plan
        shift = rows.shift + rows.plan.by_factor(plan, factors) if len(rows.plan.products) else rows.shift
        no_plan = Terms.certain(zeros(len(rows), 0))
        constant = cost.constant + float(cost.plan.base @ plan)
        uncertainty = set_at(self.uncertainty, plan)
        return Problem(
            Columns.of(0),
            Rows.none(0),
            replace(uncertainty, protected=self.protected_by(plan)) if self.protection.nnz else uncertainty,
            self.recourse,
            replace(rows, plan=no_plan, shift=shift, lower=rows.lower - used, upper=rows.upper - used),
            Cost(constant, cost.shift + cost.plan.by_factor @ plan, Prices.certain(plan[:0], factors), cost.recourse),
            zeros(self.uncertainty.events, 0),
        )

    def with_recourse_fixed(self, fixed: Bools, values: Floats) -> Problem:
        """The problem without these recourse columns, which hold `values`, one for each of them."""
        rows = self.rows
        cost = self.cost
        point = np.zeros(len(fixed))
        point[fixed] = values
        used = rows.recourse.matrix @ point
        rows = replace(
            rows,
            recourse=rows.recourse.select(columns=~fixed),
            shift=rows.shift + rows.recourse.by_factor(point, self.uncertainty.size),
            lower=rows.lower - used,
            upper=rows.upper - used,
        )
        constant = cost.constant + float(cost.recourse.base @ point)
        cost = Cost(constant, cost.shift + cost.recourse.by_factor @ point, cost.plan, cost.recourse.select(~fixed))
        return replace(self, recourse=self.recourse[~fixed], rows=rows, cost=cost)

    def without_cost(self) -> Problem:
        """The question whether some plan survives every scenario."""
        return replace(self, cost=self.cost.times(0.0), squares=Squares())
