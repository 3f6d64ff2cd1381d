"""The line at t = 0. A point's `label` is its distance along this line."""

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array

_CLOSING_GAP = 1e-9  # of the length: ends this near each other are one point


def enclosed_area(points: Array) -> float:
    """The area of a closed polyline, positive if it runs anticlockwise."""
    x, y = (points - points[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


class Polyline:
    def __init__(self, points: ArrayLike) -> None:
        given = arguments.finite_array("points", points)
        if given.ndim != 2 or given.shape[1] != 2 or len(given) < 2:
            raise ValueError(f"points must have shape (n, 2), with n ≥ 2, not {given.shape}")
        labels = np.append(0, np.cumsum(np.hypot(*np.diff(given, axis=0).T)))
        self.labels, kept = np.unique(labels, return_index=True)
        if len(kept) < 2:
            raise ValueError("points are all the same, so the line has no length")
        self.vertices, self.length = given[kept], float(labels[-1])
        edges = np.diff(self.vertices, axis=0)
        self._directions = edges / np.hypot(*edges.T)[:, None]
        self.is_closed = bool(np.hypot(*(given[-1] - given[0])) <= _CLOSING_GAP * self.length)
        # Labels nearer to each other than this give the same position.
        self.resolution = 16 * np.finfo(float).eps * (self.length + np.abs(given).max())

    def _edge(self, labels: Array) -> Array:
        return np.minimum(np.searchsorted(self.labels, labels, "right"), len(self.labels) - 1) - 1

    def at(self, labels: Array) -> Array:
        edge = self._edge(labels)
        return self.vertices[edge] + (labels - self.labels[edge])[:, None] * self._directions[edge]

    def direction(self, first: Array, last: Array) -> Array:
        """The unit vector from `first` to `last`, which are labels on one edge."""
        return self._directions[self._edge((first + last) / 2)]

    def subdivided(self, spacing: float) -> Array:
        """The labels of the vertices, and of points between them at most `spacing` apart."""
        steps = np.append(0, np.cumsum(np.ceil(np.diff(self.labels) / spacing)))
        return np.interp(np.arange(steps[-1] + 1), steps, self.labels)
