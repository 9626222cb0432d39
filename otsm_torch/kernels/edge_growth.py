"""Progressive edge growth: a sparse bipartite graph whose short cycles are as long as it can make them."""

import numpy as np
from numpy.typing import NDArray

from .launch import kernel

_DEPTH = 3  # A check further than this many bits away closes no cycle shorter than 10.


@kernel
def grow(checks: int, starts: NDArray) -> NDArray:
    """Join each bit to ``starts.shape[1]`` checks, and never close a 4-cycle.

    Each edge goes to the emptiest of the checks furthest from its bit; the search for it begins
    at the random number in ``starts``. Returns each bit's checks, with -1 where none would do.
    """
    joined = np.full(starts.shape, -1)
    members, degree = np.empty((checks, 2 * starts.size // checks + 2), np.int64), np.zeros(checks, np.int64)
    distance, queue = np.full(checks, _DEPTH + 1), np.empty(checks, np.int64)
    for bit in range(len(starts)):
        for edge in range(starts.shape[1]):
            queue[:edge], head, tail = joined[bit, :edge], 0, edge
            distance[queue[:edge]] = 0
            while head < tail < checks and distance[queue[head]] < _DEPTH:
                check = queue[head]
                head += 1
                for neighbour in members[check, : degree[check]]:
                    for other in joined[neighbour]:
                        if other >= 0 and distance[other] > _DEPTH:
                            distance[other], queue[tail] = distance[check] + 1, other
                            tail += 1

            best, lowest = -1, degree.min()
            for step in range(checks):
                check = (starts[bit, edge] + step) % checks
                if distance[check] < 2 or degree[check] == members.shape[1]:
                    continue
                if best < 0 or (-distance[check], degree[check]) < (-distance[best], degree[best]):
                    best = check
                    if distance[best] > _DEPTH and degree[best] == lowest:
                        break
            distance[queue[:tail]] = _DEPTH + 1
            if best < 0:
                break
            joined[bit, edge], members[best, degree[best]] = best, bit
            degree[best] += 1
    return joined
