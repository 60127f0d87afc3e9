"""The one task runner: for the parts of a proof, the values of a sweep, and scenarios for an executor.

Each task counts its work on a fork of the caller's meter. Results and work reach the caller in the order of the
tasks, so nothing depends on which of them ends first.
"""

from __future__ import annotations

import os
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ..backends.driver import POLL
from ..core.meter import Meter, Stopped
from ..core.trace import trace
from .tickets import Arrived, Ticket

Item = TypeVar("Item")
Result = TypeVar("Result")

GRACE = 0.5  # seconds for other processes to answer once the time is up
PATIENCE = 2.0  # seconds without an answer from an executor, after which this process works on its tasks too

_silent: weakref.WeakSet[Executor] = weakref.WeakSet()  # those that have used up their patience


def run_tasks(
    function: Callable[[Item, Meter], Result],
    items: Iterable[Item],
    meter: Meter,
    threads: int = 1,
    executor: Executor | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Calls `function(item, meter)` for each item, and yields (position, result) in order.

    With one thread and no executor they run on demand, in the caller's thread. For an executor the function and the
    items must pickle. What it refuses, loses or leaves waiting runs here, on `threads` threads, so a task may run twice
    and an error is raised only once it has shown here. It raises Stopped if a task is left without a result. When
    the time is up, it first yields what the running tasks still return.

    A caller that may leave early wraps this in `contextlib.closing`, which stops the meters of the remaining tasks.
    """
    if executor is None and threads <= 1:
        for position, item in enumerate(items):
            meter.check()
            yield position, function(item, meter)
        return
    meter.check()
    items = list(items)
    with closing(_Batch(function, items, meter, max(threads, 1))) as batch:
        batch.start(executor)
        for position in range(len(items)):
            if not meter.remaining or (outcome := batch.await_outcome(position)) is None:
                break
            meter.charge(outcome.work)
            yield position, outcome.result()
        else:
            return
        last = [] if meter.seconds_left else batch.last_outcomes()
        for late, outcome in last:
            meter.charge(outcome.work)
            yield late, outcome.result()
        if position + len(last) < len(items):
            raise Stopped


class _TaskOutcome(NamedTuple):
    value: Any
    error: BaseException | None
    work: float

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class _Batch:
    """A task has a future in the executor, one on a thread here, or both. Either gives the same outcome."""

    def __init__(self, function: Callable[[Any, Meter], Any], items: Sequence[Any], meter: Meter, threads: int) -> None:
        self.here: dict[int, Future[_TaskOutcome]] = {}
        self._there: dict[int, Future[_TaskOutcome]] = {}
        self._function = function
        self._items = items
        self._meter = meter.fork()  # its count stands still, so each task has the same work left whenever it starts
        self._turns = [self._meter.within() for _ in items]
        self._threads = _Threads(threads)
        self._executor: Executor | None = None
        self._lease: str | None = None
        self._heard = time.monotonic()

    def start(self, executor: Executor | None = None) -> None:
        if executor is None:
            for position in range(len(self._items)):
                self._start_here(position)
            return
        self._executor = executor
        self._lease = tempfile.mkdtemp(prefix="lagdual-")
        for position, item in enumerate(self._items):
            if not self._meter.seconds_left:
                break
            ticket = Ticket(self._turns[position].fork(), self._lease)
            try:
                self._there[position] = executor.submit(_run_there, self._function, item, ticket)
            except Exception:  # each kind of executor has its own way to say that it is closed or broken
                self._start_here(position)
            else:
                self._there[position].add_done_callback(self._hear)
        self._heard = time.monotonic()

    def await_outcome(self, position: int) -> _TaskOutcome | None:
        """None once the time is up."""
        while self._meter.seconds_left:
            futures = [side[position] for side in (self._there, self.here) if position in side]
            if done := next(filter(_succeeded, futures), None):
                if not self._meter.seconds_left:
                    break  # it may have ended for that very reason
                self._turns[position].cancel()  # it may be running in both places
                for side in self._there, self.here:
                    side.pop(position, done).cancel()
                return done.result()
            awaited = [position, *self._take_back()] if self._executor else [position]
            pending = [
                side[i] for side in (self._there, self.here) for i in awaited if i in side and not side[i].done()
            ]
            wait(pending, POLL, FIRST_COMPLETED)
        return None

    def last_outcomes(self) -> list[tuple[int, _TaskOutcome]]:
        """A task may answer its meter with what it has, such as the best plan so far."""
        self.close()
        wait([future for future in self._there.values() if not future.done()], GRACE)
        futures = [*self._there.items(), *self.here.items()]
        found = {position: future.result() for position, future in futures if _succeeded(future)}
        return [(position, found[position]) for position in sorted(found) if found[position].error is None]

    def close(self) -> None:
        self._meter.cancel()
        if self._lease is not None:
            with suppress(OSError):
                os.rmdir(self._lease)
        running = [future for future in self._there.values() if not future.cancel()]
        if isinstance(self._executor, ThreadPoolExecutor):  # its tasks may share objects with the caller
            wait(running)
        self._threads.close()

    def _start_here(self, position: int) -> None:
        if self._executor:
            trace("task taken back")
        meter = self._turns[position].fork()
        future = self._threads.submit(lambda: _run(self._function, self._items[position], meter, BaseException))
        self.here[position] = future
        if twin := self._there.get(position):
            future.add_done_callback(lambda _: twin.cancel())

    def _take_back(self) -> list[int]:
        """Starts here what the executor has lost or leaves waiting, and gives the tasks that are under way here.

        Only a thread pool knows whether a worker has a task. So the others keep theirs, and we race them.
        """
        assert self._executor is not None
        for position, future in self._there.items():
            if position not in self.here and future.done() and not _succeeded(future):
                self._start_here(position)
        busy = [position for position, future in self.here.items() if not future.done()]
        waiting = [i for i, future in self._there.items() if i not in self.here and not future.done()]
        silent = self._executor in _silent or time.monotonic() - self._heard >= PATIENCE
        working = isinstance(self._executor, ThreadPoolExecutor) and any(self._there[i].running() for i in waiting)
        if silent and waiting and not working and len(busy) < self._threads.most:
            _silent.add(self._executor)
            self._start_here(waiting[-1])  # the executor begins at the other end
            busy.append(waiting[-1])
        return busy

    def _hear(self, future: Future[_TaskOutcome]) -> None:
        if self._executor and _succeeded(future):
            self._heard = time.monotonic()
            _silent.discard(self._executor)


class _Threads:
    """A pool of threads. Python's own refuses work once the main thread has ended."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._calls: SimpleQueue[tuple[Future[_TaskOutcome], Callable[[], _TaskOutcome]] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def submit(self, call: Callable[[], _TaskOutcome]) -> Future[_TaskOutcome]:
        future: Future[_TaskOutcome] = Future()
        self._calls.put((future, call))
        if len(self._threads) < self.most:
            thread = threading.Thread(target=self._work, name="lagdual task", daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def close(self) -> None:
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads:
            thread.join()

    def _work(self) -> None:
        for future, call in iter(self._calls.get, None):
            if future.set_running_or_notify_cancel():
                future.set_result(call())


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


def _run(
    function: Callable[[Item, Meter], Result], item: Item, meter: Meter, kept: type[BaseException]
) -> _TaskOutcome:
    """An error of the kind `kept` is part of the outcome, and is raised again in the caller's thread."""
    try:
        meter.check()
        return _TaskOutcome(function(item, meter), None, meter.spent)
    except kept as error:
        return _TaskOutcome(None, error, meter.spent)


def _run_there(function: Callable[[Item, Meter], Result], item: Item, ticket: Ticket | Arrived) -> _TaskOutcome:
    meter = ticket.meter
    outcome = _run(function, item, meter, Stopped)
    if outcome.error is not None and not meter.seconds_left:
        raise outcome.error  # that machine's clock may be ahead of the caller's
    return outcome
