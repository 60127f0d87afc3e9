"""The restricted master in a solver's hands: it takes scenarios as copies of the recourse, or as cuts."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.base import Goal, Tuning
from ..core.arrays import Bools, Columns, Floats, Ints, Rows, activity_range, sparse
from ..core.dependence import carried_over, dependent_rows, set_at
from ..core.meter import Meter
from ..core.problem import Problem
from ..core.program import Builder, Program, Solution, Status, dense_row
from ..core.response import Response
from ..core.tolerances import TIGHT
from ..core.trace import trace
from ..core.uncertainty import Scenario
from ..formulations.cuts import tangents
from ..formulations.dependence import Condition, add_condition
from ..formulations.interpolated import Change, add_interpolated_copy, find_change
from ..formulations.master import Pattern, add_conditional_copy, add_copy, add_first_stage, protectable
from ..oracles.context import Context
from ..separation.dual_pool import can_pool
from ..state import State
from ..structure.propagation import implied_bounds
from .floor import box_floor, proven_floor
from .strong_form import strong_form

MANY_INTEGERS = 200  # of a plan; among fewer, branching finds good plans without dives or heuristics
_SLOW = 0.5  # work of one solve, from which the solver's own heuristics pay
_LONG = 2.0  # the same, from which threads share its tree
_REACH = 1e7  # a side beyond this is likely a big-M at rest, and at a tight tolerance it makes solvers err
_MOST_IDLE = 20  # rounds that a cut may stay slack
_CUTS_A_COPY = 40  # at least; a scenario gets its copy once its cuts have taken as much room


@dataclass(frozen=True, eq=False)
class MetScenario:
    """A scenario, as met by a plan that protects these of its events."""

    scenario: Scenario
    protected: Bools

    @property
    def key(self) -> bytes:
        return self.scenario.tobytes() + self.protected.tobytes()


class RestrictedMaster:
    def __init__(self, context: Context, state: State, cuts: bool, relaxed: bool = False) -> None:
        """A `relaxed` master ignores the integrality of the plan."""
        self.work = context.meter.spent  # of the latest solve, in all its turns; a late master is taken for slow
        self.paused = False  # whether the latest solve was stopped, and can be resumed
        self._state = state
        self._context = context
        self._problem = context.problem
        self._cuts = cuts
        self._protectable = protectable(context.problem)
        self._dependent = dependent_rows(context.problem.uncertainty) is not None
        conditional = self._dependent or self._protectable.any()
        self._floor = proven_floor(context) if conditional else box_floor(context.problem)
        builder = Builder()
        self._layout = add_first_stage(builder, context.problem, self._floor)
        self._program = builder.build()  # kept up to date, so that a failed session can be replaced
        if relaxed:
            self._program = replace(self._program, columns=self._program.columns.relaxed())
        self._tuning = Tuning(None if relaxed else TIGHT, light=True, careful=context.careful)
        self._session = context.backend.open(self._program, self._tuning)
        self._idle = np.full(len(self._program.rows), -1)  # -1 for a row that stays
        self._source: list[MetScenario | None] = [None] * len(self._idle)
        self._reach = _REACH if _largest_side(context.problem) > _REACH else np.inf
        self._copied: dict[bytes, MetScenario] = {}
        self._bases: dict[bytes, MetScenario] = {}  # what the copies hold at plans that rule their scenario out
        self._conditions: dict[bytes, Condition] = {}  # those that have columns of their own
        self._times_cut: Counter[bytes] = Counter()
        self._most_cuts = max(_CUTS_A_COPY, context.problem.rows.recourse.matrix.nnz // (len(context.problem.plan) + 1))
        self._last_purge = -np.inf

    def scenarios(self) -> list[MetScenario]:
        """What the relaxation holds; first the cuts that bound last."""
        cuts = [self._source[row] for row in np.argsort(self._idle, kind="stable")]
        held = [*filter(None, cuts), *self._bases.values(), *self._copied.values()]
        return list({met.key: met for met in held}.values())

    def met(self, plan: Floats, scenario: Scenario) -> MetScenario:
        protected = scenario & self._protectable & self._problem.protected_by(plan)
        if protected.any() and set_at(self._problem.uncertainty, plan).contains(scenario & ~protected):
            return MetScenario(scenario & ~protected, protected & False)  # then it holds for more plans
        return MetScenario(scenario, protected)

    def solve(self, goal: Goal, meter: Meter, box: tuple[Floats, Floats] | None = None) -> Solution:
        """The values are those of the plan, which a `box` restricts for this solve. A stopped MILP may have some."""
        listener = self._context.listener
        plan = self._problem.plan
        listener.phase("solving the master")
        self._retune()
        start = goal.start if self.work > _SLOW / 5 else None
        used = meter.within()
        if box:
            self._session.set_bounds(self._layout.plan, *box)
        solution = self._session.solve(meter, replace(goal, whole=True, start=start, progress=listener.master))
        if box:
            self._session.set_bounds(self._layout.plan, plan.lower, plan.upper)
        self.work = used.spent + (self.work if self.paused else 0.0)
        self.paused = solution.status is Status.STOPPED and not box
        if len(solution.duals) and solution.status is Status.OPTIMAL and not box:
            self._age(solution)
        return replace(solution, values=solution.values[: len(plan)] + 0.0)

    def basis(self) -> Any:
        return self._session.basis()

    def set_basis(self, basis: Any) -> None:
        self._session.set_basis(basis)

    def add(self, plan: Floats, responses: Iterable[Response]) -> bool:
        """Whether anything was new."""
        cuts: list[tuple[tuple[Ints, Floats, float], MetScenario]] = []
        added = False
        for response in responses:
            met = self.met(plan, response.scenario)
            if met.key in self._copied:
                continue
            added = True
            key = met.key + (plan.tobytes() if self._context.settings.algorithm == "benders" else b"")
            self._times_cut[key] += 1
            worn = self._times_cut[key] > (self._most_cuts if key == met.key else 1)
            cut = self._cut(plan, response, met) if self._cuts and not worn else None
            if cut is None:
                self.copy(met)
            else:
                cuts.append((cut, met))
                cuts += [(further, met) for further in self._further_cuts(plan, response, met)]
        if cuts:
            trace("master: cut")
            width = len(self._program.columns)
            index, value, lower = zip(*(cut for cut, _ in cuts))
            row = np.repeat(np.arange(len(cuts)), [len(part) for part in index])
            matrix = sparse(np.concatenate(value), row, np.concatenate(index), (len(cuts), width))
            self._add_rows(Rows(matrix, np.array(lower), np.full(len(cuts), np.inf)), [met for _, met in cuts])
        if len(self._times_cut) > 100_000:
            self._times_cut.clear()
        return added

    def copy(self, met: MetScenario) -> bool:
        """Whether the copy was new."""
        if met.key in self._copied:
            return False
        self._copied[met.key] = met
        condition = self._condition(met)
        builder = Builder(len(self._program.columns))
        if condition.always:
            trace("master: copy")
            add_copy(builder, self._strong, self._layout, met.scenario, self._reach)
        elif change := self._change(met):
            trace("master: interpolated copy")
            add_interpolated_copy(builder, self._problem, self._layout, change, condition, self._reach)
            self._bases[change.base.tobytes()] = MetScenario(change.base, np.zeros_like(change.base))
            self._state.add_scenario(change.base)
        else:
            trace("master: copy under protection" if condition.watched.any() else "master: conditional copy")
            limits = self._plan_bounds, self._floor, self._reach
            add_conditional_copy(builder, self._problem, self._layout, met.scenario, condition, *limits)
        self._append(builder.build())
        self._state.add_scenario(met.scenario)
        return True

    def require(self, rows: Rows) -> None:
        """Rows over the plan that every plan that survives meets. They stay for good."""
        self._add_rows(rows, [None] * len(rows))

    def tighten(self) -> bool:
        """Gives the copies the sides that they have lacked so far. Returns whether there were any."""
        if self._reach == np.inf:
            return False
        self._reach = np.inf
        scenarios = list(self._copied.values())
        self._copied = {}
        for met in scenarios:
            self.copy(met)
        return True

    def _retune(self) -> None:
        """A slow MILP starts afresh with the solver's own heuristics, and a slower one on all threads."""
        backend = self._context.backend
        tuning = self._tuning
        if self.work > _SLOW and self._problem.plan.integer.sum() >= MANY_INTEGERS:
            tuning = replace(tuning, light=False)
        idle_threads = backend.threads > 1 and backend.serial_trees
        if self.work > _LONG and not self.paused and idle_threads and self._program.columns.integer.any():
            tuning = replace(tuning, many_nodes=True)
        if tuning != self._tuning:
            self._tuning = tuning
            self._session = backend.open(self._program, tuning)

    def _condition(self, met: MetScenario) -> Condition:
        """Under which a plan meets the scenario in the same way. The master gets the columns that this needs."""
        if met.key in self._conditions:
            return self._conditions[met.key]
        builder = Builder(len(self._program.columns))
        pattern = Pattern(met.scenario & self._protectable, met.protected)
        condition = add_condition(builder, self._problem.uncertainty, self._layout, met.scenario, pattern)
        if builder.width > len(self._program.columns):
            self._append(builder.build())
            self._conditions[met.key] = condition
        return condition

    def _change(self, met: MetScenario) -> Change | None:
        """From a part of the scenario that every plan meets, where the set depends on the plan."""
        if not self._dependent:
            return None
        base = carried_over(self._problem.uncertainty, met.scenario & ~self._protectable)
        return find_change(self._problem, base, met.scenario & ~met.protected, self._plan_bounds)

    @cached_property
    def _strong(self) -> Problem:
        return strong_form(self._context, self._problem)

    @cached_property
    def _duals_serve_all(self) -> bool:
        problem = self._problem
        products = len(problem.rows.plan.products) or problem.cost.plan.by_factor.nnz
        return can_pool(problem) and not products and not problem.uncertainty.conjunctions

    @cached_property
    def _plan_bounds(self) -> Columns:
        return implied_bounds(self._problem.plan_rows, self._problem.plan)

    def _further_cuts(self, plan: Floats, response: Response, met: MetScenario) -> list[tuple[Ints, Floats, float]]:
        """One for each limit that a scenario without a response breaks, if equalities determine those."""
        if response.value < np.inf or is_blind(self._problem) or not self._context.uses("determined-cuts"):
            return []
        refutations = self._context.oracle.determined.responses(plan, response.scenario)
        if refutations:
            trace("master: determined cuts")
        return [cut for refutation in refutations if (cut := self._cut(plan, refutation, met))]

    def _cut(self, plan: Floats, response: Response, met: MetScenario) -> tuple[Ints, Floats, float] | None:
        """Columns, coefficients and the lower side of the tangent at this plan; None if a copy is needed."""
        problem = self._problem
        layout = self._layout
        feasible = response.value < np.inf
        factors = problem.uncertainty.factors(met.scenario & ~met.protected)
        priced = response.duals is not None and not self._context.oracle.integer
        if not priced and not is_blind(problem):
            return None
        if is_blind(problem):  # then any duals will do, and a violation of any size
            duals = response.duals if priced and response.duals is not None else np.zeros(len(problem.rows))
            response = replace(response, duals=duals / (response.violation or 1.0), violation=1.0)
        (slope,), (constant,) = tangents(problem, plan, factors, response)
        index = np.r_[layout.plan, layout.worst]
        value = np.r_[-slope, float(feasible)]
        condition = self._condition(met)
        if condition.always:
            return index, value, constant
        # For a plan that does not meet the condition, the cut must ask for no more than is known anyway.
        (most,) = activity_range(dense_row(slope), self._plan_bounds.lower, self._plan_bounds.upper)[1]
        relief = max(constant + most - (self._floor if feasible else 0.0), 0.0)
        signs, shields, _ = Pattern.mismatch(condition, layout)
        reliefs = np.full(len(signs), relief)
        if priced and self._duals_serve_all:  # then protecting an event saves no more than the duals say it costs
            gains = feasible * problem.cost.shift - response.duals @ problem.rows.shift
            reliefs = np.minimum(reliefs, np.maximum(signs * gains[condition.watched], 0.0))
        if not np.isfinite(reliefs).all():
            return None
        index = np.r_[index, shields]
        value = np.r_[value, reliefs * signs]
        constant -= float(reliefs[signs < 0].sum())
        if not len(condition.escapes):
            return index, value, constant
        if relief == np.inf:
            return None
        value = np.r_[value, relief * condition.signs]
        return np.r_[index, condition.escapes], value, constant - relief * condition.constant

    def _append(self, part: Program) -> None:
        """Its columns and rows stay for good."""
        whole = self._program
        self._session.add_columns(part.columns, part.cost)
        columns = Columns.join(whole.columns, part.columns)
        self._program = replace(whole, columns=columns, cost=np.r_[whole.cost, part.cost])
        self._add_rows(part.rows, [None] * len(part.rows))

    def _add_rows(self, rows: Rows, sources: list[MetScenario | None]) -> None:
        self._session.add_rows(rows)
        self.paused = False
        self._program = replace(self._program, rows=Rows.join(self._program.rows, rows))
        self._idle = np.r_[self._idle, [-1 if source is None else 0 for source in sources]]
        self._source += sources
        for met in filter(None, sources):
            self._state.add_scenario(met.scenario)

    def _age(self, solution: Solution) -> None:
        cut = self._idle >= 0
        self._idle[cut] = np.where(solution.duals[cut] != 0, 0, self._idle[cut] + 1)
        stale = self._idle > _MOST_IDLE
        # Dropping cuts only after the bound has risen rules out cycling.
        if stale.sum() > 100 and solution.objective > self._last_purge + TIGHT * max(1.0, abs(solution.objective)):
            self._session.delete_rows(np.flatnonzero(stale))
            self._program = replace(self._program, rows=self._program.rows[~stale])
            self._idle = self._idle[~stale]
            self._source = list(itertools.compress(self._source, ~stale))
            self._last_purge = solution.objective
            self._state.keep_scenarios(met.scenario for met in self.scenarios())


def is_blind(problem: Problem) -> bool:
    """Whether the plan acts on the recourse only by protection or by the set, so that a scenario has one cost."""
    return not problem.rows.plan.matrix.nnz and not len(problem.rows.plan.products)


def _largest_side(problem: Problem) -> float:
    """Of the recourse's rows, in any scenario, and of its bounds."""
    rows = problem.rows
    bounds = problem.recourse
    sides = np.abs([rows.lower, rows.upper]) + abs(rows.shift).sum(axis=1)
    sizes = np.abs(np.r_[sides.ravel(), bounds.lower, bounds.upper])
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))
