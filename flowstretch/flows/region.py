"""Rectangles in which points are drawn, and how far a periodic box lets a line travel."""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair


class Region(NamedTuple):
    """A rectangle, turned by `angle` about its corner."""

    corner: Pair
    size: Pair
    angle: float = 0.0

    def points(self, fractions: Array) -> Array:
        """Positions, shape (n, 2), at the given fractions of each side."""
        return np.asarray(self.corner) + rotated(fractions * self.size, self.angle)

    def even_points(self, n: int) -> Array:
        """Evenly spread positions that line up with no grid."""
        plastic = 1.324717957244746
        return self.points((0.5 + np.arange(n)[:, None] / [plastic, plastic**2]) % 1)


def rotated(vectors: Array, angle: float) -> Array:
    """Vectors, shape (..., 2), turned anticlockwise."""
    x, y = vectors[..., 0], vectors[..., 1]
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.stack([cosine * x - sine * y, sine * x + cosine * y], axis=-1)


def repeat_distance(period: Pair, direction: float, width: float) -> float:
    """How far a strip of this width runs through a periodic box before it meets itself."""
    width = min(width, 0.99 * min(period))
    # By Minkowski's theorem, an image of the origin lies this near.
    farthest = period[0] * period[1] / width + width
    counts = [int(farthest / side) + 1 for side in period]
    columns, rows = np.meshgrid(np.arange(counts[0] + 1), np.arange(-counts[1], counts[1] + 1))
    images = np.stack([columns * period[0], rows * period[1]], axis=-1)
    along, across = np.abs(rotated(images, -direction)).reshape(-1, 2).T
    return float(along[(across < width) & (along > 0)].min())
