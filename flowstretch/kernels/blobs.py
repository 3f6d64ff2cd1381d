"""The sum of Gaussian blobs at many points.

The points are sorted into rows by y, and each row by x. A blob visits only the points within its
reach, so the cost is that of the blobs plus that of the points, each times the overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel

REACH = 4.5  # standard deviations, beyond which a Gaussian has 4e-5 of its mass

# With a along the blob's `heading` and n to the left of that, the blob is Gaussian in a, and in
# n − tilt·a − curvature·a²/2. That map keeps areas, so a bent blob keeps its mass.
BLOB = np.dtype(
    [
        (name, "f8")
        for name in (
            "x", "y", "heading", "along", "across", "tilt", "curvature", "mass",
            "arc",  # where it lies along the strip
            "own_arc",  # points within this arc length of the blob are on its own lamella
        )
    ]
)  # fmt: skip


class Rows(NamedTuple):
    """The points, sorted into rows by y and within each row by x."""

    x: Array
    y: Array
    arc: Array  # a blob leaves out the points of its own lamella; NaN for those on none
    starts: Array  # the index of each row's first point, and then the number of points
    lowest: Array  # the least y in each row
    highest: Array


@inline
def _first_not_below(values: Array, first: int, end: int, limit: float) -> int:
    while first < end:
        middle = (first + end) // 2
        if values[middle] < limit:
            first = middle + 1
        else:
            end = middle
    return first


@inline
def _add_to_points(
    blob: np.void, rows: Rows, first: int, end: int, right: float, sums: Array
) -> None:
    cosine, sine = math.cos(blob["heading"]), math.sin(blob["heading"])
    peak = blob["mass"] / (2 * math.pi * blob["along"] * blob["across"])
    per_along, per_across = 1 / blob["along"], 1 / blob["across"]
    for point in range(first, end):
        if rows.x[point] > right:
            break
        dx, dy = rows.x[point] - blob["x"], rows.y[point] - blob["y"]
        a = cosine * dx + sine * dy
        n = cosine * dy - sine * dx - a * (blob["tilt"] + 0.5 * blob["curvature"] * a)
        distance = (a * per_along) ** 2 + (n * per_across) ** 2
        if distance < REACH**2 and not abs(rows.arc[point] - blob["arc"]) < blob["own_arc"]:
            sums[point] += peak * math.exp(-0.5 * distance)


@kernel
def add_blobs(blobs: Array, rows: Rows, first_row: int, end_row: int, sums: Array) -> None:
    """Add every blob to the sums of the points in these rows."""
    for blob in blobs:
        # The blob is within `slack` of a straight one with the covariance xx, xy, yy.
        cosine, sine = math.cos(blob["heading"]), math.sin(blob["heading"])
        ax, ay = (cosine - blob["tilt"] * sine), (sine + blob["tilt"] * cosine)
        along, across = blob["along"] ** 2, blob["across"] ** 2
        xy = along * ax * ay - across * cosine * sine
        yy = along * ay * ay + across * cosine * cosine
        slack = 0.5 * abs(blob["curvature"]) * along * REACH**2
        height, slope = REACH * math.sqrt(yy) + slack, xy / yy
        width = REACH * math.sqrt(along * across / yy) + slack * (1 + abs(slope))
        half_extent = REACH * math.sqrt(along * ax * ax + across * sine * sine) + slack

        for row in range(
            _first_not_below(rows.highest, first_row, end_row, blob["y"] - height), end_row
        ):
            if rows.lowest[row] > blob["y"] + height:
                break
            low = slope * (rows.lowest[row] - blob["y"])
            high = slope * (rows.highest[row] - blob["y"])
            left = blob["x"] + max(min(low, high) - width, -half_extent)
            right = blob["x"] + min(max(low, high) + width, half_extent)
            end = rows.starts[row + 1]
            first = _first_not_below(rows.x, rows.starts[row], end, left)
            if first < end and rows.x[first] <= right:
                _add_to_points(blob, rows, first, end, right, sums)
