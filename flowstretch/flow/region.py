"""Rectangles in which points are drawn, and how far a periodic box lets a line travel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair


class Region(NamedTuple):
    """A rectangle, turned by `angle` about its corner."""

    corner: Pair
    size: Pair
    angle: float = 0.0

    def points(self, fractions: Array) -> Array:
        """Positions, shape (n, 2), at the given fractions of each side."""
        return np.asarray(self.corner) + rotated(fractions * self.size, self.angle)

    @property
    def corners(self) -> Array:
        return self.points(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))

    def contains(self, points: Array, margin: float = 0.0) -> Array:
        """Return a mask of the positions (..., 2) that lie inside. The far sides are excluded."""
        local = rotated(points - self.corner, -self.angle)
        return np.asarray(((local >= -margin) & (local < np.add(self.size, margin))).all(axis=-1))

    def images_around(self, other: "Region") -> Array:
        """The shifts, shape (n, 2), by which this periodic box covers a region and its rim."""
        boxes = (other.corners - self.corner) / self.size
        ranges = map(np.arange, boxes.min(axis=0) // 1 - 1, boxes.max(axis=0) // 1 + 2)
        return np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 2) * self.size

    def even_points(self, n: int) -> Array:
        """Evenly spread positions that line up with no grid."""
        plastic = 1.324717957244746  # the plastic number, which gives a low-discrepancy sequence
        return self.points((0.5 + np.arange(n)[:, None] / [plastic, plastic**2]) % 1)


def region_within(bounds: ArrayLike) -> Region:
    """The rectangle that a caller gave as `bounds`."""
    edges = arguments.series("bounds", bounds)
    if edges.shape != (4,) or (edges[::2] > edges[1::2]).any():
        raise ValueError(f"bounds must be (x_min, x_max, y_min, y_max), not {bounds!r}")
    return Region((edges[0], edges[2]), (edges[1] - edges[0], edges[3] - edges[2]))


def rotated(vectors: Array, angle: float) -> Array:
    """Vectors, shape (..., 2), turned anticlockwise."""
    x, y = vectors[..., 0], vectors[..., 1]
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.stack([cosine * x - sine * y, sine * x + cosine * y], axis=-1)


def wrapped(x: Array, y: Array, period: Pair | None) -> tuple[Array, Array]:
    """Positions brought back into the periodic box at the origin, if there is one."""
    if period is None:
        return x, y
    return x - period[0] * np.floor(x / period[0]), y - period[1] * np.floor(y / period[1])


def in_box(points: Array, period: Pair | None) -> Array:
    """Wrap (n, 2) points to strictly below the period, as a periodic `KDTree` needs them."""
    # A tiny negative number wraps to the period itself, and then to zero.
    return points if period is None else points % period % period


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
