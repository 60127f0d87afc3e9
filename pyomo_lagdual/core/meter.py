"""The work that a call has done, its limits, and the flag that Ctrl-C sets.

A unit of work is roughly a second on one core. It is counted and never measured, so a rule that reads it decides
alike on every run. The wall clock can only end a call.
"""

from __future__ import annotations

import copy
import math
import threading
import time
from dataclasses import dataclass

_TICKS = 10**9  # in a unit of work; whole numbers sum to the same in any order
_PASS = 2e-6  # work to call a NumPy function
_CELL = 2e-9  # and for each cell that it reads


class Stopped(Exception):
    """The work or the time is used up, or the user has interrupted."""


@dataclass
class _Counter:
    ticks: int = 0


class Meter:
    """Meters within one another share a counter, and each limit is a reading of that counter.

    `Meter(seconds, work)` is the root of a call. With a `parent` it is a call inside another, as in a sweep.
    """

    def __init__(self, seconds: float | None = None, work: float | None = None, parent: Meter | None = None) -> None:
        self.start = time.monotonic()
        self.deadline = math.inf if seconds is None else self.start + seconds
        self.reserve = 0.0  # this meter and those within it stop once `progress` reaches 1 - reserve
        self._counter: _Counter = parent._counter if parent else _Counter()
        self._interrupt: threading.Event = parent._interrupt if parent else threading.Event()
        self._parent = parent
        self._root = self
        self._cancelled = False
        self._first = self._counter.ticks
        self._last = self._first + _ticks(work)
        self._allowance: float = parent._allowance if parent else math.inf  # the reading at which its turn ends

    def within(self, work: float | None = None) -> Meter:
        """A meter that stops after this much work, when it is cancelled, or with this one."""
        child = Meter(parent=self)
        child._root = self._root
        child._allowance = min(self._allowance, child._first + _ticks(work))
        return child

    def fork(self, work: float | None = None) -> Meter:
        """Like `within`, for another thread. It counts on its own, and the caller charges `fork.spent` afterwards."""
        child = self.within(work)
        child._counter = copy.copy(self._counter)
        return child

    def part(self, share: float) -> Meter:
        """A call inside this one, which may use this share of the work and of the time that are left."""
        return Meter(share * self.seconds_left, share * self.remaining, self)

    def overtime(self) -> Meter:
        """For work that cannot pause. It ignores allowances, and obeys the call's limits, reserves and `cancel`."""
        child = self.within()
        child._allowance = math.inf
        return child

    def grace(self, work: float) -> Meter:
        """A little more work, to tidy up after this meter has stopped for whatever reason."""
        child = Meter(max(self._root.seconds_left, work), work, self)
        child._parent = None
        child._interrupt = threading.Event()
        return child

    def charge(self, work: float) -> None:
        self._counter.ticks += math.ceil(work * _TICKS)

    def charge_cells(self, cells: float) -> None:
        """One NumPy pass over this many cells."""
        self.charge(_PASS + _CELL * cells)

    def cancel(self) -> None:
        """Stop this meter and those within it."""
        self._cancelled = True

    def interrupt(self) -> None:
        """Stop the whole call. A signal handler or another thread may call this."""
        self._interrupt.set()

    def check(self) -> None:
        if not self.remaining:
            raise Stopped

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def spent(self) -> float:
        """The work since this meter was made."""
        return (self._counter.ticks - self._first) / _TICKS

    @property
    def remaining(self) -> float:
        """The work that is left. The wall clock affects it only by making it 0."""
        if not self.seconds_left:
            return 0.0
        return max(min(self._allowance, self._work_limit()) - self._counter.ticks, 0) / _TICKS

    @property
    def progress(self) -> float:
        """The larger of the used shares of the call's work limit and time limit."""
        root = self._root
        work = _share(self._counter.ticks - root._first, root._last - root._first)
        return max(work, _share(root.elapsed, root.deadline - root.start))

    @property
    def elapsed(self) -> float:
        """Wall seconds, for the log."""
        return time.monotonic() - self.start

    @property
    def seconds_left(self) -> float:
        """Wall seconds, for a solver's time limit. It is 0 once the meter is cancelled or interrupted."""
        return 0.0 if self._interrupt.is_set() else max(self._time_limit() - time.monotonic(), 0.0)

    def _work_limit(self) -> float:
        root = self._root
        own = _short_of(root._first, root._last, self.reserve) if self.reserve else self._last
        return min(own, self._parent._work_limit()) if self._parent else own

    def _time_limit(self) -> float:
        if self._cancelled:
            return -math.inf
        root = self._root
        own = _short_of(root.start, root.deadline, self.reserve) if self.reserve else self.deadline
        return min(own, self._parent._time_limit()) if self._parent else own


def _ticks(work: float | None) -> float:
    return math.inf if work is None or work * _TICKS == math.inf else math.ceil(work * _TICKS)


def _share(used: float, limit: float) -> float:
    return min(used / limit, 1.0) if limit else 1.0


def _short_of(first: float, last: float, share: float) -> float:
    """The point that leaves this share of the way from `first` to `last`."""
    return last if last == math.inf else last - share * (last - first)
