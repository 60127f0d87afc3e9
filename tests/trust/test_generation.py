"""The oracle for medium models agrees with the extensive form, and their comparison can fail."""

from dataclasses import replace

import pytest

from tests.trust import __main__ as command
from tests.trust import medium, medium_families, truth
from tests.trust.generation import Generation


@pytest.mark.parametrize("family", medium_families.FAMILIES)
def test_scenario_generation_agrees_with_the_extensive_form(family):
    sketch = replace(medium_families.draw(1, family)[1], budget=1, weight=0.25)
    assert Generation(sketch).optimum() == pytest.approx(truth.optimum(sketch), rel=1e-6)


def test_a_solve_that_overlooks_scenarios_is_counted_as_wrong(monkeypatch, capsys):
    written = medium.Written
    monkeypatch.setattr(medium, "Written", lambda sketch, style: written(replace(sketch, budget=1), style))
    assert command.main(["1", "--medium", "--first", "16", "--family", "facility"]) == 1
    assert "1  wrong 16" in capsys.readouterr().out


def test_a_stall_is_counted_apart(monkeypatch, capsys):
    monkeypatch.setattr(medium, "SECONDS", 1e-6)
    assert command.main(["1", "--medium", "--first", "16", "--family", "facility"]) == 1
    assert "0  wrong\n      0  crashed\n      1  stalled 16" in capsys.readouterr().out
