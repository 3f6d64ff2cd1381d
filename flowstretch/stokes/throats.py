"""The narrowest gap between discs that carries a share of the flux."""

import bisect
import math

import numpy as np

from flowstretch.common.arrays import Pair
from flowstretch.stokes.pores import Neighbors, Pores, clusters, neighbors

# A gap's conductance goes with the power 2.5 of its width, so a narrower one than this share of the
# bottleneck passes under 1 % of what that does.
_NEGLIGIBLE = 0.15
_PARALLEL_ANGLE = 1e-9  # in radians; a smaller one is rounding


def crosses(spans: np.ndarray | complex, mean: Pair) -> bool:
    """Whether any of these directions, as x + iy, is not that of the mean flow."""
    sines = np.sin(np.angle(np.asarray(spans) / complex(*mean)))
    return bool((np.abs(sines) > _PARALLEL_ANGLE).any())


def narrowest_throat(pores: Pores, mean: Pair, below: float) -> float:
    """Return that gap, or infinity if it is not `below` this width.

    Close the gaps one by one, from the narrowest. The one that first bars the flow is the
    bottleneck: all of the flux must pass through gaps that are no wider.
    """
    if not pores.narrowest_gap < below:
        return math.inf
    centers = pores.centers @ [1, 1j]
    pairs = neighbors(centers, pores.radii, pores.size, below / _NEGLIGIBLE)
    gaps = np.unique(pairs.gap[pairs.gap > 0])

    def bars(widest: float) -> bool:
        closed = Neighbors(*(each[pairs.gap <= widest] for each in pairs))
        return crosses(clusters(centers, closed, pores.size)[2], mean)

    if (bottleneck := bisect.bisect_left(gaps, True, key=bars)) == len(gaps):
        return math.inf
    throat = float(gaps[gaps >= _NEGLIGIBLE * gaps[bottleneck]][0])
    return throat if throat < below else math.inf
