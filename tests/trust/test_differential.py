"""A quick slice of `python -m tests.trust`, and checks that the comparison can fail."""

from dataclasses import replace

import pytest
from hypothesis import HealthCheck, Phase, given, settings, strategies

from pyomo_lagdual.engine.strategy import choose
from pyomo_lagdual.protocols import Result, Separator
from tests.trust import __main__ as command
from tests.trust import families, paths, trials
from tests.trust.checking import check
from tests.trust.writing import Written

# A smaller seed is no simpler a model, so there is nothing to shrink.
QUICK = settings(
    derandomize=True, database=None, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)
SEEDS = strategies.integers(0, 10**6)


@pytest.mark.parametrize("family", families.FAMILIES)
def test_random_models_agree_with_enumeration(family):
    @settings(QUICK, max_examples=30 if family == "mixed" else 5)
    @given(SEEDS)
    def agrees(seed):
        assert trials.run(seed, family=family)[0] in trials.ACCEPTED

    agrees()


def test_a_proof_that_accepts_anything_is_caught():
    class Gullible(Separator):
        name = "gullible"

        def step(self, query, allowance):
            return Result(query.witness, query.bound)

    def strategy(context):
        return replace(choose(context), heuristic=paths.Blind, tiers=[[Gullible]])

    written = Written(replace(families.draw(7, "facilities"), budget=2, set_rows=[]))
    with pytest.raises(AssertionError, match=r"but the optimum is|was certified"):
        check(written, _strategy=strategy, _without={"blocks"})


def test_the_command_resumes_and_fails_if_a_path_is_never_taken(tmp_path, monkeypatch, capsys):
    record, run, seeds = tmp_path / "trust.jsonl", trials.run, []
    monkeypatch.setattr(trials, "run", lambda seed, *rest: seeds.append(seed) or run(seed, *rest))
    command.main(["2", "--backends", "highs", "--record", str(record)])
    record.write_text(record.read_text()[:-5])  # killed while it wrote
    assert command.main(["3", "--backends", "highs", "--record", str(record)]) == 1
    assert seeds == [0, 1, 1, 2]
    assert "failed seeds: none; never reached: [" in capsys.readouterr().out
