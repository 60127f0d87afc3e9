"""Several threads on one search, with the same result in every run.

Python runs one thread at a time anyway. So the *lanes* of a search pass a baton round in a fixed order, and only its
holder runs. It hands the baton on when it calls a solver, and takes it back in its turn. The solvers then work at the
same time, while the lanes share pools, queues and the meter without a race. The timing changes nothing.

Whatever a lane has read from shared objects may be out of date after a call of `apart`.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from queue import SimpleQueue
from typing import Generic, TypeVar

from .meter import Meter, Stopped
from .trace import held_back, trace

Value = TypeVar("Value")

_PYTHON_SHARE = 1.2e-3  # work in a solver that lets one more lane do its Python meanwhile

_place: ContextVar[tuple[_Ring, int] | None] = ContextVar("place", default=None)


def lanes_for(work: float, threads: int) -> int:
    """How many lanes pay, if a call of `apart` takes this much work."""
    return min(threads, 1 + int(work / _PYTHON_SHARE))


def in_lanes(step: Callable[[], bool], count: int) -> None:
    """Calls `step` in that many lanes, until it returns False, for nothing to do, while no other step is under way.

    After an error no step begins, and the first is raised once the others have ended.
    A call from inside a lane takes all its steps in that lane.
    """
    if count > 1 and _place.get() is None:
        trace("lanes")
        return _Ring(step, count).run()
    while step():
        pass
    return None


def apart(function: Callable[[Meter], Value], meter: Meter) -> Value:
    """`function(meter)`, while the other lanes go on. It may touch only what belongs to this lane."""
    place = _place.get()
    if place is None or len(place[0].order) == 1:
        return function(meter)
    ring, lane = place
    fork = meter.fork()
    records: list[str] = []
    ring.hand_on()
    try:
        with held_back(records):
            return function(fork)
    finally:
        ring.await_turn(lane)
        meter.charge(fork.spent)
        for record in records:
            trace(record)


def is_alone() -> bool:
    """Whether no other lane can run, so that the caller may use what only one can use at a time."""
    return _place.get() is None


class PerLane(Generic[Value]):
    """One object for each lane, such as a solver's session, built on first use. Outside lanes, that of the first."""

    def __init__(self, build: Callable[[], Value]) -> None:
        self._build = build
        self._built: dict[int, Value] = {}

    @property
    def own(self) -> Value:
        lane = place[1] if (place := _place.get()) else 0
        if lane not in self._built:
            self._built[lane] = self._build()
        return self._built[lane]


class _Ring:
    """Lane 0 is the caller's thread. The others start when they first get the baton."""

    def __init__(self, step: Callable[[], bool], count: int) -> None:
        self.order = deque(range(count))  # the lanes that have not ended; first the holder of the baton
        self._step = step
        self._batons: list[SimpleQueue[None]] = [SimpleQueue() for _ in range(count)]
        self._begun = {0}
        self._threads: list[threading.Thread] = []
        self._context = copy_context()
        self._busy = 0  # steps under way
        self._errors: list[BaseException] = []

    def run(self) -> None:
        self._context.copy().run(self._work, 0)
        for thread in self._threads:  # a thread is listed before the one that started it ends
            thread.join()
        if self._errors:
            raise min(self._errors, key=lambda error: isinstance(error, Stopped))  # callers pass over that one

    def hand_on(self) -> None:
        self.order.rotate(-1)
        self._wake(self.order[0])

    def await_turn(self, lane: int) -> None:
        while True:
            try:
                return self._batons[lane].get()
            except BaseException as error:  # from a signal handler; to go on without the baton would be a race
                self._errors.append(error)

    def _wake(self, lane: int) -> None:
        if lane in self._begun:
            return self._batons[lane].put(None)
        self._begun.add(lane)
        thread = threading.Thread(target=self._context.copy().run, args=(self._work, lane), name="lagdual-lane")
        try:
            thread.start()
        except RuntimeError as error:  # the system allows no more threads
            self._errors.append(error)
            return self._leave(lane)
        return self._threads.append(thread)

    def _leave(self, lane: int) -> None:
        """Lanes that have not begun by now are not needed."""
        self.order = deque(other for other in self.order if other != lane and other in self._begun)
        if self.order:
            self._wake(self.order[0])

    def _work(self, lane: int) -> None:
        _place.set((self, lane))
        while not self._errors:
            if self._stepped():
                continue
            if not self._busy:
                break
            self.hand_on()  # a step that is under way may leave more to do
            self.await_turn(lane)
        self._leave(lane)

    def _stepped(self) -> bool:
        self._busy += 1
        try:
            return self._step()
        except BaseException as error:
            self._errors.append(error)
            return False
        finally:
            self._busy -= 1
