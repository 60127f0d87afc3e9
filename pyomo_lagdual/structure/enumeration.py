"""The members of an uncertainty set."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, activity_range, stacked
from ..core.tolerances import SET_TOLERANCE
from ..core.uncertainty import Uncertainty

_MOST_CELLS = 30_000_000  # scenarios times the larger of events and rows


def list_scenarios(uncertainty: Uncertainty, limit: int) -> Bools | None:
    """One scenario a row, or None if there seem to be more than `limit`.

    Partial scenarios grow by one event at a time, and are dropped once a row can no longer hold.
    """
    u, rows = uncertainty, uncertainty.rows
    free = u.allowed & ~u.forced
    if (u.forced & ~u.allowed).any():
        return np.zeros((0, u.events), bool)
    derived = np.ones(len(u.conjunctions))
    least, most = activity_range(rows.matrix, np.r_[u.forced, 0 * derived], np.r_[u.allowed, derived])
    # What each row can still lose before its upper and its lower side break.
    spare = np.concatenate([rows.upper - least, most - rows.lower]) + SET_TOLERANCE
    finite = np.isfinite(spare)
    by_event = sp.csr_array(stacked(rows.matrix, -rows.matrix)[np.flatnonzero(finite)].T)
    spare = spare[None, finite]
    spare = spare[(spare >= 0).all(axis=1)]
    ceiling = min(4 * limit + 64, _MOST_CELLS // max(u.events, spare.shape[1], 1))
    steps = []
    for event in np.flatnonzero(free):
        span = slice(*by_event.indptr[event : event + 2])
        touched, size = by_event.indices[span], by_event.data[span]
        losses = np.maximum(-size, 0.0), np.maximum(size, 0.0)
        absent, present = (np.flatnonzero((spare[:, touched] >= loss).all(axis=1)) for loss in losses)
        parents = np.concatenate([absent, present]).astype(np.int32)
        if len(parents) > ceiling:
            return None
        spare = spare[parents]
        spare[: len(absent), touched] -= losses[0]
        spare[len(absent) :, touched] -= losses[1]
        steps.append((event, parents, len(absent)))
    scenarios, place = np.tile(u.forced, (len(spare), 1)), np.arange(len(spare))
    for event, parents, first_present in reversed(steps):
        scenarios[:, event] = place >= first_present
        place = parents[place].astype(int)
    if rows.matrix.indices.max(initial=-1) >= u.events:
        scenarios = scenarios[np.array([u.contains(scenario) for scenario in scenarios], bool)]
    return scenarios if len(scenarios) <= limit else None
