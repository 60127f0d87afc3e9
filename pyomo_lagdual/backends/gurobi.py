"""Gurobi, through gurobipy."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import gurobipy as gp
import numpy as np

from ..core.arrays import Columns, Floats, Ints, Rows
from ..core.meter import Meter
from ..core.program import Indicators, Program, Solution, Status
from ..errors import BackendError, SolverFailure
from . import work
from .base import EXACT, Goal, Progress, Session, Tuning
from .checked import CheckedBackend
from .driver import INFEASIBLE, NO_OPTIMUM, STOPPED, News, Turns, milp_solution, row_lists, supervised
from .floors import has_cost_floor
from .gurobi_environment import Environment, Environments
from .options import report_ignored

GRB = gp.GRB
_DETERMINISTIC_CONCURRENT = 4  # by default, Gurobi gives an LP to whichever of its methods ends first
_STATUS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.CUTOFF: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.UNBOUNDED,
    GRB.USER_OBJ_LIMIT: Status.TARGET,
    GRB.TIME_LIMIT: Status.STOPPED,
    GRB.WORK_LIMIT: Status.STOPPED,
    GRB.INTERRUPTED: Status.STOPPED,
}


@dataclass(frozen=True)
class Gurobi(CheckedBackend):
    _environments: Environments = field(default_factory=Environments, init=False, repr=False, compare=False)

    name = "gurobi"
    native_indicators = True
    resumes = True

    def _open(self, program: Program, tuning: Tuning) -> Session:
        settings: dict[str, Any] = {"InfUnbdInfo": 1}
        if tuning.tolerance is not None:
            settings |= dict.fromkeys(("FeasibilityTol", "OptimalityTol", "IntFeasTol"), tuning.tolerance)
        if self.threads > 1 and "method" not in map(str.lower, self.options) and not program.columns.integer.any():
            settings["Method"] = _DETERMINISTIC_CONCURRENT
        if tuning.careful:
            settings |= {"Presolve": 0, "NumericFocus": 2}
        environment = self._environment()
        with environment.lock:
            return _Session(program, environment, settings)

    def check(self) -> None:
        report_ignored(self._environment().overridden, "gurobi.env")

    def close(self) -> None:
        while self._environments:
            self._environments.popitem()[1].close()

    def _environment(self) -> Environment:
        if (thread := threading.get_ident()) not in self._environments:
            self._environments[thread] = Environment({"OutputFlag": 0, "Threads": self.threads} | self.options)
        return self._environments[thread]


def _alone(method: Callable[..., Any]) -> Any:
    """The models of one environment must not work at the same time, and a session may move to another thread."""

    def locked(session: _Session, *arguments: Any, **keywords: Any) -> Any:
        with session._environment.lock:
            return method(session, *arguments, **keywords)

    return locked


class _Session(Session):
    def __init__(self, program: Program, environment: Environment, settings: dict[str, Any]) -> None:
        self._environment = environment
        self._model = environment.model(self)
        for name, value in settings.items():
            self._model.setParam(name, value)
        self._model.ObjCon = float(program.offset)
        self._integer = False
        self._warm = False
        self._turns = Turns()
        self._vars: list[Any] = []
        self._rows: list[Any] = []
        # Gurobi's rows have one side. A row that has ever had two gets a twin for its upper one.
        self._twins: dict[int, Any] = {}
        self.add_columns(program.columns, program.cost)
        self.add_rows(program.rows)
        if program.indicators:
            self._add_indicators(program.indicators)

    @_alone
    def add_columns(self, columns: Columns, cost: Floats) -> None:
        kinds = np.where(columns.integer, GRB.INTEGER, GRB.CONTINUOUS)
        self._vars += self._model.addMVar(len(columns), columns.lower, columns.upper, cost, kinds).tolist()
        self._integer |= bool(columns.integer.any())
        self._model.update()

    @_alone
    def add_rows(self, rows: Rows) -> None:
        first = len(self._rows)
        self._rows += [self._model.addLConstr(body, "<", 0.0) for body in self._bodies(rows)]
        self._model.update()
        self.set_sides(first + np.arange(len(rows)), rows.lower, rows.upper)

    def _bodies(self, rows: Rows) -> list[Any]:
        return [gp.LinExpr(data, [self._vars[j] for j in index]) for index, data in row_lists(rows)]

    def _add_indicators(self, indicators: Indicators) -> None:
        rows = indicators.rows
        for j, value, body, lower, upper in zip(
            indicators.column, indicators.value.tolist(), self._bodies(rows), rows.lower.tolist(), rows.upper.tolist()
        ):
            for sense, side in [("=", lower)] if lower == upper else [(">", lower), ("<", upper)]:
                if np.isfinite(side):
                    self._model.addGenConstrIndicator(self._vars[j], value, body, sense, side)

    @_alone
    def delete_rows(self, rows: Ints) -> None:
        self._model.update()
        self._model.remove([self._rows[i] for i in rows] + [self._twins.pop(i) for i in rows if i in self._twins])
        self._twins = {i - int(np.searchsorted(rows, i)): twin for i, twin in self._twins.items()}
        for i in rows[::-1]:
            del self._rows[i]

    @_alone
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        chosen = [self._vars[j] for j in columns.tolist()]
        self._model.setAttr("LB", chosen, lower.tolist())
        self._model.setAttr("UB", chosen, upper.tolist())

    @_alone
    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        model = self._model
        index = rows.tolist()
        ranged = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
        chosen = [self._rows[i] for i in index]
        model.setAttr("Sense", chosen, np.where(lower == upper, "=", np.where(lower > -np.inf, ">", "<")).tolist())
        model.setAttr("RHS", chosen, np.where(lower > -np.inf, lower, upper).tolist())
        if self._twins or ranged.any():
            for i, needed, side in zip(index, ranged.tolist(), upper.tolist()):
                if i in self._twins:
                    self._twins[i].RHS = side if needed else np.inf
                elif needed:
                    self._twins[i] = model.addLConstr(model.getRow(self._rows[i]), "<", side)

    @_alone
    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._model.setAttr("Obj", [self._vars[j] for j in columns.tolist()], cost.tolist())

    def _read(self, attribute: str, members: list[Any]) -> Floats:
        try:
            return np.array(self._model.getAttr(attribute, members) if members else [], float)
        except (gp.GurobiError, AttributeError) as error:
            raise SolverFailure(f"Gurobi failed: {error}") from error

    @_alone
    def solve(self, meter: Meter, goal: Goal = EXACT) -> Solution:
        model = self._model
        if self._integer:
            if self._relaxation_lacks_optimum(meter.overtime()):
                return NO_OPTIMUM
            model.setParam("MIPGapAbs", goal.abs_gap)
            model.setParam("MIPGap", goal.rel_gap)
            model.setParam("BestObjStop", goal.target)
            model.setParam("Cutoff", goal.cutoff)
            model.NumStart = 0
            model.update()
            if goal.start is not None:
                model.setAttr("Start", self._vars[: len(goal.start)], goal.start.tolist())
        self._turns = Turns()
        return self.resume(meter, goal)

    @_alone
    def resume(self, meter: Meter, goal: Goal) -> Solution:
        model = self._model
        turn = self._turns.begin(meter)
        self._run(model, turn, goal.progress)
        self._turns.end(turn, model.NodeCount if self._integer else 0)
        status = _STATUS.get(model.Status)
        if status is None:
            raise SolverFailure(f"Gurobi ended with the status code {model.Status}")
        if status is Status.INFEASIBLE:
            with suppress(SolverFailure):  # there is no ray after presolve, and none of a MILP
                return Solution(status, bound=np.inf, duals=-self._duals("FarkasDual"))
            return INFEASIBLE
        if status is Status.UNBOUNDED:
            return NO_OPTIMUM
        if self._integer:
            bound = getattr(model, "ObjBound", -np.inf)
            if not model.SolCount:
                return milp_solution(status, np.inf, bound, None)
            return milp_solution(status, model.ObjVal, bound, self._read("X", self._vars))
        if status is not Status.OPTIMAL:
            return STOPPED
        return Solution(status, model.ObjVal, model.ObjVal, self._read("X", self._vars), self._duals("Pi"))

    def _duals(self, attribute: str) -> Floats:
        duals = self._read(attribute, self._rows)
        if self._twins:
            duals[list(self._twins)] += self._read(attribute, list(self._twins.values()))
        return duals

    def _relaxation_lacks_optimum(self, meter: Meter) -> bool:
        """Gurobi's presolve may give an unbounded MILP a finite optimum."""
        self._model.update()
        if has_cost_floor(self._read("Obj", self._vars), self._read("LB", self._vars), self._read("UB", self._vars)):
            return False
        with self._model.relax() as relaxed:
            self._run(relaxed, meter)
            return _STATUS.get(relaxed.Status) is Status.UNBOUNDED

    def _run(self, model: Any, meter: Meter, progress: Progress | None = None) -> None:
        news = News(progress)

        def listen(model: Any, where: int) -> None:
            if where == GRB.Callback.MIP:
                news.note(model.cbGet(GRB.Callback.MIP_OBJBND), model.cbGet(GRB.Callback.MIP_OBJBST))

        def solve() -> None:
            # `optimize` would catch Ctrl-C, before version 14 in any thread, and now and then lose it.
            model.optimizeAsync(listen if progress and self._integer else None)
            model.sync()

        def watched() -> None:
            supervised(solve, model.terminate, meter, news)

        def run(optimize: Callable[[], None], most: float) -> None:
            model.setParam("TimeLimit", meter.seconds_left)
            model.setParam("WorkLimit", most / work.GUROBI_UNIT)
            optimize()
            meter.charge(max(work.GUROBI_UNIT * model.Work, most if model.Status == GRB.WORK_LIMIT else 0.0))

        try:
            if not self._integer and not self._warm:  # the barrier method cannot go on from where it stopped
                meter = meter.overtime()
            if not self._integer and (self._warm or model.NumNZs < work.LARGE):
                run(solve, min(meter.remaining, work.BRIEF))
                if model.Status == GRB.WORK_LIMIT and meter.remaining:
                    run(watched, meter.remaining)
            else:
                run(watched, meter.remaining)
            self._warm = True
        except gp.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise BackendError(
                    f"A program of {model.NumVars} columns and {model.NumConstrs + model.NumGenConstrs} rows is too "
                    "large for Gurobi's size-limited licence. Install a full licence, or use backend='highs'."
                ) from error
            raise SolverFailure(f"Gurobi failed: {error}") from error
