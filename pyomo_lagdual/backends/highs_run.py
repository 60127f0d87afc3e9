"""A run of HiGHS that can pause.

HiGHS starts afresh after an interrupt. So a long solve runs on a thread of its own, and when its turn is over it
waits inside a callback. The callbacks come at the same points of every run. Their number and the simplex
iterations are its work. A MILP tells its iterations only in its log, so that is read and not shown.
"""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import highspy
import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.meter import Meter
from . import work
from .base import Goal
from .driver import POLL, News

_START_NODES = 500  # in which to complete a partial start, as HiGHS would
# The log goes to its callback alone, and has every line that the clock would otherwise hold back.
COUNTING_LOG = {"log_to_console": False, "output_flag": True, "mip_min_logging_interval": 0.0}
_ITERATIONS = re.compile(r"%.* (\d+)([km]?) +[\d.]+s$")  # the last two columns of a line of progress
_SUFFIXES = {"": 1, "k": 10**3, "m": 10**6}


class Runs(set["Run"]):
    """Those of a backend that have not ended."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Runs, ()


class Run:
    """The solver and its caller never work at the same time. Nothing else may touch `highs` until the run has ended."""

    def __init__(self, highs: Any, integer: Bools, goal: Goal, runs: Runs) -> None:
        self.bound = -np.inf  # of a MILP, at the last callback
        self.objective = np.inf
        self.values: Floats | None = None
        self._highs = highs
        self._integer = integer
        self._goal = goal
        self._runs = runs
        self._size = size_of(highs)
        self._orders: SimpleQueue[None] = SimpleQueue()  # each lets the solver go on
        self._reports: SimpleQueue[bool | BaseException] = SimpleQueue()  # whether it has ended
        self._lock = threading.Lock()  # in a parallel search, several of its threads may call back
        self._news = News(None)
        self._allowed = 0.0
        self._done = 0.0  # in this turn
        self._pivots = 0  # that have been counted
        self._restricted = False  # whether its bounds hold only for the completions of a start
        self._ending = False
        self._origin = 0.0  # the moment from which HiGHS counts towards its time limit
        self._deadline = np.inf
        # A daemon, since Python joins other threads before it finalises the session that would end this one.
        self._thread = threading.Thread(target=self._work, name="lagdual-solver", daemon=True)
        runs.add(self)
        self._thread.start()

    def advance(self, meter: Meter, goal: Goal) -> bool:
        """Whether it has ended. Otherwise the meter has run out, or the bound has reached the cutoff."""
        self._news = News(goal.progress)
        self._allowed = meter.remaining
        self._done = 0.0
        self._origin = self._origin or time.monotonic() - (0.0 if self._integer.any() else self._highs.getRunTime())
        self._deadline = time.monotonic() + meter.seconds_left
        self._highs.setOptionValue("time_limit", self._deadline - self._origin)
        try:
            self._orders.put(None)
            ended = self._await_report(meter)
        except BaseException:
            self.end()
            raise
        meter.charge(self._done)
        if ended:
            self.end()
        return ended

    def end(self) -> None:
        self._ending = True
        self._orders.put(None)
        self._thread.join()
        self._runs.discard(self)

    def _await_report(self, meter: Meter) -> bool:
        while True:
            with suppress(Empty):
                report = self._reports.get(timeout=POLL)
                if isinstance(report, BaseException):
                    raise report
                return report
            self._news.tell()
            if not meter.seconds_left:
                self._allowed = 0.0

    def _work(self) -> None:
        highs = self._highs
        listeners = [(highs.cbSimplexInterrupt, self._poll_simplex), (highs.cbIpmInterrupt, self._poll_interior)]
        if self._integer.any():
            listeners = [(highs.cbMipInterrupt, self._poll_milp), (highs.cbMipImprovingSolution, self._improve)]
            if not highs.getOptionValue("mip_min_logging_interval")[1]:
                listeners.append((highs.cbLogging, self._read_log))
        self._orders.get()
        try:
            for hook, listener in listeners:
                hook.subscribe(listener)
            if self._integer.any():
                self._set_start()
            if not self._ending:
                self._run()
            self._reports.put(True)
        except BaseException as error:
            self._reports.put(error)
        finally:
            for hook, _ in listeners:
                hook.clear()

    def _run(self) -> None:
        self._pivots = 0
        run_alone(self._highs.run)
        self._count(self._highs.getInfo().simplex_iteration_count)

    def _count(self, pivots: int) -> None:
        price = work.MILP_PIVOT if self._integer.any() else work.PIVOT
        self._done += price.of(self._size) * max(pivots - self._pivots, 0)
        self._pivots = max(pivots, self._pivots)

    def _set_start(self) -> None:
        """HiGHS would complete a partial start itself, and meanwhile pass that search's bounds off as the MILP's."""
        highs = self._highs
        last = highs.getSolution()
        start = np.array(last.col_value) if self._goal.start is None and last.value_valid else self._goal.start
        highs.clearSolver()
        if start is None or not len(start):
            return
        integer = np.flatnonzero(self._integer).astype(np.int32)
        given = integer[integer < len(start)]
        start = np.array(start, float)
        start[given] = start[given].round()
        if len(given) < len(integer):
            start = self._completed(given, start[given])
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def _completed(self, columns: Ints, values: Floats) -> Floats | None:
        """The best point with these values that a short search finds."""
        highs = self._highs
        if not len(columns):
            return None
        lower, upper = highs.getCols(len(columns), columns)[3:5]
        values = np.clip(values, lower, upper)
        self._restricted = True
        highs.changeColsBounds(len(columns), columns, values, values)
        highs.setOptionValue("mip_max_nodes", _START_NODES)
        self._run()
        found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        point = np.array(highs.getSolution().col_value)
        highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
        highs.changeColsBounds(len(columns), columns, lower, upper)
        highs.clearSolver()
        self._restricted = False
        self._origin = time.monotonic()
        highs.setOptionValue("time_limit", max(self._deadline - self._origin, 0.0))
        return np.where(self._integer, point.round(), point) if found else None

    def _improve(self, event: Any) -> None:
        if event.data_out.objective_function_value < self.objective:
            self.objective = event.data_out.objective_function_value
            self.values = np.array(event.data_out.mip_solution)

    def _read_log(self, event: Any) -> None:
        if match := _ITERATIONS.search(event.message):
            self._count(int(match[1]) * _SUFFIXES[match[2]])

    def _poll_simplex(self, event: Any) -> None:
        self._count(event.data_out.simplex_iteration_count)
        self._poll(0.0, event)

    def _poll_interior(self, event: Any) -> None:
        self._poll(work.HIGHS_INTERIOR_POLL.of(self._size), event)

    def _poll_milp(self, event: Any) -> None:
        if not self._restricted:
            self.bound = event.data_out.mip_dual_bound
        self._news.note(self.bound, self.objective)
        if self.is_cut_off:
            self._allowed = 0.0
        self._poll(work.HIGHS_MILP_POLL.of(self._size), event)

    @property
    def is_cut_off(self) -> bool:
        return self._goal.cutoff < np.inf and self.bound >= self._goal.cutoff

    def _poll(self, step: float, event: Any) -> None:
        with self._lock:
            self._done += step
            if self._done >= self._allowed and not self._ending:
                self._reports.put(False)
                self._orders.get()
            event.data_in.user_interrupt = self._ending


def size_of(highs: Any) -> int:
    return int(highs.getNumNz() + highs.getNumRow() + highs.getNumCol())


def run_alone(call: Callable[[], Any]) -> Any:
    """A thread's first run fixes its number of workers, and HiGHS then refuses any other number.

    So take no scheduler over from the user's own runs, and leave none behind. Do not wait for the user's workers:
    in a forked process they do not exist.
    """
    highspy.Highs.resetGlobalScheduler(False)
    try:
        return call()
    finally:
        highspy.Highs.resetGlobalScheduler(True)
