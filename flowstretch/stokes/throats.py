"""The narrowest gap between discs that carries a share of the flux."""

import bisect
import math

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.stokes.pores import Neighbors, Pores, clusters, neighbors

# A gap's conductance goes with the power 2.5 of its width, so a narrower one than this share of the
# bottleneck passes under 1 % of what that does.
_NEGLIGIBLE = 0.15
_TOUCHING = 1e-9  # of a radius
_PARALLEL_ANGLE = 1e-9  # in radians; a smaller one is rounding


def crosses(spans: Array | complex, mean: Pair) -> bool:
    """Whether any of these directions, as x + iy, is not that of the mean flow."""
    sines = np.sin(np.angle(np.asarray(spans) / complex(*mean)))
    return bool((np.abs(sines) > _PARALLEL_ANGLE).any())


def narrowest_throat(pores: Pores, mean: Pair, below: float) -> float:
    """Return that gap, or infinity if it is not `below` this width. Discs that touch have none.

    Close the gaps one by one, from the narrowest. The one that first bars the flow is the
    bottleneck: all of the flux must pass through gaps that are no wider.
    """
    if not len(pores.radii):
        return math.inf
    centers, touching = pores.centers @ [1, 1j], _TOUCHING * pores.radii.max()
    pairs = neighbors(centers, pores.radii, pores.size, max(below / _NEGLIGIBLE, touching))
    gaps = np.unique(np.maximum(pairs.gap, touching))

    def bars(widest: float) -> bool:
        closed = Neighbors(*(each[pairs.gap <= widest] for each in pairs))
        return crosses(clusters(centers, closed, pores.size)[2], mean)

    if not (gaps < max(below, 2 * touching)).any():
        return math.inf
    if (bottleneck := bisect.bisect_left(gaps, True, key=bars)) == len(gaps):
        return math.inf
    if gaps[bottleneck] == touching:
        return 0.0
    throat = float(gaps[gaps >= _NEGLIGIBLE * gaps[bottleneck]][0])
    return throat if throat < below else math.inf
