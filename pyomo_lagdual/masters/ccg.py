"""Column-and-constraint generation and Benders: the planner and nature take turns, and the proof comes last."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from ..backends.base import Goal
from ..core.clock import Stopped
from ..core.program import Solution, Status
from ..errors import Inconclusive
from ..protocols import Prover, Run, Search
from ..state import Candidate
from .restricted import Lesson, RestrictedMaster

# Shares of the gap: the master's own, what a scenario must gain to count, a plan worth a proof, the bound to prove.
_MASTER, _GAIN, _PROMISING, _CLAIMED = 0.2, 0.05, 0.5, 0.9
_SURELY = 1e-4  # a share of the value that no tolerance explains


class Unbounded(Exception):
    """Some plan survives, and its worst case falls without end."""


class Unverified(Exception):
    """The uncorrected method would stop here, with this plan."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate


class ColumnAndConstraintGeneration:
    def __init__(self, run: Run, cuts: bool, bounding_lessons: Callable[[Run], list[Lesson]]) -> None:
        """`bounding_lessons` returns lessons that make an unbounded master bounded, or raises Unbounded."""
        self._run, self._cuts, self._bounding_lessons = run, cuts, bounding_lessons
        self.relaxation = RestrictedMaster(run, cuts)
        self._gap_used, self._bound = 0.0, -np.inf

    def run(self, search: Search, prover: Prover) -> None:
        state = self._run.state
        self._start(search)
        while not state.closed:
            solution = self._solve()
            if not state.closed:
                plan, threshold = solution.values, solution.objective + _GAIN * state.gap()
                state.latest_plan = plan
                learnt = self.relaxation.learn(plan, search.examine(plan, threshold))
                # The search may miss a scenario that it, or a proof, has met at this plan before.
                if not learnt and (known := state.worst_known(plan)) and known.value > threshold:
                    learnt = self.relaxation.learn(plan, [known])
                learnt |= self._check_candidates(search, prover)
                stuck = not learnt and not state.closed and state.gap() >= self._gap_used / 2
                if stuck and not self.relaxation.tighten():
                    raise Inconclusive("the master repeats a plan that one of its own scenarios refutes")
            state.end_iteration()

    def _start(self, search: Search) -> None:
        run = self._run
        unprotected = np.zeros(len(run.problem.plan))
        if not self._cuts:
            for scenario in run.seeds.scenarios or [run.first]:
                self.relaxation.copy(self.relaxation.lesson(unprotected, scenario))
        for plan in run.seeds.plans:
            if self._cuts:
                self.relaxation.learn(plan, [run.oracle.respond(scenario, plan) for scenario in run.seeds.scenarios])
            self.relaxation.learn(plan, search.examine(plan, -np.inf)[: None if self._cuts else 1])

    def _solve(self) -> Solution:
        run, state, relaxation = self._run, self._run.state, self.relaxation
        while True:
            self._gap_used = state.gap()
            solution = relaxation.solve(Goal(abs_gap=_MASTER * self._gap_used))
            self._bound = solution.bound
            state.raise_lower(solution.bound)
            if solution.status is Status.STOPPED:
                raise Stopped
            if solution.status is not Status.UNBOUNDED:
                return solution
            first = relaxation.lesson(np.zeros(len(run.problem.plan)), run.first)
            if relaxation.copy(first) or relaxation.tighten():
                continue
            if not sum(map(relaxation.copy, self._bounding_lessons(run))):
                raise Inconclusive("the master stays unbounded, but the problem is not")

    def _check_candidates(self, search: Search, prover: Prover) -> bool:
        """Settles every plan that seems to close the gap. Returns whether the master has learnt anything."""
        state, learnt = self._run.state, False
        for candidate in state.candidates():
            plan, limit = candidate.plan, state.lower + _PROMISING * state.gap()
            if state.closed or candidate.worst.value > limit:
                break
            if not candidate.searched:
                learnt |= self.relaxation.learn(plan, search.examine(plan, limit))
            if self._run.settings.verify:
                self._recall(candidate)
            if candidate.worst.value > limit:
                learnt |= self.relaxation.learn(plan, [candidate.worst])
            elif not self._run.settings.verify:
                raise Unverified(candidate)
            else:
                start = time.perf_counter()
                refutation = prover.prove(candidate, state.lower + _CLAIMED * state.gap())
                if refutation is not None:
                    search.missed(plan, refutation, time.perf_counter() - start)
                    learnt |= self.relaxation.learn(plan, [refutation])
        return learnt

    def _recall(self, candidate: Candidate) -> None:
        """One of the master's scenarios costs the plan at least the lower bound. Find it, if the search has not."""
        run = self._run
        for scenario in [*(lesson.scenario for lesson in self.relaxation.lessons()), run.first]:
            if candidate.worst.value >= run.state.lower - _GAIN * run.state.gap():
                return
            run.state.consider(candidate.plan, run.oracle.respond(scenario, candidate.plan))
        if candidate.worst.value < self._bound - max(run.state.gap(), _SURELY * max(1.0, abs(self._bound))):
            run.state.lower = -np.inf
            raise Inconclusive("a plan costs less in the master's scenarios than the solver's bound on the master")
