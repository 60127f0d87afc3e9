import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lagdual.api import checkpoint
from pyomo_lagdual.api.warm_start import NamedWarmStart, Names
from pyomo_lagdual.core.settings import WarmStart
from tests.plugins.models import plants, solve

ROOT = Path(__file__).parents[2]
FORMAT_1 = ROOT / "tests" / "fixtures" / "checkpoint_format_1.json"


def whole_units(**arguments):
    m = plants(**arguments)
    m.make["c"].domain = pyo.NonNegativeIntegers
    return m


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(FORMAT_1, tmp_path / "run.json"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_is_read(path, calls, encoding):
    path.write_text(FORMAT_1.read_text(), encoding, newline="\r\n")
    assert solve(whole_units(budget=2), checkpoint=path).robust.objective == pytest.approx(16)
    seeds = calls[0]["seeds"]
    assert [scenario.tolist() for scenario in seeds.scenarios] == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    assert [plan.tolist() for plan in seeds.plans] == [[1, 1, 1]]
    assert [response.tolist() for response in seeds.responses] == [[1], [0]]


def test_a_second_call_resumes_whatever_the_names(tmp_path):
    names = ['it\'s "x"', "a], [b", "発電所\n"]
    options = {"algorithm": "ccg", "checkpoint": tmp_path / "run.json"}
    first, second = (solve(plants(budget=2, names=names), **options).robust for _ in range(2))
    assert first.objective == pytest.approx(16) == second.objective
    assert second.iterations < first.iterations
    assert os.listdir(tmp_path) == ["run.json"]


@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [({"budget": 1}, 9), ({"budget": 0}, 4), ({"budget": 1, "names": "cxa"}, 9), ({"budget": 1, "names": "ab"}, 9)],
)
def test_a_file_from_a_changed_model_cannot_change_the_answer(path, arguments, optimum):
    assert solve(plants(**arguments), checkpoint=path).robust.objective == pytest.approx(optimum)


def test_made_up_hints_cannot_change_the_answer(path):
    hints = {"plans": [{"build[a]": 0.5, "build[b]": -9}, {}], "responses": [{"make[c]": -40}, {"make[c]": 0.5}]}
    path.write_text(json.dumps(json.loads(path.read_text()) | hints))
    assert solve(whole_units(budget=2), checkpoint=path).robust.objective == pytest.approx(16)


def changed(**entries):
    return json.dumps(json.loads(FORMAT_1.read_text()) | entries).encode()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged"),
        (FORMAT_1.read_bytes()[:-20], "damaged"),
        (b"\x80\x04\x95pickle", "damaged"),
        (b"[" * 100_000, "damaged"),
        (b'{"thesis": "chapter 1"}', "not a checkpoint"),
        (b"[1, 2]", "not a checkpoint"),
        (changed(version=2), "format 2.*upgrade"),
        (changed(version="1"), "'version'"),
        (changed(scenarios=[[1]]), "'scenarios'"),
        (changed(plans=[{"build[a]": float("nan")}]), "'plans'"),
        (changed(plans=[{"build[a]": 10**400}]), "'plans'"),
        (changed(responses=None), "'responses'"),
        (changed(events=["flood[1]"]), r"another model.*flood\[1\]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used_is_named_and_kept(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=rf"run\.json.*{cause}"):
        solve(plants(), checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("name", [".", "missing/run.json"])
def test_a_path_that_cannot_be_written_is_refused_before_solving(tmp_path, name, calls):
    with pytest.raises(ValueError, match=tmp_path.name):
        solve(plants(), checkpoint=tmp_path / name)
    assert calls == []


def test_a_full_disk_leaves_the_last_file_and_the_solve_goes_on(path, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoint.os, "fsync", full)
    assert solve(plants(), checkpoint=path).robust.objective == pytest.approx(9)
    assert path.read_bytes() == FORMAT_1.read_bytes()
    assert os.listdir(path.parent) == ["run.json"]
    assert caplog.text.count("No space left") == 1


def test_a_solve_that_ends_without_seeds_loses_nothing(path, ending):
    ending(seeds=WarmStart())
    solve(whole_units(budget=2), checkpoint=path)
    saved, before = json.loads(path.read_text()), json.loads(FORMAT_1.read_text())
    assert all(item in saved[key] for key in ("scenarios", "plans", "responses") for item in before[key])


KILLED_WHILE_SAVING = """
import json, os, sys
from pyomo_lagdual.api import checkpoint
from tests.plugins.models import plants, solve

def die_once_there_is_progress(source, target, replace=os.replace):
    if os.path.exists(target) and len(json.load(open(target))["scenarios"]) > 1:
        os._exit(9)
    replace(source, target)

checkpoint.INTERVAL, checkpoint.TIME_SHARE, os.replace = 0, 1e9, die_once_there_is_progress
solve(plants(budget=2), algorithm="ccg", checkpoint=sys.argv[1])
"""


def test_the_same_call_resumes_after_a_kill(tmp_path, calls):
    path = tmp_path / "run.json"
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, path], cwd=ROOT, timeout=120).returncode == 9
    assert solve(plants(budget=2), algorithm="ccg", checkpoint=path).robust.objective == pytest.approx(16)
    assert len(calls[0]["seeds"].scenarios) > 1
    assert os.listdir(tmp_path) == ["run.json"]  # the temporary file of the killed solve has gone


def test_only_its_own_temporary_files_are_removed(path, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(checkpoint.os, "remove", lambda name: None)
        killed.setattr(checkpoint.os, "replace", lambda source, target: None)
        solve(plants(), checkpoint=path)
    left = set(os.listdir(path.parent))
    solve(plants(), checkpoint=path.with_name("[other].json"))
    assert len(left) > 1 and set(os.listdir(path.parent)) == left | {"[other].json"}


@pytest.mark.parametrize("way", ["same", "new", "symbolic link", "hard link"])
def test_the_log_does_not_overwrite_it(path, way):
    log = path.with_name("log")
    if way.endswith("link"):
        (os.symlink if way == "symbolic link" else os.link)(path, log)
    with pytest.raises(ValueError, match="overwrite the checkpoint"):
        solve(plants(), checkpoint=log if way == "new" else path, logfile=path if way == "same" else log)
    assert path.read_bytes() == FORMAT_1.read_bytes()


@pytest.mark.parametrize("size", [1e14, 1e21, 1e300])
def test_a_plan_too_large_for_the_solver_changes_only_the_time(path, size):
    m = plants()
    m.build.domain, m.sold = pyo.NonNegativeReals, pyo.Var(bounds=(1, None))
    m.serve.set_value(sum(m.make.values()) + m.short >= m.sold)
    optimum = solve(m.clone()).robust.objective
    path.write_bytes(changed(plans=[dict.fromkeys(["sold", "build[a]", "build[b]", "build[c]"], size)]))
    assert solve(m, checkpoint=path).robust.objective == pytest.approx(optimum, rel=2e-4)


def test_a_huge_file_is_read_only_as_far_as_the_format_and_the_memory_allow(path, calls):
    path.write_bytes(changed(scenarios=[["out[a]"]] * 20_000, plans=[{}] * 50))
    solve(plants(), checkpoint=path)
    assert (len(calls[0]["seeds"].scenarios), len(calls[0]["seeds"].plans)) == (5000, 10)
    names = [f"down[{i}]" for i in range(100_000)]
    seeds = Names(names, [], []).seeds(NamedWarmStart([[name] for name in names[:5000]]))
    assert seeds.scenarios[-1][0] and sum(scenario.nbytes for scenario in seeds.scenarios) < 10e6


def test_the_newest_scenarios_come_back_last_where_the_engine_looks_for_them():
    names, units = Names(list("abcd"), [], []), list(np.eye(4, dtype=bool))
    saved = names.hints(WarmStart(units[2:])).followed_by(names.hints(WarmStart(units[:3])))
    assert np.array_equal(names.seeds(saved).scenarios, units)
