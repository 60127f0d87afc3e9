"""Branch-and-cut on Lagrangian cuts, as the strategy sees it."""

from __future__ import annotations

from ...errors import SolverFailure, Unsuited
from ...oracles.blocks.patterns import PatternPricer
from ...oracles.blocks.shared import Blocks, priced_blocks
from ...oracles.context import Context
from ...oracles.linear import LinearOracle
from ...protocols import Master
from ..adversary import Adversary
from .cuts import CutGenerator
from .plans import Plans
from .tree import TenderTree


class LagrangianCuts(Master):
    name = "blocks"
    title = "branch-and-cut on Lagrangian cuts"

    def __init__(self, adversary: Adversary) -> None:
        context = adversary.context
        blocks = context.shared(priced_blocks)
        assert isinstance(blocks, Blocks)
        layout, pricer = blocks.layout, blocks.pricer
        generator = CutGenerator(context, layout, pricer, context.shared(LinearOracle))
        plans = Plans(adversary, layout, generator, pricer if isinstance(pricer, PatternPricer) else None)
        self._tree = TenderTree(adversary, layout, generator, plans)

    @classmethod
    def applies(cls, context: Context) -> str | None:
        blocks = context.shared(priced_blocks)
        return blocks if isinstance(blocks, str) else None

    def run(self) -> None:
        try:
            self._tree.search()
        except SolverFailure as error:
            raise Unsuited(str(error)) from error
