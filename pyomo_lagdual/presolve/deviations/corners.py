"""The corners of a polytope within the unit box, by Qhull."""

from __future__ import annotations

import threading
from concurrent.futures import Future, wait

import numpy as np
import scipy
from scipy.linalg import null_space, qr

from ...core.arrays import Floats, Ints
from ...core.meter import Meter
from ...core.tolerances import NOISE, SET_TOLERANCE
from ...errors import Unsuited

MOST_CORNERS = 5000  # corners; each becomes an event
MOST_DIMENSIONS = 30  # of one part of the set; beyond them Qhull is not even tried
_POLL = 0.05  # seconds between two looks at the meter
_WORK = 2e-6  # of Qhull, for each coordinate of each corner

TOO_MANY = f"has more than {MOST_CORNERS:,} corners"
_THIN = "is too thin, or its rows too nearly parallel, for its corners to be computed"


def corners(matrix: Floats, upper: Floats, meter: Meter) -> Floats:
    """Of `matrix @ x <= upper` and `0 <= x <= 1`, one in each row. An empty set has none."""
    width = matrix.shape[1]
    matrix = np.r_[-np.eye(width), matrix, np.eye(width)]
    upper = np.r_[np.zeros(width), upper, np.ones(width)]
    # Maximise the sum of t under A x + t <= a b, t <= 1 and a >= 1: t stays 0 just where a row is always tight.
    count = len(upper)
    cost = np.r_[np.zeros(width + 1), -np.ones(count)]
    bounds = [(0, None)] * width + [(1, None)] + [(0, 1)] * count
    loosest = scipy.optimize.linprog(cost, np.c_[matrix, -upper, np.eye(count)], np.zeros(count), bounds=bounds)
    if loosest.status == 2:
        return np.zeros((0, width))
    if not loosest.success:
        raise Unsuited(_THIN)
    tight = loosest.x[-count:] < 0.5
    inside = loosest.x[:width] / loosest.x[width]
    basis = null_space(matrix[tight]) if tight.any() else np.eye(width)
    # The listing starts from a corner of the box, and from a far one it would pass through all the others.
    nearest = np.where(inside > 0.5, count - width, 0) + np.arange(width)
    found = inside + _around_origin(matrix @ basis, upper - matrix @ inside, nearest, meter) @ basis.T
    if not (found @ matrix.T <= upper + SET_TOLERANCE).all():
        raise Unsuited(_THIN)
    return found


def _around_origin(normals: Floats, room: Floats, nearest: Ints, meter: Meter) -> Floats:
    """The corners of `normals @ y <= room`, which has 0 inside it. The `nearest` rows meet at a corner of the box."""
    width = len(nearest)
    dimension = normals.shape[1]
    if not dimension:
        return np.zeros((1, 0))
    if dimension == 1:
        ends = [sign / (sign * normals[:, 0] / np.maximum(room, NOISE))[room > NOISE].max() for sign in (-1, 1)]
        return np.c_[ends]
    # Cutting a simplex down row by row shows early that there are too many corners.
    axes = nearest[qr(normals[nearest].T, pivoting=True)[2][:dimension]]
    halfspaces = np.c_[normals, -room]
    chosen = np.r_[halfspaces[axes], [np.r_[-normals[axes].sum(axis=0), -width]]]
    while True:
        meter.check()
        try:
            found = _intersections(chosen, meter)
        except scipy.spatial.QhullError:
            raise Unsuited(_THIN) from None
        meter.charge(_WORK * found.size)
        cut = (found @ normals.T > room + SET_TOLERANCE / 10).sum(axis=0)
        if len(found) > MOST_CORNERS * (2 if cut.any() else 1):
            raise Unsuited(TOO_MANY)
        if not cut.any():
            return found
        if len(chosen) > len(room) + dimension + 1:
            raise Unsuited(_THIN)
        chosen = np.r_[chosen, halfspaces[[cut.argmax()]]]


def _intersections(halfspaces: Floats, meter: Meter) -> Floats:
    """Qhull cannot be interrupted. So it runs in a thread, which is left to end by itself if the meter stops."""
    future: Future[Floats] = Future()

    def run() -> None:
        try:
            future.set_result(
                scipy.spatial.HalfspaceIntersection(halfspaces, np.zeros(halfspaces.shape[1] - 1)).intersections
            )
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="lagdual corners", daemon=True).start()
    while not wait([future], _POLL).done:
        meter.check()
    return future.result()
