"""How ψ bends between the corners of cells, where face flows give it exactly.

Bilinear ψ is Pollock's field. It keeps the fluxes and closes no line, but has all of its shear in
the faces. Here each edge bows as a cubic where the data shows a smooth curve, from one side at a
kink.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowstretch.common.arrays import Array

# Data is smooth over a run of cells if its fourth differences are below a share of its second ones.
# A kink gives 2.2 or more. Random beds pass by chance in under one cell in a thousand.
_RUN = 9
_ROUGHEST_RUN = 0.7
REACH = 3 * _RUN  # cells, over which the data has a say in a bow and in cutting it back


class Bows(NamedTuple):
    """What the Bernstein coefficients of ψ have above the bilinear ones."""

    along_x: Array  # (2, corner row, cell column): of the edges along x
    along_y: Array  # (2, cell row, corner column)
    twist: Array  # (2 along y, 2 along x, cell row, cell column): above the blend of the edges


def _spread(marks: Array, count: int) -> Array:
    """Mark the `count` places from each mark on, along the last axis."""
    padded = np.pad(marks, [(0, 0), (count - 1, count - 1)])
    return np.asarray(sliding_window_view(padded, count, axis=1).any(axis=2))


def _smooth_runs(bends: Array, places: Array) -> Array:
    """Mark the first cell of each smooth run, from the second divided differences at `places`."""
    share = np.diff(places)[:-1] / (places[2:] - places[:-2])
    misses = 2 * (bends[:, :-2] * (1 - share) + bends[:, 2:] * share - bends[:, 1:-1])
    rough, whole = (
        sliding_window_view(each**2, _RUN - 3, axis=1).sum(axis=2)
        for each in (misses, bends[:, 1:-1])
    )
    return np.asarray(rough < _ROUGHEST_RUN**2 * whole)


def _edge_bows(rises: Array, faces: Array) -> Array:
    """Return the bows along rows, from the rise of ψ over each edge. That is NaN if unknown."""
    widths = np.diff(faces)
    if len(widths) < _RUN:
        return np.zeros((2, *rises.shape))
    bends = np.diff(rises / widths) / (faces[2:] - faces[:-2])
    runs = _smooth_runs(bends, (faces[2:] + faces[1:-1] + faces[:-2]) / 3)
    # Newton's divided differences, of second and fourth order at faces and of third order in cells.
    # They are NaN where they would reach across a kink.
    second = np.where(_spread(runs, _RUN - 1), bends, np.nan)
    second = np.pad(second, [(0, 0), (1, 1)], constant_values=np.nan)
    outer = np.pad(widths, 2, "edge")
    three = outer[1:-3] + widths + outer[3:-1]
    third = np.diff(second) / three
    around = np.pad(third, [(0, 0), (1, 1)], constant_values=np.nan)
    fourth = np.nan_to_num(np.diff(around) / sliding_window_view(outer, 4).sum(axis=1))
    left, right = second[:, :-1], second[:, 1:]
    third = np.select([np.isnan(left), np.isnan(right)], [around[:, 2:], around[:, :-2]], third)
    left, right = (
        np.where(np.isnan(left), right - third * three, left),
        np.where(np.isnan(right), left + third * three, right),
    )
    before, after = outer[1:-3], outer[3:-1]
    first = left + before * (third - fourth[:, :-1] * (widths + after))
    last = right - after * (third + fourth[:, 1:] * (widths + before))
    return np.asarray(np.nan_to_num([first, last]) * -(widths**2) / 3)


def inferred_bows(rise_x: Array, rise_y: Array, x: Array, y: Array) -> Bows:
    """Return the bows that the rises of ψ over the edges show. Unknown edges have NaN."""

    def along_y(rises: Array) -> Array:
        return _edge_bows(rises.T, y).swapaxes(1, 2)

    of_x, of_y = _edge_bows(rise_x, x), along_y(rise_y)
    # The bows of the bows make the velocity continuous. Both orders count, for symmetry.
    one = np.stack([along_y(np.diff(each, axis=0)) for each in of_x], axis=1)
    other = np.stack([_edge_bows(np.diff(each), x) for each in of_y])
    return Bows(of_x, of_y, (one + other) / 2)


def _bows_through(thirds: Array) -> Array:
    """Return the bows of the cubics through values at every third of a cell, on the last axis."""
    start, rise = thirds[..., :-1:3], np.diff(thirds[..., ::3])
    near, far = (thirds[..., k::3] - start - k / 3 * rise for k in (1, 2))
    return np.array([3 * near - 1.5 * far, 3 * far - 1.5 * near])


def measured_bows(thirds: Array) -> Bows:
    """Return the bows of a ψ that is known at every third of a cell."""
    along_x = _bows_through(thirds)
    along_y, twist = (
        _bows_through(each.swapaxes(-1, -2)).swapaxes(-1, -2) for each in (thirds[:, ::3], along_x)
    )
    return Bows(along_x[:, ::3], along_y, twist)


def bernstein_net(psi: Array, bows: Bows) -> Array:
    """Return the coefficients of ψ, at every third of a cell."""
    net = np.empty(3 * np.array(psi.shape) - 2)
    net[::3, ::3] = psi
    for k in (1, 2):
        net[::3, k::3] = psi[:, :-1] + k / 3 * np.diff(psi) + bows.along_x[k - 1]
    rows = net[::3]
    for k in (1, 2):
        bow = bows.along_y[k - 1]
        net[k::3] = rows[:-1] + k / 3 * np.diff(rows, axis=0)
        net[k::3, ::3] += bow
        for m in (1, 2):
            net[k::3, m::3] += bow[:, :-1] + m / 3 * np.diff(bow) + bows.twist[k - 1, m - 1]
    return net
