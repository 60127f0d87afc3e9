import threading

import numpy as np
import pytest

from pyomo_lagdual.core.meter import Meter, Stopped
from pyomo_lagdual.presolve.deviations import corners


def test_a_listing_stops_with_the_meter_while_qhull_still_runs(monkeypatch):
    meter = Meter()
    released = threading.Event()
    ended = threading.Event()

    def endless(*_):
        meter.interrupt()
        released.wait(60)
        ended.set()

    monkeypatch.setattr("scipy.spatial.HalfspaceIntersection", endless)
    with pytest.raises(Stopped):
        corners.corners(np.array([[1.0, 0.7]]), np.array([1.2]), meter)
    assert not ended.is_set()
    released.set()
