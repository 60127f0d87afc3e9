"""The task runner's promises, on tasks that only wait for their meter or for each other."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import pytest

from pyomo_lagdual import sweep
from pyomo_lagdual.core.meter import Meter, Stopped
from pyomo_lagdual.oracles import tasks
from pyomo_lagdual.oracles.tasks import run_tasks
from pyomo_lagdual.oracles.tickets import Arrived
from tests.plugins.models import plants

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def square(item, meter):
    return item * item


def process(item, meter):
    return os.getpid()


def endless(item, meter):
    """A task that is given a path leaves that file, and then runs until its meter stops."""
    if item is not None:
        item.touch()
        while meter.remaining:
            time.sleep(0.01)
        raise Stopped


def forked(workers=1):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))


def when_there(path, action):
    def watch():
        while not path.exists():
            time.sleep(0.01)
        action()

    threading.Thread(target=watch, daemon=True).start()


class Idle(Executor):
    def submit(self, *arguments):
        return Future()


def test_one_thread_works_in_order_and_only_on_demand():
    seen = []
    results = run_tasks(lambda item, meter: seen.append(threading.get_ident()) or item, "abc", Meter())
    assert [next(results), next(results)] == [(0, "a"), (1, "b")]
    assert seen == [threading.get_ident()] * 2


def test_threads_work_side_by_side_and_an_error_reaches_the_caller():
    barrier = threading.Barrier(3, timeout=60)
    assert {turn for _, turn in run_tasks(lambda item, meter: barrier.wait(), range(6), Meter(), 3)} == {0, 1, 2}
    with pytest.raises(TypeError):
        list(run_tasks(square, [1, None, 2], Meter(), 2))


def test_closed_and_idle_executors_lead_to_local_work(monkeypatch):
    monkeypatch.setattr(tasks, "PATIENCE", 0.0)
    with ThreadPoolExecutor(1) as closed:
        pass
    for executor in closed, Idle():
        assert sorted(run_tasks(square, [3, 4, 5], Meter(), executor=executor)) == [(0, 9), (1, 16), (2, 25)]


@forks
def test_a_working_pool_does_all_the_work_and_a_fault_shows_here(monkeypatch):
    monkeypatch.setattr(tasks, "PATIENCE", 60.0)
    with forked() as pool:
        assert os.getpid() not in dict(run_tasks(process, range(4), Meter(), executor=pool)).values()
        with pytest.raises(TypeError):
            list(run_tasks(square, [None], Meter(), executor=pool))


@pytest.mark.parametrize("kind", ["threads", "thread pool", pytest.param("process pool", marks=forks)])
@pytest.mark.parametrize("ending", ["interrupt", "cancel", "close"])
def test_no_task_runs_on(kind, ending, tmp_path):
    meter, started = Meter(120), tmp_path / "started"
    with forked(2) if kind == "process pool" else ThreadPoolExecutor(2) as pool:
        results = run_tasks(endless, [None, *[started] * 6], meter, 2, None if kind == "threads" else pool)
        with closing(results):
            assert next(results) == (0, None)
            if ending == "close":
                while not started.exists():
                    time.sleep(0.01)
            else:
                when_there(started, getattr(meter, ending))
                with pytest.raises(Stopped):
                    next(results)
        assert pool.submit(abs, -1).result(60) == 1
    assert not [thread for thread in threading.enumerate() if thread.name == "lagdual task"]


def dawdle(item, meter):
    """The first items end last."""
    time.sleep(0.03 * (3 - item))
    left = meter.remaining
    meter.charge(item + 1)
    return left


@pytest.mark.parametrize("kind", ["threads", "thread pool", pytest.param("process pool", marks=forks)])
def test_results_and_work_arrive_in_order_until_the_work_is_used_up(kind):
    meter, seen = Meter(work=3), []
    with forked(2) if kind == "process pool" else ThreadPoolExecutor(2) as pool, pytest.raises(Stopped):
        for position, left in run_tasks(dawdle, range(4), meter, 4, None if kind == "threads" else pool):
            seen.append((position, left, meter.spent))
    assert seen == [(0, 3, 1), (1, 3, 3)]


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)


@forks
def test_a_pool_that_is_busy_with_other_work_is_helped(monkeypatch, tmp_path):
    monkeypatch.setattr(tasks, "PATIENCE", 0.0)
    with forked() as pool:
        pool.submit(wait_for, tmp_path / "go")
        try:
            assert list(run_tasks(square, [3, 4], Meter(60), executor=pool)) == [(0, 9), (1, 16)]
        finally:
            (tmp_path / "go").touch()


def test_a_worker_on_another_machine_keeps_the_deadline():
    elsewhere = "/absent/lease", ("elsewhere", 0, 0)
    meter = Arrived(time.time() + 100, 5.0, 2.0, *elsewhere).meter
    assert (meter.seconds_left > 50, meter.remaining, meter.overtime().remaining) == (True, 2, 5)
    assert not Arrived(time.time() - 1, 5.0, 2.0, *elsewhere).meter.remaining


def test_it_works_in_a_thread_that_outlives_the_main_one():
    script = """
import threading
from pyomo_lagdual.core.meter import Meter
from pyomo_lagdual.oracles.tasks import run_tasks
from tests.plugins.models import plants, solve
def late():
    threading.main_thread().join()
    print(sorted(run_tasks(lambda item, meter: -item, [1, 2], Meter(), 2)))
    print(solve(plants(), algorithm='ccg', threads=2).robust.objective)
threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout.splitlines() == ["[(0, -1), (1, -2)]", "9.0"], done.stderr


def hears_ctrl_c():
    try:
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.2)
    except KeyboardInterrupt:
        return True
    return False


@forks
def test_a_worker_that_was_forked_during_a_call_keeps_its_own_ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with forked() as pool:
            m = plants()
            sweep(m, m.budget, [1], executor=pool)
            assert pool.submit(hears_ctrl_c).result(60)
    finally:
        signal.signal(signal.SIGINT, previous)
