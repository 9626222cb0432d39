"""A constellation of your own.

otsm simulate --link.modulation my_constellation.TwoRings --link.modulation.ratio 2.2
"""

import cmath
import math

import otsm_torch as otsm


class TwoRings(otsm.Constellation):
    """Eight points on two rings. The first bit chooses the ring, and the other two the quadrant.

    Args:
        ratio: The outer radius over the inner one.
    """

    def __init__(self, ratio: float = 2.0) -> None:
        inner = [1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]
        super().__init__(points=inner + [each * ratio * cmath.exp(1j * math.pi / 4) for each in inner])
