"""The block master as the strategy sees it."""

from __future__ import annotations

from collections.abc import Callable

from ...errors import SolverFailure
from ...oracles.blocks.patterns import PatternPricer
from ...oracles.blocks.pricing import ContinuousPricer
from ...oracles.linear import LinearOracle
from ...protocols import Master, Prover, Run, Search
from ...separation.mixtures import MixtureProof
from ...separation.portfolio import Specialist
from ...structure.blocks.detection import find_blocks
from ...structure.blocks.layout import Unsuited
from .cuts import Separator
from .plans import Plans
from .tree import Tree


class BlockMaster:
    def __init__(self, run: Run, general: Callable[[], Master]) -> None:
        """Raises Unsuited if the problem lacks the structure. `general` takes over if the cuts prove too weak."""
        if not run.backend.warm:
            raise Unsuited("the backend starts each LP afresh")
        layout, knapsacks = find_blocks(run.problem, run.clock)
        linear = LinearOracle(run)
        if not linear.quick:
            raise Unsuited("the uncertainty set is neither a packing nor small")
        self._run, self._general = run, general
        patterns = PatternPricer(run, layout, knapsacks) if run.oracle.integer else None
        separator = Separator(run, layout, patterns or ContinuousPricer(run, layout, knapsacks), linear)
        self._tree = Tree(run, layout, separator, Plans(run, layout, separator, patterns))
        forced = run.settings.route is not None or run.settings.indicators != "auto" or not run.uses("mixtures")
        self.specialist: Specialist | None = MixtureProof(run, layout, patterns) if patterns and not forced else None
        self.summary = f"{len(layout)} blocks, {len(layout.links)} linking rows"

    def run(self, search: Search, prover: Prover) -> None:
        try:
            self._tree.run(prover)
            return
        except (Unsuited, SolverFailure) as reason:
            self._run.note(f"block cuts given up: {reason}")
        self._general().run(search, prover)
