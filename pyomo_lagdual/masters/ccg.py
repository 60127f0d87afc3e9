"""Column-and-constraint generation and Benders decomposition: the planner and nature take turns."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ..backends.base import Goal
from ..core.clock import Stopped
from ..core.compare import exceeds
from ..core.program import Solution, Status
from ..errors import Inconclusive
from ..oracles.context import Context
from ..protocols import Master
from ..state import Candidate
from .adversary import Adversary
from .restricted import RestrictedMaster, is_blind

# Shares of the gap: the master's own, what a scenario must gain to count, a plan worth a proof, the bound to prove.
_MASTER, _GAIN, _PROMISING, _CLAIMED = 0.2, 0.05, 0.5, 0.9
_CUTS_A_ROUND = 12


class Unverified(Exception):
    """The uncorrected method would stop here, with this plan."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate


class ColumnAndConstraintGeneration(Master):
    """Each scenario that refutes a plan brings its own copy of the recourse (Zeng and Zhao, 2013)."""

    name = "copies"
    title = "copies of the recourse"
    cuts: ClassVar[bool] = False

    def __init__(self, adversary: Adversary) -> None:
        self._adversary, self._context, self._state = adversary, adversary.context, adversary.state
        self.restricted = RestrictedMaster(adversary.context, adversary.state, self.cuts)
        self._count = _CUTS_A_ROUND if self.cuts else 1
        self._gap_used, self._bound = 0.0, -np.inf

    def run(self) -> None:
        state, restricted = self._state, self.restricted
        self._start()
        while not state.closed:
            solution = self._solve()
            if not state.closed:
                plan, threshold = solution.values, solution.objective + _GAIN * state.gap()
                state.propose(plan)
                added = restricted.add(plan, self._adversary.search(plan, threshold, self._count))
                # The heuristic may miss a scenario that it, or a proof, has met at this plan before.
                if not added and (known := state.candidate(plan)) and known.worst.value > threshold:
                    added = restricted.add(plan, [known.worst])
                added |= self._check_candidates()
                stuck = not added and not state.closed and state.gap() >= self._gap_used / 2
                if stuck and not restricted.tighten():
                    raise Inconclusive("the master repeats a plan that one of its own scenarios refutes")
            state.end_iteration()

    def _start(self) -> None:
        context, restricted = self._context, self.restricted
        if not self.cuts:
            for scenario in context.seeds.scenarios or [context.first]:
                restricted.copy(restricted.met(np.zeros(len(context.problem.plan)), scenario))
        for plan in context.seeds.plans:
            if self.cuts:
                restricted.add(plan, context.oracle.solve_many(plan, context.seeds.scenarios))
            restricted.add(plan, self._adversary.search(plan, -np.inf, self._count))

    def _solve(self) -> Solution:
        context, state, restricted = self._context, self._state, self.restricted
        while True:
            self._gap_used = state.gap()
            solution = restricted.solve(Goal(abs_gap=_MASTER * self._gap_used))
            self._bound = solution.bound
            state.raise_lower(solution.bound)
            if solution.status is Status.STOPPED:
                raise Stopped
            if solution.status is not Status.UNBOUNDED:
                return solution
            first = restricted.met(np.zeros(len(context.problem.plan)), context.first)
            if restricted.copy(first) or restricted.tighten():
                continue
            if not sum(map(restricted.copy, self._adversary.stop_rays())):
                raise Inconclusive("the master stays unbounded, but the problem is not")

    def _check_candidates(self) -> bool:
        """Settles every plan that seems to close the gap. Returns whether the master has changed."""
        state, adversary, verify, added = self._state, self._adversary, self._context.settings.verify, False
        for candidate in state.candidates():
            plan, limit = candidate.plan, state.lower + _PROMISING * state.gap()
            if state.closed or candidate.worst.value > limit:
                break
            if not candidate.searched:
                added |= self.restricted.add(plan, adversary.search(plan, limit, self._count))
            candidate = state.offer(plan, candidate.worst)
            candidate = self._priced(candidate) if verify else candidate
            if candidate.worst.value <= limit:
                if not verify:
                    raise Unverified(candidate)
                candidate = adversary.prove(candidate, state.lower + _CLAIMED * state.gap())
            if candidate.worst.value > limit and not state.closed:
                added |= self.restricted.add(plan, [candidate.worst])
        return added

    def _priced(self, candidate: Candidate) -> Candidate:
        """One of the master's scenarios costs any plan at least the master's bound, or else that bound is wrong."""
        context, state = self._context, self._state
        for scenario in [*(met.scenario for met in self.restricted.scenarios()), context.first]:
            if not exceeds(self._bound, candidate.worst.value):
                break
            candidate = state.offer(candidate.plan, context.oracle.respond(scenario, candidate.plan))
        if exceeds(self._bound, candidate.worst.value):
            raise state.withdraw(
                "a plan costs less in the master's scenarios than the solver's bound on it", lower=True
            )
        return candidate


class Benders(ColumnAndConstraintGeneration):
    """A scenario brings a cut. It gets its copy once its cuts have taken as much room."""

    name = "cuts"
    title = "Benders cuts"
    cuts = True

    @classmethod
    def applies(cls, context: Context) -> str | None:
        # Copies make a master slow, but they pay where each round costs a MILP or the solver starts afresh.
        problem = context.problem
        linear = not problem.plan.integer.any() and not context.oracle.integer and context.backend.warm
        return None if linear or is_blind(problem) else "each round would cost a MILP"
