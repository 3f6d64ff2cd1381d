"""First arrivals at planes, within one step of advection and noise.

Given its two ends, a path in a uniform flow is a Brownian bridge, whose chance and time of meeting
a level are known. Where the speed changes within the step, that time is moved by as much as the
change moves the crossing by advection alone. So it is exact in a uniform flow, and without noise.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.random import GOLDEN, QUANTILES, normal, scrambled, uniform
from flowstretch.kernels.solutes.advection import Planes

OUT_OF_REACH = 20  # −ln of a chance that is taken as none


class Leg(NamedTuple):
    """One step, along the direction of the planes."""

    began: float
    duration: float
    first: float
    last: float
    jump: float  # the part of the move that is noise
    jump_time: float  # since the step began
    variance: float  # of the jump
    farthest: float  # that the boundary lets a path go, on from `last`


@inline
def _bridge_time(before: float, after: float, variance: float, counter: np.uint64) -> float:
    """Return when a bridge that meets a level first does so, as a share s of its duration.

    Its ends are these distances from the level. s/(1 − s) has the inverse Gaussian distribution,
    which is drawn by the method of Michael, Schucany and Haas.
    """
    spread, product = variance * normal(QUANTILES, scrambled(counter)) ** 2, before * after
    root = product + spread / 2 + math.sqrt(spread * (product + spread / 4))
    if uniform(counter + GOLDEN) * (root + product) <= root:
        return before**2 / (before**2 + root)
    return root / (root + after**2)


@inline
def record_arrivals(
    planes: Planes, lane: int, level: int, leg: Leg, key: np.uint64, arrivals: Array
) -> int:
    """Write the times at which a leg meets the planes from `level` on, and return the next level.

    `planes` has the crossings by advection during the leg. `key` seeds the leg's own draws.
    """
    drift, done, first = leg.last - leg.first - leg.jump, 0.0, leg.first
    latest = 0.0
    while level < len(planes.levels):
        plane = planes.levels[level]
        is_carried = level < planes.passed[lane] and not math.isnan(planes.times[lane, level])
        before, after, variance = plane - first, plane - leg.last, leg.variance * (1 - done)
        if plane > leg.farthest or (
            not is_carried and 2 * before * after > OUT_OF_REACH * variance
        ):
            break
        counter, delay, steady = key + GOLDEN * np.uint64(3 * level + 1), 0.0, 0.0
        if is_carried:
            carried = planes.times[lane, level]
            steady = (plane - leg.first - (leg.jump if carried > leg.jump_time else 0.0)) / drift
            delay = carried - min(max(steady, 0.0), 1.0) * leg.duration
        if after <= 0 or uniform(counter) < math.exp(-2 * before * after / variance):
            if before > 0:
                done += (1 - done) * _bridge_time(before, abs(after), variance, counter + GOLDEN)
            time = done * leg.duration + delay
        elif is_carried and not -1e-9 < steady < 1 + 1e-9:  # the flow took it there and back
            time = planes.times[lane, level]
        else:
            break
        latest = min(max(time, latest), leg.duration)
        arrivals[level], first, level = leg.began + latest, plane, level + 1
    return level
