"""The unit commitment example, against its extensive form and a dispatch by merit order."""

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import extensive_form
from pyomo_lagdual.examples import unit_commitment as example


def test_two_hours_agree_with_the_extensive_form():
    whole = extensive_form(example.robust_model(hours=2))
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(whole))
    robust = pyo.SolverFactory("lagdual").solve(example.robust_model(hours=2), _route="policy").robust
    assert robust.objective == pytest.approx(pyo.value(whole.objective), rel=2e-4)


def test_the_printed_worst_day_is_that_of_the_printed_schedule(capsys):
    """Ramping does not bind on that day, so each hour's worst case follows from the merit order."""
    example.main()
    printed = {line[:12].strip(): line[13:] for line in capsys.readouterr().out.splitlines()}
    total = 0.0
    for g, (*_, running, starting) in example.UNITS.items():
        total += running * printed[g].count("#") + starting * (".#"[g == "coal"] + printed[g]).count(".#")
    for t, load in enumerate(example.LOAD):
        wind = sorted(farm[t // 6] for farm in example.FARMS.values())
        rise = sorted([example.LOAD_ERROR * load, *(example.WIND_ERROR * each for each in wind)])[-2:]
        units = [unit for g, unit in example.UNITS.items() if printed[g][t] == "#"]
        left = load - sum(wind) + sum(rise) - sum(unit[0] for unit in units)
        for least, most, _, _, fuel, *_ in units:
            more = min(max(left, 0), most - least)
            total, left = total + fuel * (least + more), left - more
        total += example.LOST_LOAD * max(left, 0)
    assert float(printed["worst day"].split(", ")[0].strip("$").replace(",", "")) == pytest.approx(total, rel=1e-4)
