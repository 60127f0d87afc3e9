"""A quick slice of `python -m tests.trust --medium`."""

import pytest

from tests.trust import medium


@pytest.mark.parametrize("seed", [*range(18, 24), 342, 343, pytest.param(741, marks=pytest.mark.slow)])
def test_medium_models_agree_with_scenario_generation(seed):
    assert medium.run(seed)[0] in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", [8137, 8181, 8297, 8381])
def test_roundoff_in_an_equation_is_not_taken_for_the_definition_of_a_cost_var(seed):
    ending, taken = medium.run(seed)
    assert ending == "optimal" and "change: roundoff" in taken and "presolve: cost Vars" not in taken
