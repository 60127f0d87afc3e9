"""Lanes overlap their solver calls, and take their turns in an order that no timing changes."""

import random
import signal
import threading
import time

import pytest

from pyomo_lagdual.core.lanes import PerLane, apart, in_lanes, is_alone, lanes_for
from pyomo_lagdual.core.meter import Meter, Stopped
from tests.trust import paths


def search(count, fail_at=None):
    """A binary tree of 31 nodes, each of which costs its number. Returns the nodes in the order of their ends."""
    meter, waiting, ended = Meter(), [1], []

    def solve(node, fork):
        time.sleep(random.random() / 500)
        fork.charge(node)
        if node == fail_at:
            raise ValueError(node)

    def step():
        if not waiting:
            return False
        node = waiting.pop()
        apart(lambda fork: solve(node, fork), meter)
        ended.append((node, meter.spent))
        waiting.extend([2 * node, 2 * node + 1] if node < 16 else [])
        return True

    in_lanes(step, count)
    return ended


@pytest.mark.parametrize("count", [1, 2, 5])
def test_every_node_is_done_once_in_the_same_order_and_all_work_is_charged(count):
    ended = search(count)
    assert sorted(node for node, _ in ended) == list(range(1, 32))
    assert ended[-1][1] == 31 * 32 / 2
    assert all(search(count) == ended for _ in range(3))


def test_the_calls_overlap_and_each_lane_has_its_own_object():
    meeting, own, seen, left = threading.Barrier(3), PerLane(object), set(), [1, 2, 3]

    def step():
        if not left:
            return False
        left.pop()
        assert not is_alone()
        seen.add(own.own)
        apart(lambda _: meeting.wait(timeout=30), Meter())
        return True

    with paths.watching() as taken:
        in_lanes(step, 3)
    assert len(seen) == 3 and own.own in seen and is_alone() and "lanes" in taken


@pytest.mark.parametrize("node", [1, 2, 3, 7, 20])
def test_an_error_in_any_lane_reaches_the_caller_and_leaves_no_thread(node):
    with pytest.raises(ValueError, match=str(node)):
        search(3, fail_at=node)
    assert not [thread for thread in threading.enumerate() if thread.name == "lagdual-lane"]


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_an_exception_from_a_signal_handler_waits_for_the_baton():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread handles signals")
    done = []

    def step():
        if threading.current_thread() is threading.main_thread():
            apart(lambda _: None, Meter())
        else:
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.1)
        done.append(threading.current_thread().name)
        return True

    with pytest.raises(KeyboardInterrupt):
        in_lanes(step, 2)
    assert done == ["lagdual-lane", threading.main_thread().name]


@pytest.mark.parametrize("allowed", [0, 1, 2])
def test_a_thread_that_cannot_start_is_an_error_and_no_deadlock(allowed, monkeypatch):
    start, started = threading.Thread.start, []

    def limited(thread):
        if len(started) == allowed:
            raise RuntimeError("can't start new thread")
        started.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)
    with pytest.raises(RuntimeError, match="can't start"):
        search(4)


def test_the_end_of_the_work_hides_no_other_error():
    errors = [MemoryError(), Stopped()]

    def step():
        error = errors.pop()
        apart(lambda _: None, Meter())
        raise error

    with pytest.raises(MemoryError):
        in_lanes(step, 2)


def test_quick_solves_stay_in_one_lane():
    assert [lanes_for(work, 8) for work in (1e-4, 2e-3, 1.0)] == [1, 2, 8]
