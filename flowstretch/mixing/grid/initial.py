"""A strip at t = 0: exp(−n²/width²) at the distance n from a line, and cut square at its ends."""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.region import in_box
from flowstretch.material.nodes import Polyline

_REACH = 4.5  # in widths, beyond which it is under 2e-9
_END_BLUR = 0.6  # of the grid's spacing, as a standard deviation, so that the nodes hold its mass


def closing_shift(line: Polyline, period: Pair | None) -> complex | None:
    """Return the vector from the line's start to its end; None unless it closes in the flow."""
    shift = line.vertices[-1] - line.vertices[0]
    miss = shift if period is None else shift - np.round(shift / period) * period
    return complex(*shift) if np.hypot(*miss) <= 1e-6 * line.length else None


class InitialStrip:
    def __init__(self, line: Polyline, width: float, period: Pair | None) -> None:
        self.line, self.width, self._period = line, width, period
        self._labels = line.subdivided(width)
        self.points = line.at(self._labels)
        self._tree = KDTree(in_box(self.points, period), boxsize=period)

    def _offsets(self, points: Array, sample: Array) -> Array:
        offsets = points - self.points[sample]
        if self._period is not None:
            offsets -= np.round(offsets / self._period) * self._period
        return np.asarray(offsets @ [1, 1j])

    def at(self, x: Array, y: Array, spacing: float) -> Array:
        """Return the concentration at the nodes of a grid with this spacing; 0 where x is NaN."""
        result, points = np.zeros(x.size), np.column_stack([x.ravel(), y.ravel()])
        (near,) = np.isfinite(points[:, 0]).nonzero()
        reach = _REACH * max(self.width, spacing)
        _, nearest = self._tree.query(
            in_box(points[near], self._period), 4, distance_upper_bound=reach
        )
        is_near, last = nearest[:, 0] < len(self.points), len(self.points) - 2
        near, nearest = near[is_near], nearest[is_near]
        # The nearest point of the line is on a side that ends at one of the nearest samples.
        sides = np.clip(np.hstack([nearest - 1, nearest]), 0, last)
        spans = np.diff(self.points, axis=0)[sides] @ [1, 1j]
        local = self._offsets(points[near, None], sides) * np.abs(spans) / spans
        beyond = local.real - np.clip(local.real, 0, np.abs(spans))
        best = np.arange(len(near)), np.hypot(beyond, local.imag).argmin(axis=1)
        side, local, beyond, cut = sides[best], local[best], beyond[best], 1.0
        if closing_shift(self.line, self._period) is None:
            label, blur = self._labels[side] + local.real, _END_BLUR * spacing
            cut = special.ndtr(label / blur) - special.ndtr((label - self.line.length) / blur)
            beyond[((side == 0) & (beyond < 0)) | ((side == last) & (beyond > 0))] = 0
        result[near] = cut * np.exp(-(beyond**2 + local.imag**2) / self.width**2)
        return result.reshape(x.shape)
