"""The master without copies and the pool of responses, against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pyomo_lagdual.engine.strategy import MASTERS, choose
from pyomo_lagdual.masters.logic_cuts.master import LogicCuts
from pyomo_lagdual.masters.logic_cuts.table import Table
from pyomo_lagdual.oracles import decisions
from pyomo_lagdual.separation.responses import PoolSearch, Responses
from pyomo_lagdual.structure.enumeration import list_scenarios
from tests.integer.sketches import draw
from tests.trust import paths
from tests.trust.checking import check
from tests.trust.writing import Written

ENDINGS = "optimal", "infeasible", "bound asked for"


def without_copies(context):
    return replace(choose(context), masters=[LogicCuts] * (LogicCuts.applies(context) is None) + MASTERS[-1:])


def pool_alone(context):
    usual = replace(choose(context), masters=MASTERS[-1:], heuristic=paths.Blind)
    return usual if Responses.applies(context) else replace(usual, tiers=[[Responses]])


def solve_checking_each_cut(seed, monkeypatch):
    """Each cut is compared, at every plan and scenario, with a recourse that is solved on its own."""
    contexts, costs, add, learn = [], {}, Table.add, PoolSearch._learn

    def cost(plan, scenario):
        if (key := plan.tobytes() + scenario.tobytes()) not in costs:
            value = contexts[-1].oracle.respond(scenario, plan).value
            costs[key] = value - contexts[-1].problem.cost.plan.base @ plan - contexts[-1].problem.cost.constant
        return costs[key]

    def checked_add(table, cut):
        context = contexts[-1]
        form = context.shared(decisions.monotone_form)
        assert context.problem.uncertainty.contains(cut.scenario)
        for plan in map(np.array, product(*map(set, zip(context.problem.plan.lower, context.problem.plan.upper)))):
            features, true = form.features(plan), cost(plan, cut.scenario)
            if (features == cut.features)[cut.telling].all():
                assert cut.low <= true + 1e-6
            values = features @ cut.planes
            if len(values):
                assert np.where(cut.empty, np.where(values > 0, np.inf, -np.inf), values).min() <= true + 1e-6
            if form.grain and true < np.inf:
                assert true / form.grain == pytest.approx(round(true / form.grain), abs=1e-6)
        add(table, cut)

    def checked_learn(search, *arguments):
        going = learn(search, *arguments)
        if going and len(search._pool.decisions.integers):
            problem = contexts[-1].problem
            for scenario in list_scenarios(problem.uncertainty, 100):
                bound = (search._cost + search._loss[:, scenario].sum(axis=1)).min()
                assert bound == np.inf or cost(search._features[1 : 1 + len(problem.plan)], scenario) <= bound + 1e-6
        return going

    with monkeypatch.context() as patch, paths.watching() as taken:
        patch.setattr(Table, "add", checked_add)
        patch.setattr(PoolSearch, "_learn", checked_learn)
        if seed % 4 == 3:
            patch.setattr(decisions, "_MOST_NODES", 1)  # so that the MILP decides
        assert check(Written(draw(seed)), _strategy=lambda c: contexts.append(c) or without_copies(c)) in ENDINGS
    return taken


def test_every_cut_is_valid_and_the_optimum_is_right(monkeypatch):
    taken = set().union(*(solve_checking_each_cut(seed, monkeypatch) for seed in range(24)))
    assert taken >= {"logic: LP cut", "response: interdiction cut", "response: covering cut", "decision: milp"}


def test_the_pool_alone_finds_and_proves_every_worst_case():
    with paths.watching() as taken:
        for seed in range(100, 115):
            assert check(Written(draw(seed)), _strategy=pool_alone) in ENDINGS
    assert taken >= {"proof: responses proves", "proof: responses refutes"}
