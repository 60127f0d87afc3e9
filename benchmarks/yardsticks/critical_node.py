"""The critical node problem by enumeration, with no solver. Sets of nodes are bit masks.

Using a whole budget never hurts any of the three moves, so only such moves are tried.
"""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

from ..runner import Result


def solve(path: Path, time_limit: float) -> Result:
    """The values are those of a minimisation: less the number of nodes saved."""
    data, deadline = json.loads(path.read_bytes()), time.monotonic() + time_limit
    count, neighbours = data["nodes"], {1 << node: 0 for node in range(data["nodes"])}
    for u, v in data["edges"]:
        neighbours[1 << u - 1] |= 1 << v - 1
        neighbours[1 << v - 1] |= 1 << u - 1
    nodes = sorted(neighbours, key=lambda node: -neighbours[node].bit_count())  # good moves come early

    def contained(closed: int, front: int, protections: int, spare: int) -> bool:
        """Whether at most `spare` more nodes need fall. Each node at the front is either protected or falls."""
        while (exposed := front.bit_count()) > protections:
            if exposed - protections > spare:
                return False
            node = front & -front
            closed, front = closed | node, front ^ node
            if protections and contained(closed, front, protections - 1, spare):
                return True
            front, spare = front | (neighbours[node] & ~closed), spare - 1
        return spare >= 0

    def survives(vaccinated: int, attack: tuple[int, ...], losses: int) -> bool:
        if time.monotonic() > deadline:
            raise TimeoutError
        hit = front = 0
        for node in attack:
            if not node & vaccinated:
                hit, front = hit | node, front | neighbours[node]
        return contained(vaccinated | hit, front & ~(vaccinated | hit), data["lambda"], losses - hit.bit_count())

    def attacks() -> Iterator[tuple[int, ...]]:
        yield from reversed(telling)
        yield from combinations(nodes, data["phi"])

    least, telling = count, []  # the fewest losses so far, and the attacks that have beaten a vaccination
    try:
        for vaccinated in map(sum, combinations(nodes, data["omega"])):
            while (attack := next((a for a in attacks() if not survives(vaccinated, a, least - 1)), None)) is None:
                least -= 1
            telling = [other for other in telling if other != attack] + [attack]
    except TimeoutError:
        return {"status": "maxTimeLimit", "lower": -count, "upper": least - count}
    return {"status": "optimal", "lower": least - count, "upper": least - count}
