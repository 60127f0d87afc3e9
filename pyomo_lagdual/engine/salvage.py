"""When the gap cannot be closed, the best plan still deserves a proven bound."""

from __future__ import annotations

import contextlib

import numpy as np

from ..core.clock import Stopped
from ..errors import Inconclusive, SolverFailure
from ..protocols import Prover, Run, Search

_FIRST_MARGIN = 0.25  # relative; a loose bound is far easier to prove than a tight one
_MOST_ATTEMPTS = 60


def prove_best_candidate(run: Run, search: Search, prover: Prover) -> None:
    """Proves ever tighter bounds until the time is up."""
    state, margin = run.state, _FIRST_MARGIN
    with contextlib.suppress(Stopped, Inconclusive, SolverFailure):
        for _ in range(_MOST_ATTEMPTS):
            candidate = next(iter(state.candidates()), None)
            if candidate is None or candidate.worst.value == np.inf or state.closed:
                return
            value = max(candidate.worst.value, state.lower)
            if value == -np.inf or state.upper <= value + state.gap(value):
                return
            if not candidate.searched and not search.examine(candidate.plan, value):
                candidate.searched = True
            if candidate.worst.value > value:
                # Many other plans look better only for want of a search. Any bound comes before the best plan.
                if state.upper < np.inf or candidate.worst.value == np.inf:
                    continue
                value = candidate.worst.value
            size = abs(value) + abs(value - state.lower if state.lower > -np.inf else 0.0)
            spare = max(min(margin * size, (state.upper - value) / 2), 0.9 * state.gap(value))
            if prover.prove(candidate, value + spare) is None:
                margin /= 2
