"""One direction of the policy for an event and its fraction, as a fractional budget has for each deviation.

Where v does f times what w does, and the two exclude each other, the rows see only s = w + f v, which lies between 0
and 1. A policy in s has an LP of half the size. The tree still branches on w and v.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Bools, Columns, Floats, Ints, Matrix, activity_range, diagonal, entries, largest, sparse
from ...core.tolerances import NOISE, SET_TOLERANCE
from ...core.trace import trace
from .system import Polytope, System

_SHORT = 4  # entries of a row that makes a pair: two directions, each with its fraction


@dataclass(frozen=True, eq=False)
class Merged:
    """The system and the polytope over `image @ x`, in which s has the place of w, and that of v holds 0."""

    system: System
    polytope: Polytope
    image: Matrix

    @classmethod
    def of(cls, system: System, polytope: Polytope) -> Merged:
        whole, part, fraction, choice = _pairs(system, polytope)
        if len(part):
            trace("policy: fractions")
        kept = diagonal(1.0 * ~np.isin(np.arange(len(polytope.box)), part))
        image = sp.csr_array(kept + sparse(fraction, whole, part, kept.shape))
        # A row's terms in s exceed those in w and v by a term in v, and only one v of each choice occurs.
        usage = sp.csr_array(polytope.usage @ kept)
        row, pair, more = entries(sp.csr_array((usage @ image - polytope.usage)[:, part]))
        keys, key = np.unique(row * len(polytope.room) + choice[pair], return_inverse=True)
        room = polytope.room.copy()
        np.add.at(room, keys // max(len(room), 1), largest(key, more, len(keys)))
        box = _box(image, polytope.box)
        binding = np.flatnonzero(activity_range(usage, box.lower, box.upper)[1] > room)
        merged = Polytope.of(usage[binding], room[binding], box)
        return cls(replace(system, shift=sp.csr_array(system.shift @ kept)), merged, image)

    def within(self, box: Columns) -> Polytope:
        """For a box of the binaries."""
        return replace(self.polytope, box=_box(self.image, box))


def _box(image: Matrix, box: Columns) -> Columns:
    return replace(box, lower=image @ box.lower, upper=np.minimum(image @ box.upper, 1.0))


def _pairs(system: System, polytope: Polytope) -> tuple[Ints, Ints, Floats, Ints]:
    """Each w, its v and f, and a row that lets only one v occur. Other pairs would lose too much of their budgets."""
    usage, width = polytope.usage, len(polytope.box)
    (row, event, size), length = entries(usage), np.diff(usage.indptr)
    least = -largest(row, -size, len(length), -np.inf)
    choices: Bools = (least > 0) & (2 * least > polytope.room + SET_TOLERANCE)
    short = usage[np.flatnonzero(choices & (length <= _SHORT))]
    whole, part, _ = entries(sp.csr_array(short.T @ short))
    effects = sp.csr_array(system.shift.T)
    norm = abs(effects).sum(axis=1) * ~np.isin(np.arange(width), system.switch)
    smaller = (norm[part] > 0) & (norm[part] < norm[whole])
    whole, part = whole[smaller], part[smaller]
    fraction = norm[part] / norm[whole]
    unlike = abs(effects[part] - diagonal(fraction) @ effects[whole]) > NOISE * abs(effects[part])
    parallel = unlike.sum(axis=1) == 0
    alone = np.bincount(np.r_[whole[parallel], part[parallel]], minlength=width) == 1
    choices &= usage @ np.isin(np.arange(width), whole[parallel]) == 0
    choice = largest(event[choices[row]], row[choices[row]], width, -1).astype(int)[part]
    paired = parallel & alone[whole] & alone[part] & (choice >= 0)
    return whole[paired], part[paired], fraction[paired], choice[paired]
