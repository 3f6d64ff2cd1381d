"""The distribution of ln ℓ over lines and strip directions, in sums that can be added."""

from collections.abc import Sequence

import numpy as np
from scipy.special import spence

from flowstretch.common.arrays import Array
from flowstretch.tracing.deformation import (
    RING_HEIGHTS,
    RING_SHARES,
    as_ellipses,
    even_angles,
    ring_of,
)

# The classes of ln ℓ are 0.003 wide around zero, where it lies at first, and 6 % of it later.
# Saved studies rest on them.
LOG_EDGES = 0.05 * np.sinh(0.06 * np.arange(-110, 173))
COUNT, FIRST_MOMENT, SECOND_MOMENT, FIRST_CLASS = range(4)  # columns of the sums
COLUMNS = FIRST_CLASS + len(LOG_EDGES) - 1
_STRIPS = 4  # on each line, for the classes


def _moments(stretches: Sequence[Array]) -> Array:
    """Return ⟨ln ℓ⟩ and ⟨ln² ℓ⟩ over the directions.

    On an ellipse, ln ℓ = ln((a + b)/2) + Re ln(1 + q·exp(2iφ)) with q = (a − b)/(a + b). The second
    term has the mean 0 and the variance Li₂(q²)/2.
    """
    if len(stretches) == 3:
        rings = [_moments(ring_of(stretches, height)) for height in RING_HEIGHTS]
        return np.tensordot(RING_SHARES, rings, 1)
    total = stretches[0] + stretches[1]
    mean, ratio = np.log(total / 2), (stretches[0] - stretches[1]) / total
    return np.array([mean, mean**2 + spence(1 - ratio**2) / 2])


def sums_of_logarithms(stretches: Sequence[Array]) -> Array:
    """Sum over lines, given their stretches on (line, time). The result is on (time, column)."""
    reached = np.isfinite(stretches[0])
    time, known = np.nonzero(reached)[1], [each[reached] for each in stretches]
    sums = np.zeros((reached.shape[1], COLUMNS))
    if not time.size:
        return sums
    for column, values in enumerate([None, *_moments(known)]):
        sums[:, column] = np.bincount(time, values, len(sums))
    largest, smallest = (each[:, None] for each in as_ellipses(known, len(time)))
    angles = even_angles(len(time), _STRIPS, np.pi / 2)
    if len(stretches) == 3:  # the rings are in the same sequence, and must not set the angles
        angles = np.random.default_rng(0).permutation(angles)
    logs = np.log(np.hypot(largest * np.cos(angles), smallest * np.sin(angles)))
    cells = COLUMNS * time[:, None] + FIRST_CLASS + np.searchsorted(LOG_EDGES[1:-1], logs)
    return sums + np.bincount(cells.ravel(), minlength=sums.size).reshape(sums.shape)
