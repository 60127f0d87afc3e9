"""A first good plan where the master's MILP is slow: copies on its relaxation, a dive, and then RINS.

It solves  min c′x + θ  subject to  θ ≥ Q(x, ξ) for the known ξ,  with x fractional, which is a lower bound. A dive then
rounds the integers a few at a time, and RINS (Danna, Rothberg and Le Pape, 2005) searches near the best plan. It
assumes a continuous recourse, so that a fractional plan has a cost and a worst scenario.
"""

from __future__ import annotations

import numpy as np

from ..backends.base import EXACT, Goal
from ..backends.integral import finished
from ..core.arrays import Floats
from ..core.program import Solution, Status
from ..core.tolerances import WHOLE
from ..errors import Unsuited
from ..oracles.context import Context
from ..protocols import Master, Side, Steps
from .adversary import Adversary
from .benders.model import CONVEX
from .restricted import MANY_INTEGERS, RestrictedMaster

_GAIN = 2e-3  # the share of the cost that a scenario must add to get its copy
_MOST_ROUNDS = 30  # copies on the relaxation; by then the MILP's own bound is of more use
_NEAR = 0.15  # fractions that a dive rounds up together
_JUMP = 0.01  # the share of the cost that one step of a dive may add
_STEP_WORK = 1.0  # for the LP of one step of a dive
_STEP_SHARE = 0.05  # of the work so far, once that is more
_MOST_WORK = 10.0  # on the relaxation, before the last dive

_Box = tuple[Floats, Floats]


class Diving(Master):
    name = "diving"
    title = "copies on the relaxation, with a dive"
    learns = "copies on the relaxation"
    supports = CONVEX

    def __init__(self, adversary: Adversary) -> None:
        self._adversary = adversary
        self._context = adversary.context
        self._state = adversary.state
        self._plan = adversary.context.problem.plan
        self._relaxed = RestrictedMaster(self._context, self._state, cuts=False, relaxed=True)

    @classmethod
    def objection(cls, context: Context) -> str | None:
        if not context.backend.warm:
            return "it needs warm LPs that say what a fractional plan costs"
        least = 1 if context.forces(cls.name) else MANY_INTEGERS
        return None if context.problem.plan.integer.sum() >= least else "the plan has few integers"

    def steps(self) -> Steps[None]:
        context = self._context
        state = self._state
        relaxed = self._relaxed
        allowance = context.meter.within(_MOST_WORK)
        for scenario in state.scenarios[-2:] or [context.first]:
            relaxed.copy(relaxed.met(np.zeros(len(self._plan)), scenario))
        for _ in range(_MOST_ROUNDS):
            root = finished(relaxed.solve(EXACT, context.meter))
            if root.status is not Status.OPTIMAL:
                raise Unsuited("the relaxation has no optimum")
            self.bound = root.bound
            state.raise_lower(root.bound)
            added = relaxed.add(root.values, self._adversary.probe(root.values, self._threshold(root)))
            if (not added or not allowance.remaining) and (dived := self._dive(root)):
                added = relaxed.add(dived.values, self._adversary.search(dived.values, self._threshold(dived)))
            state.end_iteration()
            yield Side.LOWER
            if not added or not allowance.remaining:
                break
        self._improve(root.values)
        state.end_iteration()

    def _threshold(self, solution: Solution, share: float = _GAIN) -> float:
        return solution.objective + share * abs(solution.objective)

    def _dive(self, solution: Solution) -> Solution | None:
        plan = self._plan
        box = plan.lower, plan.upper
        for _ in range(2 * int(plan.integer.sum())):
            point = solution.values
            fraction = np.where(plan.integer & (np.abs(point - point.round()) > WHOLE), point % 1, 0.0)
            if (step := self._step(solution, self._steps(point, fraction, *box))) is None:
                return None
            solution, box = step
            if not fraction.any():
                return solution if self._context.problem.admits(solution.values) else None
        return None

    def _step(self, before: Solution, boxes: list[_Box]) -> tuple[Solution, _Box] | None:
        """The first box that costs little more, or else the cheapest. One whose LP takes long is seldom cheap."""
        relaxed = self._relaxed
        meter = self._context.meter
        basis = self._relaxed.basis()
        tried = []
        for box in boxes:
            solution = relaxed.solve(EXACT, meter.within(max(_STEP_WORK, _STEP_SHARE * meter.spent)), box)
            if solution.status is Status.OPTIMAL and solution.objective <= self._threshold(before, _JUMP):
                return solution, box
            meter.check()
            relaxed.set_basis(basis)
            if solution.status is not Status.INFEASIBLE:
                tried.append((solution, box))
        for _, box in sorted(tried, key=lambda pair: pair[0].objective):
            if (solution := finished(relaxed.solve(EXACT, meter, box))).status is Status.OPTIMAL:
                return solution, box
        return None

    def _steps(self, point: Floats, fraction: Floats, lower: Floats, upper: Floats) -> list[_Box]:
        """Round up the integers that are nearest to their ceilings; failing that only one, and then that one down."""
        if not fraction.any():
            integer = self._plan.integer
            return [(np.where(integer, point.round(), lower), np.where(integer, point.round(), upper))]
        one = np.arange(len(point)) == fraction.argmax()
        several = one | (fraction >= max(fraction.max() - _NEAR, 0.5))
        choices = [one] if several.sum() == 1 else [several, one]
        up = [(np.where(chosen, np.ceil(point), lower), upper) for chosen in choices]
        return [*up, (lower, np.where(one, np.floor(point), upper))]

    def _improve(self, root: Floats) -> None:
        """RINS (Danna, Rothberg and Le Pape, 2005): fix the integers where the best plan and the relaxation agree."""
        context = self._context
        state = self._state
        plan = self._plan
        best = state.best
        if best is None or best.worst.value == np.inf:
            return
        master = RestrictedMaster(context, state, cuts=False)
        for met in self._relaxed.scenarios():
            master.copy(met)
        same = plan.integer & (np.abs(root - best.plan) <= WHOLE)
        box = np.where(same, best.plan, plan.lower), np.where(same, best.plan, plan.upper)
        allowance = context.meter.within(max(context.meter.spent / 2, _STEP_WORK))
        solution = master.solve(Goal(rel_gap=_GAIN, start=best.plan), allowance, box)
        if solution.objective < best.worst.value:
            state.propose(solution.values)
            master.add(solution.values, self._adversary.search(solution.values, solution.objective))
