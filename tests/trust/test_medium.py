"""A quick slice of `python -m tests.trust --medium`."""

import pytest

from tests.trust import medium


@pytest.mark.parametrize("seed", [*range(18, 24), 342, 343, pytest.param(741, marks=pytest.mark.slow)])
def test_medium_models_agree_with_scenario_generation(seed):
    assert medium.run(seed)[0] in ("optimal", "infeasible")
