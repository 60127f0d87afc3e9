"""Both stages as one list of entries, for the steps that treat all rows and columns alike."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Columns, Floats, Ints, Rows, entries, largest, sparse
from ..core.problem import Problem, Terms
from ..core.tolerances import INFINITE
from ..core.units import Unrepresentable
from ..structure.dual_bounds import price_range
from ..structure.propagation import implied_bounds


@dataclass(frozen=True, eq=False)
class Flat:
    """The rows are the plan's, then the recourse's. The columns are the plan, the recourse, then the factors."""

    problem: Problem
    columns: Columns
    lower: Floats
    upper: Floats
    row: Ints
    column: Ints
    value: Floats
    product: Bools  # the entries that a factor multiplies, and so may be 0

    @classmethod
    def of(cls, problem: Problem) -> Flat:
        """A bound or side of 1e20 is absent, unless it is a big-M that a coefficient of its row can cancel."""
        first = problem.plan_rows
        rows = problem.rows
        p = rows.plan.products
        q = rows.recourse.products
        top = len(first)
        left = len(problem.plan)
        blocks = [
            (entries(first.matrix), 0, 0),
            (entries(rows.plan.matrix), top, 0),
            (entries(rows.recourse.matrix), top, left),
            (entries(rows.shift), top, left + len(problem.recourse)),
            ((p.row, p.column, p.value), top, 0),
            ((q.row, q.column, q.value), top, left),
        ]
        shifted = [(row + down, column + right, value) for (row, column, value), down, right in blocks]
        row, column, value = (np.concatenate(part) for part in zip(*shifted))
        columns = Columns.join(problem.plan, problem.recourse, Columns.of(problem.uncertainty.size, 0, 1, True))
        columns = Columns(*absent_beyond(INFINITE, columns.lower, columns.upper), columns.integer)
        limit = largest(row, 1e3 * np.abs(value), top + len(rows), INFINITE)
        sides = absent_beyond(limit, np.r_[first.lower, rows.lower], np.r_[first.upper, rows.upper])
        return cls(problem, columns, *sides, row, column, value, np.arange(len(row)) >= len(row) - len(p) - len(q))

    def rebuilt(self) -> Problem:
        """The problem with these numbers."""
        problem = self.problem
        rows = problem.rows
        top = len(problem.plan_rows)
        blocks = problem.plan_rows.matrix, rows.plan.matrix, rows.recourse.matrix, rows.shift
        *values, p, q = np.split(self.value, np.cumsum([*(block.nnz for block in blocks), len(rows.plan.products)]))
        first, plan, recourse, shift = (sparse(v, *entries(old)[:2], old.shape) for v, old in zip(values, blocks))
        plan = Terms(plan, replace(rows.plan.products, value=p)[p != 0])
        recourse = Terms(recourse, replace(rows.recourse.products, value=q)[q != 0])
        sides = {"lower": self.lower[top:], "upper": self.upper[top:]}
        return replace(
            problem,
            plan=self.columns[: len(problem.plan)],
            plan_rows=Rows(first, self.lower[:top], self.upper[:top]),
            recourse=self.columns[self.in_recourse],
            rows=replace(rows, plan=plan, recourse=recourse, shift=shift, **sides),
        )

    @property
    def height(self) -> int:
        return len(self.lower)

    @property
    def firm(self) -> Bools:
        """The rows that no event switches off."""
        return np.r_[np.ones(len(self.problem.plan_rows), bool), self.problem.rows.switch < 0]

    @property
    def in_recourse(self) -> Bools:
        place = np.arange(len(self.columns)) - len(self.problem.plan)
        return (place >= 0) & (place < len(self.problem.recourse))

    def prices(self) -> tuple[Floats, Floats]:
        """The least and the greatest cost of each column, whatever the factors are."""
        cost = self.problem.cost
        least, most = (np.r_[x, y, cost.shift] for x, y in zip(price_range(cost.plan), price_range(cost.recourse)))
        return least, most

    def ends(self, columns: Columns) -> tuple[Floats, Floats]:
        """The least and the greatest value of each entry's term, within these bounds."""
        some = self.value != 0
        ends = [self.value * np.where(some, bound[self.column], 0.0) for bound in (columns.lower, columns.upper)]
        least = np.minimum(*ends)
        most = np.maximum(*ends)
        return np.where(self.product, least.clip(max=0), least), np.where(self.product, most.clip(min=0), most)

    def implied_box(self) -> Columns:
        """The bounds that follow from the rows that no factor switches or multiplies."""
        certain = self.firm
        certain[self.row[self.product]] = False
        matrix = sparse(self.value, self.row, self.column, (self.height, len(self.columns)))
        return implied_bounds(Rows(matrix, self.lower, self.upper)[certain], self.columns)

    def column_error(self, column: int, reason: str) -> Unrepresentable:
        left = len(self.problem.plan)
        return Unrepresentable(*(("plan", int(column)) if column < left else ("recourse", int(column) - left)), reason)

    def row_error(self, row: int, reason: str) -> Unrepresentable:
        top = len(self.problem.plan_rows)
        return Unrepresentable(*(("plan_row", int(row)) if row < top else ("row", int(row) - top)), reason)


def absent_beyond(limit: Floats | float, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(lower <= -limit, -np.inf, lower), np.where(upper >= limit, np.inf, upper)
