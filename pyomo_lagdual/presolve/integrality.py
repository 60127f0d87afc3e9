"""Implied integrality: integer recourse columns that are integral at every vertex become continuous.

If the rows over a part of the recourse are totally unimodular, and their sides and the columns' bounds are integral for
every plan and scenario, then so are its vertices (Hoffman and Kruskal, 1956). The prices may be anything. The step is
taken only if it leaves no integer, since then every method for a continuous recourse applies.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ..core.arrays import Bools, Columns, Floats, entries, largest, sparse, sums
from ..core.problem import Problem
from ..core.response import Response
from ..core.settings import Settings
from ..core.tolerances import FORGIVEN, TIGHT
from ..errors import SolverFailure
from ..formulations.recourse import recourse_program
from ..structure.components import components
from ..structure.unimodular import is_shown_unimodular
from .reduction import Reduction


def relax_implied_integers(problem: Problem, settings: Settings) -> Reduction | None:
    rows = problem.rows
    bounds = problem.recourse
    if not bounds.integer.any() or len(rows.recourse.products):
        return None
    row, column, value = entries(rows.recourse.matrix)
    label = components(column, len(bounds) + row, len(bounds) + len(rows))
    linked = np.isin(label, label[: len(bounds)][bounds.integer])
    columns = linked[: len(bounds)]
    held = linked[len(bounds) :]
    unit = largest(row, abs(value), len(rows))
    unit[~held] = 1.0
    if not _moves_in_integer_steps(problem, unit)[held].all():
        return None

    # A side or bound that is fractional may be rounded, but only where it limits integers alone.
    of_integers = held & (sums(row, ~bounds.integer[column], len(rows)) == 0)
    sides = _rounded(rows.lower, rows.upper, unit, of_integers)
    ends = _rounded(bounds.lower, bounds.upper, np.ones(len(bounds)), bounds.integer)
    if (
        not (_integral(sides / unit)[:, held].all() and _integral(ends)[:, columns].all())
        or (sides[0] > sides[1]).any()
    ):
        return None
    some = held[row]
    if not is_shown_unimodular(sparse((value / unit[row])[some], row[some], column[some], (len(rows), len(bounds)))):
        return None
    relaxed = Columns(ends[0], ends[1], bounds.integer).relaxed()
    return _ImpliedIntegers(
        problem, replace(problem, recourse=relaxed, rows=replace(rows, lower=sides[0], upper=sides[1]))
    )


class _ImpliedIntegers(Reduction):
    def recourse_back(self, plan: Floats, response: Response) -> Floats:
        """A response that is no vertex, as from an interior point method, gives way to one that is."""
        integer = self.original.recourse.integer
        point = response.recourse
        if abs(point - point.round())[integer].max() > TIGHT:
            program = recourse_program(self.problem, plan, response.scenario)
            rows = scipy.optimize.LinearConstraint(
                program.rows.matrix, program.rows.lower - FORGIVEN, program.rows.upper + FORGIVEN
            )
            bounds = scipy.optimize.Bounds(program.columns.lower, program.columns.upper)
            options = {"mip_rel_gap": 0.0}
            point = scipy.optimize.milp(
                program.cost, constraints=rows, bounds=bounds, integrality=integer, options=options
            ).x
            if point is None:
                raise SolverFailure("the solver finds no whole response where there is one")
        return np.where(integer, point.round() + 0.0, point)

    def integers_forward(self, values: Floats) -> Floats:
        return values[:0]


def _moves_in_integer_steps(problem: Problem, unit: Floats) -> Bools:
    """The rows to which the plan and the events always add an integer number of their units."""
    rows = problem.rows
    products = rows.plan.products
    plan_row, plan_column, plan_value = entries(rows.plan.matrix)
    shift_row, _, shift_value = entries(rows.shift)
    row = np.r_[plan_row, products.row, shift_row]
    integer = np.r_[problem.plan.integer[np.r_[plan_column, products.column]], np.ones(len(shift_row), bool)]
    integral = integer & _integral(np.r_[plan_value, products.value, shift_value] / unit[row])
    return sums(row, ~integral, len(rows)) == 0


def _integral(values: Floats) -> Bools:
    """An infinite value counts as integral."""
    return np.asarray(values == values.round())


def _rounded(lower: Floats, upper: Floats, unit: Floats, where: Bools) -> Floats:
    inward = np.array([np.ceil(lower / unit - TIGHT), np.floor(upper / unit + TIGHT)]) * unit
    return np.where(where, inward, [lower, upper])
