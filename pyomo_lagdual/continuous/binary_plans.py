"""Binary plans against uncertain prices over integer recourse (the problem of Arslan and Detienne, 2022).

The game prices any one plan exactly. Two relaxations bound all the others from below:

- With the recourse relaxed, nature may move last, and dualising the prices leaves one MILP over the plans. The solver
  and a tree of LPs take turns at it. The solver is the quicker to a bound, but must start again after each plan that is
  priced and excluded (Laporte and Louveaux, 1993). The tree goes on, and so wins where many plans are nearly as good.
- With foresight the plan is a response too, so one game gives max_p min_{x, y} c(p)′(x, y).
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..backends.base import Goal, Tuning
from ..backends.integral import finished
from ..core import parameters
from ..core.arrays import Floats, Rows
from ..core.continuum import Continuum
from ..core.meter import Meter, Stopped
from ..core.problem import Problem
from ..core.program import Builder, Status, dense_row
from ..core.tolerances import TIGHT, WHOLE
from ..core.trace import trace
from ..core.uncertainty import Scenario
from ..errors import Inconclusive, Unsuited
from ..formulations.master import add_copy, add_first_stage
from ..formulations.products import lift_products
from ..formulations.stages import has_integer_recourse, relaxed, with_foresight
from .prices import separable_prices, without_prices
from .run import Run
from .search import Points, Search
from .task import Task

_DOMINATED = 0.9  # of the gap: a plan that beats the best by less is of no interest
_FIRST_TURN = 0.3  # work; short, so that a quick method ends before a slow one has had much
_GROWTH = 1.5  # of the turns, so that a solver that starts afresh also comes to an end
_SOLVER_SHARE = 2.0  # of a turn of the tree
_FORESIGHT_WORK = 2.0  # work for the bound of a planner who knows the scenario, which is only a first one
_NODE_WORK = 3e-4  # beside its LP


class BinaryPlans(Run):
    """Raises Unsuited if the relaxation is unbounded, or the costs are too far apart."""

    def __init__(self, task: Task, first: Scenario) -> None:
        super().__init__(task, first)
        if self.scaled.wide:
            raise Unsuited("only the engine proves lower bounds beside very large costs")
        problem = self.scaled.problem
        u = problem.uncertainty
        dual = without_prices(relaxed(problem), u.allowed & ~u.forced).problem
        builder = Builder()
        add_copy(builder, dual, add_first_stage(builder, dual), u.forced)
        self._program = builder.build()  # its first columns are the plan's
        self._plan = problem.plan
        self._free = problem.plan.lower < problem.plan.upper
        self._prices = [first, *task.seeds.scenarios][-1]  # where the next game starts
        self._priced: dict[bytes, Floats] = {}
        self._least = np.inf  # no plan that is priced costs less
        self._turn = task.meter

    @staticmethod
    def applies(problem: Problem) -> bool:
        u = problem.uncertainty
        assert isinstance(u, Continuum)
        plan = problem.plan
        binary = plan.integer & (plan.lower >= 0) & (plan.upper <= 1)
        only_prices = np.array_equal(separable_prices(problem), u.allowed & ~u.forced) and not problem.protection.nnz
        return only_prices and has_integer_recourse(problem) and bool((binary | (plan.lower == plan.upper)).all())

    def optimise(self) -> None:
        trace("continuum: binary plans")
        state = self.state
        state.add_scenario(self._prices)
        for seed in self.task.seeds.plans:
            self._price_if_valid(seed / self.scaled.units.plan)
        methods = (self._tree(), 1.0), (self._solver(), _SOLVER_SHARE)
        for number in itertools.count():
            for steps, share in methods:
                self._turn = self.meter.within(share * _FIRST_TURN * _GROWTH**number)
                while self._turn.remaining and not state.closed:
                    next(steps)
                self.end_iteration()
                if state.closed:
                    return
                self.meter.check()
            if not number:
                self._bound_by_foresight()

    @property
    def _cutoff(self) -> float:
        return self.state.upper - _DOMINATED * self.state.gap(self.state.upper)

    def _bound_the_rest(self, bound: float) -> None:
        """`bound` holds for every plan that is not priced."""
        self.state.raise_lower(min(bound, self._least))

    def _tree(self) -> Iterator[None]:
        """It dives from the node with the least bound, and yields after each LP."""
        program = self._program
        lp = self.task.backend.open(replace(program, columns=program.columns.relaxed()), Tuning(TIGHT))
        columns = np.arange(len(self._plan))
        order = itertools.count()
        queue = [(-np.inf, next(order), self._plan.lower, self._plan.upper)]
        dropped = np.inf  # the least bound of the plans that have been cut off
        while queue and queue[0][0] < self._cutoff:
            self._bound_the_rest(min(queue[0][0], dropped))
            _, _, lower, upper = heapq.heappop(queue)
            while True:
                yield
                self.meter.charge(_NODE_WORK)
                lp.set_bounds(columns, lower, upper)
                solution = finished(lp.solve(self.meter))
                if solution.status is Status.UNBOUNDED:
                    raise Unsuited("the relaxation is unbounded")
                if solution.status is Status.INFEASIBLE or solution.objective >= self._cutoff:
                    dropped = min(dropped, solution.objective)
                    break
                values = solution.values[columns]
                reduced = (program.cost - solution.duals @ program.rows.matrix)[columns]
                opposite = solution.objective + abs(reduced)  # the bound if a column leaves its end
                held = (lower < upper) & (abs(values - values.round()) <= WHOLE) & (opposite >= self._cutoff)
                dropped = opposite[held].min(initial=dropped)
                lower = np.where(held, values.round(), lower)
                upper = np.where(held, values.round(), upper)
                fraction = np.where(lower < upper, abs(values - values.round()), -1.0)
                if fraction.max(initial=0.0) <= WHOLE:
                    self._price_if_valid(values)
                    if (lower == upper).all():
                        break
                    fraction = np.where(lower < upper, abs(reduced), -1.0)
                this = columns == fraction.argmax()
                near = values.round()
                other = np.where(this, 1 - near, lower), np.where(this, 1 - near, upper)
                heapq.heappush(queue, (solution.objective, next(order), *other))
                lower = np.where(this, near, lower)
                upper = np.where(this, near, upper)
        self._bound_the_rest(min(queue[0][0] if queue else np.inf, dropped))
        yield
        raise Inconclusive("every plan is priced, but not as finely as the gap asks")

    def _solver(self) -> Iterator[None]:
        """It yields after each solve, which a turn's end may have paused."""
        state = self.state
        master = self.task.backend.open(self._program, Tuning(light=True))
        excluded = 0
        while True:
            for plan in list(self._priced.values())[excluded:]:
                side = np.array([1 - plan[self._free].sum()])
                master.add_rows(Rows(dense_row((1 - 2 * plan) * self._free), side, np.array([np.inf])))
            excluded = len(self._priced)
            size = state.upper if state.incumbent else state.lower
            goal = Goal(abs_gap=parameters.MASTER_GAP * state.gap(size), cutoff=self._cutoff)
            status = Status.STOPPED
            while status is Status.STOPPED:
                self.listener.phase("solving the master")
                solution = master.solve(self._turn, goal)
                status = solution.status
                if status is Status.UNBOUNDED:
                    raise Unsuited("the relaxation is unbounded")
                self._bound_the_rest(goal.cutoff if status is Status.INFEASIBLE else solution.bound)
                if solution.objective < self._cutoff:
                    self._price_if_valid(solution.values[: len(self._plan)])
                if status is Status.STOPPED or len(self._priced) == excluded:
                    self._turn.cancel()
                yield

    def _bound_by_foresight(self) -> None:
        state = self.state
        problem = lift_products(with_foresight(self.scaled.problem))
        u = problem.uncertainty
        assert isinstance(u, Continuum)
        meter = Meter(work=_FORESIGHT_WORK, parent=self.meter)
        search = Search(problem, self.task.backend, meter)
        start = state.incumbent.worst.scenario if state.incumbent else self._prices
        with suppress(Stopped):
            points = Points(u, self.task.backend, meter)
            game = search.play(points, search.respond(start), self._cutoff, futile=state.lower)
            state.raise_lower(game.worst.value)
            if len(game.worst.recourse):
                self._price_if_valid(game.worst.recourse[: len(self._plan)])

    def _price_if_valid(self, values: Floats) -> None:
        """The game ends at the plan's worst prices, or at any at which it is no better than the best plan."""
        plan = np.where(self._free, values.round().clip(0, 1) + 0.0, self._plan.lower)
        if plan.tobytes() in self._priced or not self.scaled.problem.admits(plan):
            return
        state = self.state
        self.listener.phase("pricing a plan")
        proof = self.worst_case(plan, self._prices)
        proof.enough = self._cutoff
        while proof.worst.value < proof.enough and not proof.settled(_DOMINATED * state.gap(proof.worst.value)):
            proof.advance(-np.inf, parameters.MASTER_GAP * state.gap(proof.worst.value))
        self.record(plan, proof)
        self._prices = proof.worst.scenario
        state.add_scenario(self._prices)
        self._priced[plan.tobytes()] = plan
        self._least = min(self._least, proof.worst.value)
