"""The plan nearest to a centre x̂ at which the cuts allow a target cost:

    argmin { ‖x − x̂‖ : m(x) ≤ level, x in the first stage },

where m is the cutting-plane model. Cuts from there steady a search that would otherwise jump between the vertices of m.
It is least-distance programming by nonnegative least squares (Lawson and Hanson, 1974). No bound rests on it.
"""

from __future__ import annotations

import numpy as np
import scipy

from ...core.arrays import Bools, Floats
from ...core.problem import Problem
from ...core.tolerances import NOISE
from ...oracles.context import Context
from .model import MOST_COLUMNS, CutModel

LEVEL = 0.5  # λ: the target lies this share of the way from the lower bound to the best plan's cost
PROGRESS = 0.25  # share of the gap at the last look for scenarios, to which it must shrink before the next
_SLACK = 0.1  # share of the way from the lower bound to the level, by which the point may exceed that
_MOST_ROUNDS = 50  # in which violated cuts join the projection
_CUTS_A_ROUND = 50  # cuts; a round costs little more for many of them


def is_small(problem: Problem) -> bool:
    """Whether the first stage fits a dense matrix."""
    return max(len(problem.plan), len(problem.plan_rows) / 3) <= MOST_COLUMNS


class LevelSets:
    def __init__(self, context: Context, model: CutModel) -> None:
        self._meter = context.meter
        self._problem = problem = context.problem
        self._model = model
        prices = np.abs(problem.cost.plan.base)
        rows = problem.plan_rows
        self._length = 1 / np.where(prices > 0, prices, prices.max() or 1.0)  # distance is measured in money
        matrix = np.vstack([np.eye(len(problem.plan)), rows.matrix.toarray()])
        sides = np.r_[problem.plan.lower, rows.lower, -problem.plan.upper, -rows.upper]
        self._first_stage = np.vstack([matrix, -matrix])[sides > -np.inf], sides[sides > -np.inf]

    def nearest(self, centre: Floats, level: float, lower: float, moving: Bools | bool = True) -> Floats | None:
        """Only the `moving` columns leave the centre. None if the centre itself will do, or no point is found."""
        if not lower < level < np.inf:
            return None
        problem = self._problem
        model = self._model
        matrix, sides = self._first_stage
        length = self._length * moving
        point = centre
        prices = problem.cost.plan.base
        allowed = level - problem.cost.constant
        slack = _SLACK * (level - lower)
        target = np.eye(len(centre) + 1)[-1]
        for _ in range(_MOST_ROUNDS):
            most = allowed + slack - prices @ point
            weights, slopes, constants = model.violated(point[model.columns], most, _CUTS_A_ROUND)
            if not len(weights) and problem.admits(point):
                return None if point is centre else point
            if not len(weights) and point is not centre:
                return None
            rows = -weights[:, None] * prices
            rows[:, model.columns] -= slopes
            matrix = np.vstack([matrix, rows])
            sides = np.r_[sides, constants - weights * allowed]
            scaled = matrix * length
            system = np.c_[scaled, sides - matrix @ centre].T / np.maximum(np.linalg.norm(scaled, axis=1), NOISE)
            if not (system := system[:, scaled.any(axis=1)]).size:  # SciPy would abort the process
                return None
            system[-1] /= (far := system[-1].max(initial=NOISE))
            self._meter.charge_cells(system.size * min(system.shape) // 4)
            try:
                residual = system @ scipy.optimize.nnls(system, target, maxiter=10 * len(sides))[0] - target
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            if residual[-1] > -NOISE:  # the level set is empty
                return None
            point = centre - length * far * residual[:-1] / residual[-1]
            point = point.clip(problem.plan.lower, problem.plan.upper) + 0.0
        return point if problem.admits(point) else None
