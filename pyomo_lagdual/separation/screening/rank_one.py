"""What events do to the limits, whatever the response: the part of an update that is worked out once.

An event that lifts an equality and pins another form *trades* one for the other. A step along the equality's direction
then meets the pin. On a power grid a trade is the loss of a line, and its effects are distribution factors.
"""

from __future__ import annotations

import numpy as np
import scipy
import scipy.sparse as sp

from ...core.arrays import Bools, Ints, members_by_group
from ...core.meter import Meter
from ...core.program import dense_row
from ...errors import Unsuited
from .directions import find_directions
from .limits import Limits

_MOST_EFFECTS = 40_000_000  # trades times the limits that they may move
_MOST_TRADES = 32  # in one scenario, whose elimination takes the cube of this
_MOST_CHANGES = 512  # limits that one scenario changes; the tables have this width
_NOISE = 1e-11  # effect of a unit step, below which a limit is only charged to `drift`
_ROUNDING = 1e-15  # relative error of a direction's entries


class RankOne:
    """For scenarios of up to `most` events. Raises Unsuited where updates cannot pay.

    The cost counts as one more form, the last. Tables are filled up with -1, so each array by event, by trade or by
    changed limit ends with an entry that does nothing.
    """

    def __init__(self, limits: Limits, most: int, meter: Meter) -> None:
        self.limits = limits
        self.forms = sp.csr_array(sp.vstack([limits.forms, dense_row(limits.prices)], format="csr"))
        changed = np.flatnonzero((limits.event >= 0) & (np.isfinite(limits.lower_if) | np.isfinite(limits.upper_if)))
        released = np.flatnonzero(limits.released & np.isin(limits.event, limits.event[limits.pinned]))
        limited = np.isfinite(limits.lower) | np.isfinite(limits.upper)
        inequalities = np.flatnonzero(np.append(limited & ~limits.equality, True))
        self._require_half(released)
        if len(released) * (len(inequalities) + len(changed)) > _MOST_EFFECTS:
            raise Unsuited("the effects of the events would take too much memory")

        self.changed = np.append(changed, len(limits))  # the limits that an event imposes
        self.changes_of = _by_event(limits.event[changed], limits.events, _MOST_CHANGES // most)
        self.trades_of = _by_event(limits.event[released], limits.events, _MOST_TRADES // most)
        self._require_half(released[self._measure(released, inequalities, meter)])
        self.pin = self._paired(np.append(limits.pinned[changed], False))
        exempt = np.flatnonzero(np.append(limits.event, -1)[self.moving] >= 0)
        table = _by_event(limits.event[self.moving[exempt]], limits.events, _MOST_CHANGES)
        self.exempt_of = np.append(exempt, -1)[table]  # the moving limits that each event replaces

    def _require_half(self, released: Ints) -> None:
        """An update meets only one pin for each trade, so an event with more pins does not count."""
        event = self.limits.event
        events = self.limits.events
        trades = np.bincount(event[released], minlength=events)
        pins = np.bincount(event[self.limits.pinned], minlength=events)
        if 2 * np.count_nonzero(trades >= np.maximum(pins, 1)) < events:
            raise Unsuited("few events trade one equality for another")

    def _measure(self, released: Ints, inequalities: Ints, meter: Meter) -> Bools:
        """What a unit step of each trade does to the limits. Returns which trades have a direction.

        `moving` are the inequalities that some step moves. `drift` bounds the effect on all other limits.
        """
        count = len(released) + 1
        effects = np.zeros((count, len(inequalities)))
        found = np.zeros(count - 1, bool)
        self.on_changed = np.zeros((count, len(self.changed)))
        self.drift = np.zeros(count)
        reach = np.zeros(len(inequalities))
        equalities = np.flatnonzero(self.limits.equality)
        for trades, directions in find_directions(self.limits, released, meter):
            effect = self.forms @ directions
            meter.charge_cells(15 * effect.size)
            effects[trades] = effect[inequalities].T
            self.on_changed[trades, :-1] = effect[self.changed[:-1]].T
            reach = np.maximum(reach, np.abs(effect[inequalities]).max(axis=1, initial=0.0))
            effect[released[trades], np.arange(len(trades))] = 0.0
            self.drift[trades] = np.abs(effect[equalities]).max(axis=0) + _ROUNDING * np.abs(directions).max(axis=0)
            found[trades] = True
        moves = reach > _NOISE
        self.drift[:-1] += np.abs(effects[:-1, ~moves]).max(axis=1, initial=0.0)
        self.moving = inequalities[moves]
        self.on_moving = np.ascontiguousarray(effects[:, moves])
        return found

    def _paired(self, pinned: Bools) -> Ints:
        """For each trade a pin of the same event, chosen so that elimination finds its pivots on the diagonal."""
        pin = np.full(len(self.drift), -1)
        for trades, changes in zip(self.trades_of, self.changes_of):
            trades = trades[trades >= 0]
            pins = changes[pinned[changes]]
            chosen, partner = scipy.optimize.linear_sum_assignment(-np.abs(self.on_changed[trades[:, None], pins]))
            pin[trades[chosen]] = pins[partner]
        return pin


def _by_event(event: Ints, events: int, most: int) -> Ints:
    """For each event, and then for none, the positions at which it is listed, filled up with -1."""
    if np.bincount(event, minlength=events).max() > most:
        raise Unsuited("an event changes too many limits")
    return members_by_group(event, events + 1)
