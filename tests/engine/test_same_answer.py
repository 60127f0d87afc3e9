"""The same call gives the same answer, however fast the machine is and whichever thread ends first."""

import ast
import logging
import random
import time
from logging.handlers import BufferingHandler
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_lagdual
from benchmarks.families import FAMILIES
from benchmarks.models import build
from pyomo_lagdual.backends import highs_run
from pyomo_lagdual.core import lanes
from pyomo_lagdual.masters import restricted

PACKAGE = Path(pyomo_lagdual.__file__).parent
# The deadline, the time stamp, the interval between checkpoints, and what watches a solver or a worker for those.
MAY_READ_THE_TIME = {
    *("core/meter.py", "api/checkpoint.py", "plugins/solver.py"),
    *("backends/highs_run.py", "oracles/tasks.py", "oracles/tickets.py"),
}
ALGORITHMS = "structure", "formulations", "presolve", "oracles", "separation", "masters"
QUICK = "supply_chain", "lot_sizing", "stock"


def test_only_the_edges_import_a_clock():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        name = path.relative_to(PACKAGE).as_posix()
        assert name in MAY_READ_THE_TIME or not imported & {"time", "datetime", "timeit"}, name


def test_no_algorithm_reads_the_meters_seconds():
    for path in [path for folder in ALGORITHMS for path in (PACKAGE / folder).rglob("*.py")]:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        name = path.relative_to(PACKAGE).as_posix()
        assert name in MAY_READ_THE_TIME or not read & {"elapsed", "seconds_left", "deadline"}, name


def run(instance, data, **options):
    """All that a solve shows, but for its seconds."""
    try:
        model = build(instance, data)
    except ImportError as error:
        pytest.skip(f"needs the extra for benchmarks: {error}")
    logger, handler = logging.getLogger("pyomo_lagdual.trace"), BufferingHandler(10**9)
    level, logger.propagate = logger.level, False
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        results = pyo.SolverFactory("lagdual").solve(model, **options)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True
    robust = results.robust
    return {
        "bounds": (results.problem.lower_bound, results.problem.upper_bound),
        "values": [var.value for var in model.component_data_objects(pyo.Var)],
        "proof": robust.proof,
        "work": robust.work,
        "history": [(step.lower_bound, step.upper_bound, step.scenarios, step.work) for step in robust.history],
        "trace": [record.getMessage() for record in handler.buffer],
    }


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "family", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in FAMILIES]
)
def test_a_solver_that_sleeps_at_random_changes_nothing(family, threads, monkeypatch, request):
    instance = FAMILIES[family][0][0]
    data = request.getfixturevalue("data_folder") if family in ("facility", "network") else None
    options = {"threads": threads, "work_limit": 1.5, "_forced": {"concurrent", "early-proofs"}}
    monkeypatch.setattr(lanes, "_PYTHON_SHARE", 1e-12)  # these small LPs would otherwise stay in one lane
    monkeypatch.setattr(restricted, "_LONG", 0.0)  # and these small masters on one thread
    first = run(instance, data, **options)

    def sleepy(*arguments, original=highs_run.run_alone, **keywords):
        time.sleep(0.005 * (random.random() < 0.1))
        return original(*arguments, **keywords)

    monkeypatch.setattr(highs_run, "run_alone", sleepy)
    monkeypatch.setattr("pyomo_lagdual.backends.highs.run_alone", sleepy)
    assert run(instance, data, **options) == first
