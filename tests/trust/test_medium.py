"""A quick slice of `python -m tests.trust --medium`."""

import pytest

from tests.trust import medium


@pytest.mark.parametrize("seed", [3, 4, 6, 7, *range(16, 24), 47])
def test_medium_models_agree_with_scenario_generation(seed):
    assert medium.run(seed)[0] in ("optimal", "infeasible")
