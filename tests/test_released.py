"""What release 0.1.0 (commit 5e60049) offered and saved keeps working. It made the files in fixtures/released."""

import json
import pickle
import re
from itertools import product
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import evaluate, extensive_form, plot_bounds, sweep
from tests.plugins.models import solve

RELEASED = Path(__file__).parent / "fixtures" / "released"
EXTRAS = {"dask", "distributed", "matplotlib", "pandas"}


def opened(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def cost(hardened, out, hot, reserve):
    """The pickled model, which has every kind of mark.

    Coal gives up to 80 MW at 2, and gas 30 to 50 MW at 4, unless they are out. Hardening either costs 350. Shedding
    costs 20. A reserve of up to 10 MW is bought ahead, at 5. The demand is 100, or 120 when `mild` leaves 1.
    """
    coal, gas = (unit in hardened or unit not in out for unit in ("coal", "gas"))
    need, total = 100 + 20 * hot - reserve - 30 * gas, 350 * len(hardened) + 5 * reserve + 120 * gas
    for room, price in (80 * coal, 2), (20 * gas, 4), (need, 20):
        total, need = total + price * min(room, need), need - min(room, need)
    return total


def optimum(budget):
    subsets = [(), ("coal",), ("gas",), ("coal", "gas")]
    scenarios = [(out, hot) for out, hot in product(subsets, (0, 1)) if len(out) <= budget]
    return min(max(cost(h, *s, reserve) for s in scenarios) for h, reserve in product(subsets, range(11)))


@pytest.mark.parametrize("page", sorted(RELEASED.glob("*.txt")), ids=lambda page: page.stem)
def test_the_code_of_its_docs_runs(page, tmp_path, monkeypatch):
    """The blocks of a page share their names, and assert their own results."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for number, block in enumerate(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M), 1):
        try:
            exec(compile(block, f"{page.name}, block {number}", "exec"), names)
        except ModuleNotFoundError as error:
            if error.name.split(".")[0] not in EXTRAS:
                raise
            pytest.skip(f"the rest of the page needs {error.name}")
    assert "pyo" in names or "solver" in names


def test_its_pickled_model_keeps_every_mark():
    m = opened("model")
    assert solve(m.clone()).robust.objective == pytest.approx(optimum(1))
    records = sweep(m, m.budget, [0, 2])
    assert [record.objective for record in records] == pytest.approx([optimum(0), optimum(2)])
    plain = extensive_form(m)
    pyo.SolverFactory("highs").solve(plain)
    assert pyo.value(plain.objective) == pytest.approx(optimum(1))
    m.harden.set_values({"coal": 1, "gas": 0})
    m.later.reserve.value = 4
    assert evaluate(m).objective == pytest.approx(cost(["coal"], ["gas"], 1, 4))


def test_its_pickled_result_can_be_read_shown_and_used():
    m, robust = opened("model"), opened("robust")
    assert (robust.objective, robust.certified, robust.proof) == (pytest.approx(optimum(1)), True, "indicator:gdp")
    assert robust.worst_case == {"mild": 0, "out[coal]": 0, "out[gas]": 0} and robust.worst_case[m.mild] == 0
    assert [record.lower_bound for record in robust.history] == [260, 610, 960, 1020]
    assert re.search(r"Worst case +mild\n", str(robust)) and "1020" in robust._repr_html_()
    assert pickle.loads(pickle.dumps(robust)).scenarios[1].occurring == ["mild", "out[coal]"]
    data = json.loads(json.dumps(robust.to_dict()))
    assert (data["worst_case"], data["plan"]) == ({"mild": 0}, None)
    assert solve(m, scenarios=robust.scenarios).robust.objective == pytest.approx(robust.objective)
    assert evaluate(m, scenario=robust.worst_case).objective == pytest.approx(robust.objective)
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert list(plot_bounds(robust, axes).lines[1].get_ydata()) == [260, 610, 960, 1020]
