"""The level bundle method (Lemaréchal, Nemirovskii and Nesterov, 1995), for a continuous plan and a large recourse.

Let m(x) be the cutting-plane model of the cost, L its minimum, and x̂ the best plan so far, with the cost U. Next comes

    argmin { ‖x − x̂‖ : m(x) ≤ L + λ (U − L), x in the first stage },    λ = ½.

It assumes that the cost is convex in the plan. Only L is a bound: the projection need not be exact.
"""

from __future__ import annotations

import numpy as np

from ...backends.base import EXACT
from ...core import parameters
from ...core.arrays import Floats
from ...core.program import Status
from ...core.response import Response
from ...core.tolerances import NOISE
from ...core.uncertainty import Scenario
from ...errors import SolverFailure, Unsuited
from ...oracles.context import Context
from ...protocols import Master, Side, Steps
from ...separation.enumeration import listed
from ...separation.local_search import severity
from ...state import Candidate
from ..adversary import Adversary
from ..floor import box_floor
from ..restricted import RestrictedMaster
from .level_sets import LEVEL, PROGRESS, LevelSets, is_small
from .model import CONVEX, CutModel, lacks_cuts

_SLACK = 0.05  # share of the gap to which the model is minimised; more exactness would not move the level
_NEAR = 0.05  # share of the cost: with a smaller gap it looks for new scenarios
_NEW_SCENARIOS = 20  # scenarios from one search; each active one costs an LP a round
_MOST_IDLE = 6  # rounds in which a scenario has not mattered, after which it is no longer active
_MOST_STALLS = 50  # rounds without progress, beside one for each column, after which it gives up
_PROMISING = 0.6  # of the user's gap: a plan this near to the lower bound is due for its proof
_NOMINAL_WORK = 2.0  # work for the nominal problem, whose optimum is only the starting point


class LevelBundle(Master):
    name = "level"
    title = "level bundle method"
    supports = CONVEX
    patience = 2.0

    def __init__(self, adversary: Adversary) -> None:
        self._adversary = adversary
        self._context = adversary.context
        self._state = adversary.state
        self._problem = adversary.context.problem
        self._model = CutModel(self._context, self._context.oracle)
        self._active: dict[bytes, tuple[Scenario, int]] = {}  # with the rounds since each last mattered
        scenarios = self._context.shared(listed)  # each active one costs an LP a round, so a small set gets few
        self._count = _NEW_SCENARIOS if scenarios is None else min(3 + len(scenarios) // 50, _NEW_SCENARIOS)
        self._levels = LevelSets(self._context, self._model)

    @classmethod
    def objection(cls, context: Context) -> str | None:
        problem = context.problem
        if problem.plan.integer.any() or not is_small(problem):
            return "the plan is large, or has integers"
        if not (problem.plan.lower < problem.plan.upper).any():
            return "the plan is given"
        if not problem.cost.recourse.base.any() and not context.forces(cls.name):
            return "the recourse has no cost, so there is no level to aim for"
        large = problem.rows.recourse.matrix.nnz > parameters.LARGE_RECOURSE or context.forces(cls.name)
        return lacks_cuts(context) if large else "the recourse is small"

    def steps(self) -> Steps[None]:
        try:
            yield from self._run()
        except SolverFailure as error:
            raise Unsuited(str(error)) from error

    def _run(self) -> Steps[None]:
        state = self._state
        adversary = self._adversary
        model = self._model
        plan = self._problem.plan
        centre = self._start()
        checked = np.inf
        reference = np.inf
        stalls = 0
        while stalls < _MOST_STALLS + len(plan):
            value = centre.worst.value
            lower = state.lower
            slack = _SLACK * min(value - lower, abs(value)) if value < np.inf else 0.0
            minimum = model.minimise(plan.lower[model.columns], plan.upper[model.columns], slack=slack)
            if minimum is None:
                raise Unsuited("no plan seems to survive")
            self.bound = max(self.bound, minimum.bound)
            state.raise_lower(minimum.bound)
            state.end_iteration()
            if state.closed:
                return
            open_gap = value - state.lower
            reference = value if value < np.inf else reference
            if (
                open_gap <= max(_PROMISING * state.gap(), min(_NEAR * abs(value), PROGRESS * checked))
                and value < np.inf
            ):
                found = adversary.search(centre.plan, value + _SLACK * state.gap(), self._count)
                patience = 1.0 if found else PROGRESS**2  # a search that finds nothing is not repeated soon
                if not found and open_gap <= _PROMISING * state.gap():
                    settled = yield from adversary.settle(centre, state.lower + parameters.CLAIMED * state.gap())
                    found = [settled.worst]
                centre = self._evaluate(centre.plan, [response.scenario for response in found], alone=True)
                checked = patience * (centre.worst.value - state.lower)
            else:
                level = state.lower + LEVEL * (reference - state.lower)
                nearest = self._levels.nearest(centre.plan, level, state.lower)
                trial = self._evaluate(minimum.plan if nearest is None else nearest, [])
                centre = trial if trial.worst.value < value or value == np.inf else centre
            stalls = 0 if state.lower > lower + NOISE * abs(lower) or centre.worst.value < value else stalls + 1
            known = len(state.scenarios)
            if not state.closed:
                yield Side.LOWER
            centre = state.offer(centre.plan, centre.worst)
            news = {s.tobytes(): s for s in [*state.scenarios[known:], centre.worst.scenario]}
            if found_elsewhere := [s for key, s in news.items() if key not in self._active]:
                centre = self._evaluate(centre.plan, found_elsewhere, alone=True)
        raise Unsuited("the cuts make no more progress")

    def _start(self) -> Candidate:
        context = self._context
        plan = self._problem.plan
        scenarios = [context.first, *context.seeds.scenarios[-_NEW_SCENARIOS:]]
        start = next(iter(context.seeds.plans), None)
        if start is None and context.oracle.parts == 1:  # otherwise cuts by part reach the nominal optimum sooner
            nominal = RestrictedMaster(context, self._state, cuts=False)
            nominal.copy(nominal.met(np.zeros(len(plan)), context.first))
            solution = nominal.solve(EXACT, context.meter.within(_NOMINAL_WORK))
            if solution.status is Status.OPTIMAL:
                self._state.raise_lower(solution.bound)
                start = solution.values
                scenarios += [found.scenario for found in self._adversary.search(start, -np.inf, 3)]
        if start is None:
            if box_floor(self._problem) == -np.inf:  # then only cuts bound the worst case
                corner = np.clip(0.0, plan.lower, plan.upper)
                for response in self._model.respond(corner, [context.first, *context.seeds.scenarios]):
                    self._model.add(corner, response)
            if not (minimum := self._model.minimise(plan.lower[self._model.columns], plan.upper[self._model.columns])):
                raise Unsuited("the first stage has no solution")
            start = minimum.plan
        self._state.propose(start)
        return self._evaluate(start, scenarios)

    def _evaluate(self, plan: Floats, new: list[Scenario], alone: bool = False) -> Candidate:
        """Adds the cuts of the new scenarios and, unless `alone`, of all active ones."""
        state = self._state
        active = self._active
        active.update({scenario.tobytes(): (scenario, 0) for scenario in new})
        responses: list[Response] = self._model.respond(plan, new if alone else [s for s, _ in active.values()])
        for response in responses:
            self._model.add(plan, response)
            state.add_scenario(response.scenario)
        known = state.candidate(plan)
        candidate = state.offer(plan, max([*responses, *([known.worst] if known else [])], key=severity))
        for response in () if alone else responses:
            key = response.scenario.tobytes()
            matters = response.value >= min(state.lower, candidate.worst.value)
            active[key] = response.scenario, 0 if matters else active[key][1] + 1
            if active[key][1] > _MOST_IDLE:
                del active[key]
        return candidate
