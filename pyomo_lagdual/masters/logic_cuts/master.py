"""Takes the plan with the least bound, and tries the cheapest refutation first: an LP, a decision, an optimum."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.clock import Clock, Stopped
from ...core.compare import exceeds
from ...core.response import Response
from ...core.tolerances import LEAST_GAP, TIGHT
from ...core.trace import trace
from ...core.uncertainty import Scenario
from ...errors import Contradiction, Inconclusive, SolverFailure, Unsuited
from ...oracles.context import Context
from ...oracles.decisions import Answer, monotone_form
from ...protocols import Master
from ...separation.responses import PoolSearch, ResponsePool, Responses
from ...state import Candidate
from ..adversary import Adversary
from .table import Cut, Table, listed_plans

_CLOSE, _CLAIMED = 0.98, 0.95  # shares of the gap: the plans that need no look, and the bound to prove
_KILLERS, _HANDED_OVER = 9, 3
_POLISH = 0.5, 0.05  # seconds, and a share of the time so far

_FIRST_CHECK, _REPEATS = 64, 6  # rounds, and rounds for each scenario
_DEAR = 50  # nodes
_ROUGH, _FIRST_WAY, _WORTH = 0.1, 0.05, 4


class LogicCuts(Master):
    name = "logic"
    title = "logic cuts and LP cuts, without copies"

    def __init__(self, adversary: Adversary) -> None:
        self._context, self._state = context, _ = adversary.context, adversary.state
        self._pool = context.shared(ResponsePool)
        self._decisions, self._form = self._pool.decisions, self._pool.form
        self._bounds = Table(context, self._decisions)
        self._killers = [*reversed(context.seeds.scenarios[-_KILLERS:]), context.first]
        self._open = 0
        self._unattached: tuple[Candidate, Floats, float, Answer] | None = None

    @classmethod
    def applies(cls, context: Context) -> str | None:
        form, plan = context.shared(monotone_form), context.problem.plan
        if isinstance(form, str):
            return form
        if not (plan.integer & (plan.lower > -1) & (plan.upper < 2)).all():
            return "the plan is not binary"
        return "there are too many plans to list" if context.shared(listed_plans) is None else None

    def run(self) -> None:
        state, clock = self._state, self._context.clock
        try:
            self._run()
        except (Unsuited, SolverFailure, Inconclusive) as error:
            if isinstance(error, Contradiction):
                raise
            state.keep_scenarios(self._killers[:_HANDED_OVER])
            self._attach_response(clock)
            raise Unsuited(str(error)) from error
        finally:
            self._attach_response(clock.within(_POLISH[0] + _POLISH[1] * clock.elapsed))

    def _run(self) -> None:
        state, clock, rounds, due, last = self._state, self._context.clock, 0, 1, None
        while not state.closed:
            clock.check()
            plan, lower, scenario = self._bounds.best(cutoff := self._cutoff())
            state.raise_lower(lower)
            if plan is None:
                break
            if last == (last := (plan.tobytes(), lower, upper := state.upper)):
                raise Unsuited("the cuts do not remove a plan")
            state.propose(plan)
            self._examine(plan, lower, scenario, cutoff)
            if (rounds := rounds + 1) >= due or state.upper < upper:
                state.end_iteration()
                due = rounds + min(rounds, 200)
            self._check_progress(rounds)
        state.end_iteration()

    def _check_progress(self, rounds: int) -> None:
        """Where the same few scenarios refute one plan after another, their copies would do it at once."""
        if rounds < _FIRST_CHECK // 2 or rounds & (rounds - 1):
            return
        before, self._open = self._open, self._bounds.open
        if rounds >= max(_FIRST_CHECK, _REPEATS * len(self._state.scenarios)) and self._open > max(
            0.8 * before, rounds
        ):
            raise Unsuited("a few scenarios keep refuting plans one by one")

    def _cutoff(self) -> float:
        state, upper = self._state, self._state.upper
        return upper - _CLOSE * min(state.gap(upper), state.gap(upper - state.gap(upper)))

    def _examine(self, plan: Floats, lower: float, scenario: Scenario, cutoff: float) -> None:
        state, decisions, cost = self._state, self._decisions, self._context.problem.cost
        self._plan, self._features = plan, self._form.features(plan)
        self._paid = paid = cost.constant + float(cost.plan.base @ plan)
        known, cutoff = lower - paid, float(decisions.up(cutoff - paid))
        self._worst = known, scenario
        suspects, answer = self._suspects(cutoff)
        if exceeds(float(decisions.up(answer.low)), known):
            trace("logic: LP cut")
            return self._learn(suspects[0], answer)
        if known == -np.inf:
            raise Unsuited("the relaxation of the recourse gives no bound")
        if len(plan) and (decisions.effort > _DEAR or (cutoff == np.inf and not self._form.min_closed)):
            # Responses are dear, so search the whole set on the LP first.
            self._search(self._relaxed, PoolSearch(self._relaxed, self._features), known + state.gap(), cutoff, [], 0.0)
            if exceeds(self._worst[0], known):
                return None
        search, gap = PoolSearch(self._pool, self._features), _CLAIMED * state.gap()
        # A loose bound is far cheaper than a tight one, and it serves until the plan comes up again.
        rough = (
            _ROUGH
            * min(state.upper - lower, _FIRST_WAY * max(abs(known), abs(lower)))
            * (decisions.effort > _DEAR or cutoff == np.inf)
        )
        gap = rough if rough > _WORTH * gap and not (decisions.grain and len(plan)) else gap
        suspects = [scenario, *(other for other in suspects if (other != scenario).any())]
        if cutoff < np.inf:
            level = cutoff - decisions.grain if decisions.grain else cutoff + state.gap() / 2
            if not self._search(self._pool, search, level, cutoff, suspects[:3], gap):
                return None
        if self._search(self._pool, search, known + gap, cutoff, suspects[:1], gap):
            self._certify(search.level)
        return None

    def _suspects(self, cutoff: float) -> tuple[list[Scenario], Answer]:
        """By their LP, worst first: the scenarios that spoilt other plans, and the worst ones for their duals."""
        form, pool, found = self._form, self._pool, []

        def relax(scenario: Scenario) -> Answer:
            return self._decisions.relax(form.sides(self._features, scenario), self._context.clock)

        for scenario in self._killers:
            found.append((relax(scenario), scenario))
            if self._decisions.up(found[-1][0].low) >= cutoff:
                break
        found.sort(key=lambda pair: -pair[0].low)
        while True:
            answer, scenario = found[0]
            gains = form.gains(answer.leaves[0].duals, self._features)
            scenario = pool.packing.greedy(gains.clip(min=0.0) / pool.prices + LEAST_GAP)
            if not pool.context.problem.uncertainty.contains(scenario) or not exceeds(relax(scenario).low, answer.low):
                return [scenario for _, scenario in found], answer
            found.insert(0, (relax(scenario), scenario))

    def _search(
        self, pool: ResponsePool, search: PoolSearch, level: float, cutoff: float, first: list[Scenario], gap: float
    ) -> bool:
        """Raises the level to the plan's worst case, within the gap. False if that reaches the cutoff."""
        decisions, clock = pool.decisions, self._context.clock

        def ask(scenario: Scenario) -> Answer | None:
            answer = decisions.decide(self._form.sides(self._features, scenario), search.enough, cutoff, gap, clock)
            if answer.cost > search.enough:
                self._learn(scenario, answer)
                if answer.low >= cutoff:
                    return None
                search.level = decisions.down(max(answer.cost, answer.low + gap))
                if self._paid + search.level >= self._state.upper:
                    return None
            return answer

        search.restart(decisions.down(level))
        return search.run(ask, clock, first)

    def _learn(self, scenario: Scenario, answer: Answer) -> None:
        form, features, low = self._form, self._features, float(self._decisions.up(answer.low))
        duals = np.reshape([leaf.duals for leaf in answer.leaves], (len(answer.leaves), form.matrix.shape[0]))
        planes, empty = form.priced(duals, scenario), np.array([leaf.empty for leaf in answer.leaves], bool)
        planes[0] += [leaf.constant for leaf in answer.leaves]
        values = features @ planes
        values = np.where(empty, np.where(values > 0, np.inf, -np.inf), values)
        # The bound holds for every plan that loosens no row of its proof.
        proven = len(values) and not exceeds(low, float(self._decisions.up(values.min())))
        rows = duals.sum(axis=0) < 0 if proven else form.binding(form.sides(features, scenario))
        self._bounds.add(Cut(scenario, low, features, form.loosening(rows, features, scenario), planes, empty))
        self._killers = [scenario, *(other for other in self._killers if (other != scenario).any())][:_KILLERS]
        self._worst = max(self._worst, (low, scenario), key=lambda pair: pair[0])
        self._state.add_scenario(scenario)
        self._state.offer(self._plan, Response(scenario, self._paid + low))

    def _certify(self, level: float) -> None:
        state, (low, scenario), paid = self._state, self._worst, self._paid
        if paid + level >= state.upper:
            return
        sides, enough = self._form.sides(self._features, scenario), level + TIGHT * max(1.0, abs(level))
        answer = self._decisions.decide(sides, enough, np.inf, 0.0, self._context.clock)
        if answer.cost > enough:
            raise Inconclusive("a scenario has no response within the bound that the pool proves")
        candidate = Candidate(self._plan, Response(scenario, paid + low), searched=True)
        self._unattached = state.certify(candidate, paid + level, Responses.name), sides, paid, answer

    def _attach_response(self, clock: Clock) -> None:
        """Gives the incumbent the best response to its worst scenario, or the best that is found in time.

        Until now that scenario had only a lower bound, since an exact MILP can take longer than the whole solve.
        """
        if self._unattached is None or self._state.incumbent is None:
            return
        (candidate, sides, paid, answer), self._unattached = self._unattached, None
        with suppress(Stopped, SolverFailure):
            answer = self._decisions.decide(sides, -np.inf, np.inf, TIGHT, clock)
        assert answer.point is not None
        worst = Response(candidate.worst.scenario, paid + answer.cost, answer.point)
        self._state.certify(replace(candidate, worst=worst, upper=np.inf), candidate.upper, Responses.name)

    @cached_property
    def _relaxed(self) -> ResponsePool:
        return ResponsePool(self._context, relaxed=True)
