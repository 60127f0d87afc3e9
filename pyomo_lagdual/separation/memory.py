"""Work on the latest plans, kept so that a separator can resume it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

from ..core.arrays import Floats

Work = TypeVar("Work")


class PerPlan(Generic[Work]):
    def __init__(self, most: int = 4) -> None:
        self._work: dict[bytes, Work] = {}
        self._most = most

    def get(self, plan: Floats, begin: Callable[[], Work], serves: Callable[[Work], bool] = lambda _: True) -> Work:
        """The work kept for the plan, if it still serves; or else new work."""
        work = self._work.pop(plan.tobytes(), None)
        work = self._work[plan.tobytes()] = begin() if work is None or not serves(work) else work
        if len(self._work) > self._most:
            del self._work[next(iter(self._work))]
        return work
