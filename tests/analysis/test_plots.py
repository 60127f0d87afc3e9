import io
import math

import pyomo.environ as pyo
import pytest

from pyomo_lagdual import plot_bounds, plot_simulation, plot_sweep, simulate, sweep
from tests.plugins.models import plants, solve, with_plan

figure = pytest.importorskip("matplotlib.figure")


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {line.get_label(): (list(line.get_xdata()), list(line.get_ydata())) for line in ax.lines}


def test_bounds_over_time():
    results = solve(plants(budget=2, shortage=None), algorithm="ccg")
    lines = drawn(plot_bounds(results, figure.Figure().subplots()))
    seconds, lower = lines["lower bound"]
    assert seconds == sorted(seconds) and len(seconds) == results.robust.iterations
    assert (lower[-1], lines["upper bound"][1][-1]) == pytest.approx((16, 16), rel=1e-3)
    assert math.isnan(lines["upper bound"][1][0])


def test_a_solve_without_iterations_gives_an_empty_picture():
    assert drawn(plot_bounds(solve(plants(), time_limit=0).robust, figure.Figure().subplots()))["lower bound"] == (
        [],
        [],
    )


def test_cost_against_budget_marks_infeasible_values_and_keeps_names_as_text():
    m = plants(shortage=None)
    budget = m.budget
    m.del_component(budget)
    m.add_component(r"$\oops$", budget)
    ax = plot_sweep(sweep(m, budget, [3, 0, 1, 2]), figure.Figure().subplots())
    lines = drawn(ax)
    assert lines["optimal"] == ([0, 1, 2, 3], pytest.approx([4, 9, 16, math.nan], nan_ok=True))
    assert (lines["infeasible"][0], ax.get_xlabel()) == ([3], budget.name)
    assert lines["its nominal scenario"][1] == pytest.approx([4, 8, 13, math.nan], nan_ok=True)


def test_swept_texts_stay_text():
    m = plants()
    m.label = pyo.Param(initialize="", mutable=True, within=pyo.Any)
    ax = plot_sweep(sweep(m, m.label, ["$5_to_$10", "$10 % to $20 %"]), figure.Figure().subplots())
    assert drawn(ax)["optimal"][1] == pytest.approx([9, 9])
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"\$10 % to \$20 %", r"\$5_to_\$10"]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_chance_of_exceeding_each_cost(sense):
    m = with_plan(plants(shortage=None, sense=sense), "ab")
    report = simulate(m, [[], ["out[a]"], ["out[a]", "out[b]"]], weights=[0.7, 0.2, 0.1])
    ax = plot_simulation(report, figure.Figure().subplots())
    costs, chances = drawn(ax)[f"mean {sense * (0.7 * 8 + 0.2 * 9) / 0.9:.6g}, no response 10%"]
    assert (costs, chances) == (pytest.approx([8 * sense, 9 * sense, 9 * sense]), pytest.approx([1, 0.3, 0.1]))
    for empty in simulate(m, [["out[a]", "out[b]"]]), simulate(m, [[]], time_limit=0):
        assert drawn(plot_simulation(empty, figure.Figure().subplots()))["no response"] == ([], [])
    with pytest.raises(TypeError, match="report of simulate"):
        plot_simulation(solve(m))
