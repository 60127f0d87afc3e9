"""The paper's search: maximise the Lagrangian, and double the multiplier until the penalty vanishes."""

from __future__ import annotations

import numpy as np

from ..backends.base import Goal, Tuning
from ..backends.integral import finished
from ..core.arrays import Floats
from ..core.problem import Problem
from ..core.program import Status
from ..core.response import Response
from ..errors import Inconclusive, SolverFailure
from ..formulations.penalty import PenaltyForm, penalty_form
from ..formulations.worst_case import response_blocks, worst_case_program
from ..oracles.recourse import RecourseOracle
from ..protocols import Run
from ..state import Candidate
from .adversarial import AdversarialLoop
from .certificates import has_bounded_duals, survives
from .claim import Query

_LEAST_MULTIPLIER, _MOST_MULTIPLIER = 2.0**-40, 2.0**30  # scaled; beyond them the MILP means nothing


class LagrangianSearch:
    """Its value bounds only the Lagrangian, so it is an estimate until a proof confirms it."""

    def __init__(self, run: Run) -> None:
        self._run = run
        given = run.settings.multiplier
        run.state.multiplier = 1.0 if given is None else given / run.state.units.cost

    def examine(self, plan: Floats, threshold: float) -> list[Response]:
        run, state = self._run, self._run.state
        fixed = run.problem.at_plan(plan)
        candidate = state.consider(plan, run.oracle.respond(run.first, plan))
        self._adopt(candidate, candidate.worst, threshold)
        try:
            if candidate.worst.value < np.inf and self._survives(fixed, candidate):
                self._maximise(fixed, candidate, threshold)
        except (Inconclusive, SolverFailure):
            if not run.settings.verify:
                raise
        candidate.searched = True
        return [candidate.worst] if candidate.worst.value > threshold else []

    def missed(self, plan: Floats, response: Response, seconds: float) -> None:
        """The prover has already raised the multiplier."""

    def _survives(self, fixed: Problem, candidate: Candidate) -> bool:
        run = self._run
        if not run.oracle.integer and has_bounded_duals(fixed):
            return True
        claim = Query(fixed.without_cost(), 1.0, candidate.worst, tuple(candidate.responses))
        witness = Response(claim.witness.scenario, 0.0, run.oracle.point_within(claim.witness, 0.0, candidate.plan))
        loop = AdversarialLoop(
            Query(claim.problem, 1.0, witness, claim.responses), run.backend, run.clock, exhaustive=True
        )
        if survives(loop):
            candidate.responses = list(loop.verdict(None, "").responses)
            return True
        candidate.worst = loop.worst
        return False

    def _maximise(self, fixed: Problem, candidate: Candidate, threshold: float) -> None:
        run, state = self._run, self._run.state
        form, slack = penalty_form(fixed, state.units.rows), state.gap(threshold) / 8
        while True:
            multiplier = state.multiplier = float(np.clip(state.multiplier or 0, _LEAST_MULTIPLIER, _MOST_MULTIPLIER))
            priced = form.priced(multiplier)
            formulation = worst_case_program(response_blocks(priced, candidate.responses))
            session = run.backend.open(formulation.program, Tuning(light=True))
            solution = finished(session.solve(run.clock, Goal(abs_gap=slack / 2)))
            if solution.status is Status.OPTIMAL:
                scenario = formulation.scenario(solution.values)
                if not fixed.uncertainty.contains(scenario):
                    return
                response = run.oracle.respond(scenario, candidate.plan)
                relaxed = RecourseOracle(priced, run.backend, run.clock).respond(scenario)
                if response.value > candidate.worst.value:
                    candidate.worst = response
                if response.value == np.inf:
                    return
                learnt = self._adopt(candidate, relaxed if np.isfinite(relaxed.value) else response, threshold)
                # On a tie the penalty could vanish at no cost, so there is no need to double.
                if relaxed.value >= response.value - slack or _penalty(form, relaxed) <= 1e-9:
                    if not learnt or -solution.bound <= candidate.worst.value + slack:
                        return
                    continue
            if multiplier >= _MOST_MULTIPLIER:
                return
            state.multiplier = 2 * multiplier  # also where the program is infeasible: the Lagrangian is then -inf

    def _adopt(self, candidate: Candidate, response: Response, threshold: float) -> bool:
        """Whether the response's integer decisions are new to the plan."""
        run = self._run
        if not run.oracle.integer or response.value == np.inf:
            return False
        integer = run.problem.recourse.integer
        decisions = run.oracle.point_within(response, threshold - 1.0, candidate.plan)[: len(integer)][integer]
        if any(np.array_equal(decisions, known) for known in candidate.responses):
            return False
        candidate.responses.append(decisions)
        return True


def _penalty(form: PenaltyForm, response: Response) -> float:
    if not len(response.recourse):
        return np.inf
    factors = form.problem.uncertainty.factors(response.scenario)
    return float(form.penalty.shift @ factors + form.penalty.recourse.at(factors) @ response.recourse)
