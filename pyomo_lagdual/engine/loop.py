"""The whole of a solve: rounds in which the masters and the early proofs take turns, until the bounds meet.

All tasks share one state, one heuristic and one portfolio of separators, so each profits at once from what another
has found. Threads work inside a turn: see `core/lanes.py`.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..core import parameters
from ..core.trace import trace
from ..errors import Inconclusive, Unsuited
from ..masters.adversary import Adversary
from ..masters.early_proofs import EarlyProofs
from ..protocols import Master, Side, Steps, Task
from . import schedule
from .schedule import Account, Gap
from .strategy import Strategy


class Running:
    """A task between two of its turns."""

    def __init__(self, kind: Any, adversary: Adversary, account: Account) -> None:
        self.kind = kind
        self.account = account
        self.ended = False
        self._adversary = adversary

    @cached_property
    def task(self) -> Task:
        """Built in its first turn, since that takes work and may fail."""
        task: Task = self.kind(self._adversary)
        return task

    @cached_property
    def _steps(self) -> Steps[None]:
        return self.task.steps()

    def take_turn(self) -> None:
        """Until its credit is used up, or it has nothing to do."""
        context = self._adversary.context
        state = self._adversary.state
        self._adversary.turn = context.meter.within(self.account.credit)
        while not state.closed:
            context.meter.check()
            used = context.meter.within()
            try:
                side = next(self._steps)
            except (StopIteration, Unsuited) as end:
                self.ended = True
                if str(end) and not state.closed:
                    context.note(f"handing over: {end}")
                return
            self.account.charge(used.spent, side, self.task.bound)
            if self.account.credit <= 0 or side is Side.NEITHER:
                return


class Loop:
    def __init__(self, adversary: Adversary, strategy: Strategy) -> None:
        self._adversary = adversary
        self._context = adversary.context
        self._state = adversary.state
        self._strategy = strategy
        self._unseen = iter(strategy.masters)
        self._waiting: list[type[Master]] = []
        self._masters: list[Running] = []
        self._prover = Running(EarlyProofs, adversary, Account())

    def run(self) -> None:
        """Until the state is closed. Raises Stopped with the meter."""
        meter = self._context.meter
        while not self._state.closed:
            meter.check()
            self._admit_master()
            tasks, weights = self._weights()
            due = schedule.deal([task.account for task in tasks], weights, self._turn())
            meter.reserve = self._reserve()
            for task in tasks:
                if task.account in due:
                    task.take_turn()
            self._masters = [master for master in self._masters if not master.ended]

    def prove_best(self) -> None:
        """The last proof, in what is left of the limit once the masters have stopped."""
        meter = self._context.meter
        meter.reserve = 0.0
        prover = self._prover.task
        assert isinstance(prover, EarlyProofs)
        prover.finish(hurried=3 * self._adversary.proof_work * meter.progress > (1 - meter.progress) * meter.spent)

    @property
    def _gap(self) -> Gap:
        state = self._state
        estimate = min(state.best.worst.value if state.best else np.inf, state.upper)
        return Gap(state.lower, max(estimate, state.lower), state.upper, state.gap())

    @property
    def _closing(self) -> bool:
        """Whether a master is at the proof that would end the solve."""
        return any(master.account.side is Side.UPPER for master in self._masters)

    def _admit_master(self) -> None:
        """The next master joins when there is none, or when all are past their patience and none is converging."""
        if not all(map(self._is_stalling, self._masters)):
            return
        if (kind := self._next_kind()) is None:
            if not self._masters:
                raise Inconclusive("no master suits this problem")
            return
        self._context.note(f"master: {kind.title}")
        trace(f"master: {kind.name}")
        trial = 0.0
        if self._masters:
            trace("master: concurrent")
            trial = schedule.trial_length(self._context.meter.spent)
        self._masters.append(Running(kind, self._adversary, Account(trial)))

    def _is_stalling(self, master: Running) -> bool:
        account = master.account
        if not account.spent or account.side is Side.UPPER or not self._context.uses("concurrent"):
            return False
        if self._context.forces("concurrent"):
            return True
        assert isinstance(master.task, Master)
        return account.spent >= master.task.patience and not account.is_converging(self._gap.estimate)

    def _next_kind(self) -> type[Master] | None:
        """The first in the strategy's order that learns in another way than those that are running."""
        running = {master.kind.learns for master in self._masters}
        for kind in self._waiting:
            if kind.learns not in running:
                self._waiting.remove(kind)
                return kind
        for kind in self._unseen:
            if kind.learns not in running:
                return kind
            self._waiting.append(kind)
        return None

    def _weights(self) -> tuple[list[Running], list[float]]:
        context = self._context
        gap = self._gap
        weights = schedule.master_weights([master.account for master in self._masters], gap)
        due = context.meter.spent >= parameters.FIRST_EARLY_PROOF or context.meter.progress >= parameters.LIMIT_IS_NEAR
        wanted = self._strategy.early_proofs and not any(master.kind.certifies for master in self._masters)
        # A closing proof needs no other beside it, unless it is slow and has no bound to show yet.
        proving = max(master.account.proving for master in self._masters)
        needless = self._closing and (self._state.incumbent or proving < parameters.SLOW_PROOF)
        if not wanted or needless or not (due or context.forces(EarlyProofs.name)):
            return self._masters, weights
        return [*self._masters, self._prover], [*weights, schedule.proof_weight(gap, context.meter.progress)]

    def _turn(self) -> float:
        context = self._context
        if context.forces("concurrent") or context.forces(EarlyProofs.name):
            return parameters.LEAST_STEP  # so that even the smallest problem sees several rounds
        return schedule.turn_length(context.meter.spent)

    def _reserve(self) -> float:
        meter = self._context.meter
        if not self._context.settings.verify or (self._closing and self._state.incumbent):
            return 0.0  # no looser proof needs the time
        return schedule.reserve(self._gap, self._adversary.proof_work, meter.spent, meter.progress)
