import json
import subprocess
import sys
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
PYOMO = "from pyomo.scripting.pyomo_main import main_console_script as main; raise SystemExit(main())"


def test_pyomo_solve_takes_options_and_writes_the_values(tmp_path):
    options = "--solver-options=algorithm=benders rel_gap=1e-6 nominal_weight=0.5 tee=true logfile='the log.txt'"
    arguments = "solve", "--solver=lagdual", options, "--json", FIXTURES / "plants_model.py", FIXTURES / "plants.dat"
    command = [sys.executable, "-B", "-c", PYOMO, *arguments]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120)
    assert "lower bound" in printed and "Function Value: 8.5" in printed
    results = json.loads((tmp_path / "results.json").read_text())
    solution = results["Solution"][1]
    assert results["Solver"][0]["Termination condition"] == "optimal"
    assert solution["Objective"]["cost"]["Value"] == pytest.approx((8 + 9) / 2)
    nonzero = {name: entry["Value"] for name, entry in solution["Variable"].items() if entry["Value"]}
    assert nonzero == pytest.approx({"build[a]": 1, "build[b]": 1, "make[a]": 1})
    assert "benders on highs" in (tmp_path / "the log.txt").read_text()
