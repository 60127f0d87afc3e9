"""The cutting-plane model of the worst case: a pool of cuts, and an LP that holds those that were tight lately."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Columns, Floats, Ints, largest
from ...core.lanes import PerLane
from ...core.program import Builder, Status
from ...core.response import Response
from ...core.tolerances import AGREEMENT, FORGIVEN, NOISE, TIGHT
from ...core.trace import trace
from ...core.uncertainty import Scenario
from ...errors import Unsuited
from ...formulations.cuts import linked_columns, tangents
from ...formulations.recourse import factors_at
from ...oracles.context import Context
from ...oracles.cutting_lp import CuttingLP
from ...oracles.recourse import RecourseOracle
from ...structure.components import independent_parts
from ...structure.features import Feature
from ..floor import box_floor

CONVEX = Feature.UNCERTAIN_PRICES | Feature.PRODUCTS_OF_EVENTS  # these leave a scenario's cost convex in the plan
MOST_COLUMNS = 400  # cuts are dense, and need about as many rounds as they have columns
_MOST_CELLS = 400_000  # cells of the pool of cuts, all of which are evaluated after each LP
_LEAST_CUTS = 2000  # cuts for each part that the pool holds, however wide they are
_CUTS_A_SOLVE = 12  # cuts that go from the pool into the LP at once; they are dense
_MOST_SOLVES = 500  # LPs in one minimisation, as a guard against cycling
_MOST_PARTS = 32  # parts of the recourse with cuts of their own; each multiplies the pool
_FEASIBILITY = -1  # the slot of feasibility cuts, which belong to no scenario's part


@dataclass(frozen=True, eq=False)
class Minimum:
    bound: float
    value: float  # of the plan, by the cuts
    plan: Floats


def lacks_cuts(context: Context) -> str | None:
    problem = context.problem
    if not context.backend.warm:
        return "the backend starts each LP afresh"
    count = (linked_columns(problem) | problem.plan.integer).sum()
    return None if 0 < count <= MOST_COLUMNS else "the recourse sees no first-stage variable, or too many"


class CutModel:
    """Each part of a scenario's recourse has its own cuts, and the LP gets the sum of the best ones as one row.

    A point holds the values of `columns`. Inside, costs are in a unit that suits the first stage's.
    """

    def __init__(self, context: Context, oracle: RecourseOracle) -> None:
        self._meter = context.meter
        self.oracle = oracle
        self._problem = oracle.problem
        problem = oracle.problem
        self.columns: Ints = np.flatnonzero(linked_columns(problem) | problem.plan.integer)
        self._unit = float(np.exp2(np.round(np.log2(np.abs(problem.cost.plan.base).max(initial=100.0) / 100))))
        builder = Builder()
        plan = builder.add_columns("plan", problem.plan.relaxed())
        builder.add_cost(plan, problem.cost.plan.base / self._unit)
        builder.add_rows("plan", [(problem.plan_rows.matrix, plan)], problem.plan_rows.lower, problem.plan_rows.upper)
        builder.add_cost(builder.add_columns("estimate", Columns.of(1, box_floor(problem) / self._unit)), 1.0)
        self._lps = PerLane(partial(CuttingLP, context, builder.build(), self.columns, TIGHT))
        self._labels = independent_parts(problem.rows.recourse.matrix, 1, _MOST_PARTS)
        self._parts = int(self._labels[1].max(initial=0)) + 1
        self._most = max(_MOST_CELLS // len(self.columns), _LEAST_CUTS * self._parts)
        self._slopes = np.zeros((0, len(self.columns)))
        self._constants = np.zeros(0)
        self._slots = np.zeros(0, int)
        self._used = np.zeros(0, int)
        self._now = 0
        self._fresh: list[tuple[Floats, Floats, Ints]] = []
        self._numbers: dict[bytes, int] = {}

    @property
    def work(self) -> float:
        """Of one LP, lately."""
        return self._lps.own.work

    def respond(self, plan: Floats, scenarios: Sequence[Scenario], cutoff: float = np.inf) -> list[Response]:
        responses = self.oracle.solve_many(plan, scenarios, cutoff, recurring=True)
        if any(response.duals is None for response in responses):
            raise Unsuited("a scenario's cost is unbounded")
        return responses

    def add(self, plan: Floats, response: Response) -> None:
        """The response is one of `respond`."""
        factors = factors_at(self._problem, plan, response.scenario)
        slopes, constants = tangents(self._problem, plan, factors, response, self._labels)
        if response.value == np.inf:
            self.require(-slopes[0, self.columns], constants[0])
        else:
            number = self._numbers.setdefault(response.scenario.tobytes(), len(self._numbers))
            self._fresh.append((slopes[:, self.columns], constants, number * self._parts + np.arange(self._parts)))

    def require(self, coefficients: Floats, side: float) -> None:
        """Every plan that survives has `coefficients @ point >= side`."""
        self._fresh.append((-coefficients[None], np.array([side]), np.array([_FEASIBILITY])))

    def feasibility_cuts(self) -> tuple[Floats, Floats]:
        """As for `require`."""
        self._store()
        return -self._slopes[self._slots < 0], self._constants[self._slots < 0]

    def estimates(self, points: Floats, newest: int | None = None) -> Floats:
        """What the worst recourse costs at least at each point, by all cuts or by so many of the newest."""
        self._store()
        some = np.arange(len(self._slots))[-newest * self._parts if newest else None :]
        some = some[np.argsort(self._slots[some], kind="stable")]
        self._meter.charge_cells(len(some) * (len(points) + len(self.columns)))
        values = self._slopes[some] @ points.T + self._constants[some, None]
        slots = self._slots[some]
        worst = np.full(len(points), -np.inf)
        costed = slots >= 0
        if costed.any():
            distinct, starts = np.unique(slots[costed], return_index=True)
            _, first, counts = np.unique(distinct // self._parts, return_index=True, return_counts=True)
            totals = np.add.reduceat(np.maximum.reduceat(values[costed], starts), first)
            worst = totals[counts == self._parts].max(axis=0, initial=-np.inf)
        return np.where((values[~costed] > FORGIVEN).any(axis=0), np.inf, worst)

    def violated(self, point: Floats, estimate: float, count: int) -> tuple[Floats, Floats, Floats]:
        """The deepest cuts `weight * estimate >= slopes @ point + constant` that fail, as those three arrays."""
        self._store()
        self._meter.charge_cells(self._slopes.size // 4 + 10 * len(self._slots))
        values = self._slopes @ point + self._constants
        costed = self._slots >= 0
        broken = np.flatnonzero(~costed & (values > FORGIVEN / 5))
        broken = broken[np.argsort(-values[broken] / np.abs(self._slopes[broken]).max(axis=1, initial=NOISE))[:count]]
        totals, members = (values, None) if self._parts == 1 else self._by_scenario(values, self._slots)
        above = np.flatnonzero((totals > estimate) & (costed if members is None else True))
        above = above[np.argsort(-totals[above])[:count]]
        sums = above[:, None] if members is None else members[above]
        self._used[broken] = self._used[sums] = self._now
        slopes = np.concatenate([self._slopes[broken], self._slopes[sums].sum(axis=1)])
        constants = np.concatenate([self._constants[broken], self._constants[sums].sum(axis=1)])
        return np.repeat([0.0, 1.0], [len(broken), len(above)]), slopes, constants

    def minimise(self, lower: Floats, upper: Floats, cutoff: float = np.inf, slack: float = 0.0) -> Minimum | None:
        """Over a box of points, to within the slack or until the bound passes the cutoff. None if there is no plan."""
        lp = self._lps.own
        lp.restrict(lower, upper)
        self._now += 1
        unit = self._unit
        constant = self._problem.cost.constant
        last = None
        for _ in range(_MOST_SOLVES):
            solution = lp.solve()
            if solution.status is Status.INFEASIBLE:
                return None
            if solution.status is not Status.OPTIMAL:
                if last is not None or not self._load(*self.violated(np.clip(0.0, lower, upper), -np.inf, self._most)):
                    raise Unsuited("the cuts do not bound the first stage")
                last = lower
                continue
            plan = solution.values[:-1] + 0.0
            value = unit * solution.objective + constant
            minimum = Minimum(unit * solution.bound + constant, value, plan)
            allowed = unit * solution.values[-1] + max(slack, AGREEMENT / 100 * max(abs(value), 1.0))
            if minimum.bound >= cutoff or np.array_equal(last, solution.values):  # type: ignore[arg-type]
                break
            if not self._load(*self.violated(plan[self.columns], allowed, _CUTS_A_SOLVE)):
                break
            last = solution.values
        return minimum

    def _load(self, weights: Floats, slopes: Floats, constants: Floats) -> bool:
        if not len(weights):
            return False
        trace("master: pooled cut")
        unit = np.where(weights > 0, self._unit, 1.0)
        size = np.maximum(np.sqrt(np.abs(slopes).max(axis=1) / unit), 1.0)
        self._lps.own.add(-slopes / (unit * size)[:, None], constants / (unit * size), weights / size)
        return True

    def _by_scenario(self, values: Floats, slots: Ints) -> tuple[Floats, Ints]:
        """Each scenario's sum over its parts of their highest cut, and which cuts those are."""
        costed = np.flatnonzero(slots >= 0)
        shape = (len(self._numbers), self._parts)
        highest = largest(slots[costed], values[costed], shape[0] * shape[1], -np.inf)
        members = np.zeros(shape, int)
        best = costed[values[costed] == highest[slots[costed]]]
        members.ravel()[slots[best]] = best
        return highest.reshape(shape).sum(axis=1), members

    def _store(self) -> None:
        if not self._fresh:
            return
        keep = np.sort(np.argsort(-self._used, kind="stable")[: self._most * 2 // 3])
        kept = keep if len(self._used) > self._most else slice(None)
        old = self._slopes[kept], self._constants[kept], self._slots[kept]
        self._slopes, self._constants, self._slots = (np.concatenate(part) for part in zip(old, *self._fresh))
        self._used = np.r_[self._used[kept], np.full(len(self._slots) - len(old[2]), self._now)]
        self._fresh = []
