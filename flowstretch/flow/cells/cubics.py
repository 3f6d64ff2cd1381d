"""How ψ bends between the corners of cells, where face flows give it exactly.

Bilinear ψ is Pollock's field. It keeps the fluxes and closes no line, but has all of its shear in
the faces. Here each edge bows as a cubic where the data shows a smooth curve, from one side at a
kink, and the bows are then cut back wherever they would bring the flow to rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from flowstretch.common.arrays import Array

# Data is smooth over a run of cells if its fourth differences are below a share of its second ones.
# A kink gives 2.2 or more. Random beds pass by chance in under one cell in a thousand.
_RUN = 9
_ROUGHEST_RUN = 0.7
_ROUNDS = 4  # of cutting bows back, after which those that still offend are dropped
_SAFETY = 0.95  # of the largest bow that keeps a cell's flow from coming to rest
_NO_FLOW = 1e-9  # of a cell's flux; a face that has less is a wall
REACH = 2 * _RUN + 2 * _ROUNDS  # cells, over which the data has a say in a bow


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


def _cell_steps(bows: Bows, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return what the bows add to the steps of some cells' 4 × 4 coefficients, along x and y."""
    net, far = np.zeros((4, 4, len(rows))), np.linspace(0, 1, 4)[:, None, None]
    along = (1 - far) * bows.along_x[:, rows, columns] + far * bows.along_x[:, rows + 1, columns]
    across = (1 - far) * bows.along_y[:, rows, columns] + far * bows.along_y[:, rows, columns + 1]
    net[:, 1:3] += along
    net[1:3] += across.swapaxes(0, 1)
    net[1:3, 1:3] += bows.twist[:, :, rows, columns]
    return np.diff(net, axis=1), np.diff(net, axis=0).swapaxes(0, 1)


def _room(first: Array, last: Array, steps: Array) -> Array:
    """Return the share of the bows with which ψ is monotonic across cells.

    `first` and `last` are the rises over two opposite edges, and `steps` what the bows add to them.
    """
    sign = np.sign(first + last) * (first * last >= 0)
    far = np.linspace(0, 1, 4)[:, None, None]
    own, against = np.abs((1 - far) * first + far * last) / 3, -sign * steps
    shares = np.divide(own, against, out=np.ones(steps.shape), where=against > own)
    return np.asarray(shares.min(axis=(0, 1)) * np.abs(sign))


def _shares_to_keep(bows: Bows, rise_x: Array, rise_y: Array, suspects: Array) -> Array:
    """Return the share of its bows that each cell may keep.

    The flow in a cell does not rest if ψ is monotonic along x or along y there. Nor does it on an
    edge, if ψ is monotonic along that edge, or across both of its cells in the same direction.
    """
    keep = np.ones(suspects.shape)
    for part in np.array_split(np.argwhere(suspects), 1 + suspects.sum() // 2**15):
        rows, columns = part.T
        of_x, of_y = _cell_steps(bows, rows, columns)
        by_x = _room(rise_x[rows, columns], rise_x[rows + 1, columns], of_x)
        by_y = _room(rise_y[rows, columns], rise_y[rows, columns + 1], of_y)
        keep[rows, columns] = np.maximum(by_x, by_y)
    return keep


def _monotonic_ridges(bows: Array, along: Array, across: Array) -> Array:
    """Keep ψ monotonic along the edges in rows that the flow passes in opposite directions."""
    heading = np.sign(across[:, 1:] + across[:, :-1])
    is_ridge = np.pad(heading[1:] * heading[:-1] < 0, [(1, 1), (0, 0)])
    against = -np.sign(along) * np.array([bows[0], bows[1] - bows[0], -bows[1]])
    against = np.where(along == 0, np.abs(bows).max(axis=0), against.max(axis=0))
    own = _SAFETY * np.abs(along) / 3
    return np.asarray(
        bows * np.divide(own, against, out=np.ones(own.shape), where=is_ridge & (against > own))
    )


def near_stagnation(rise_x: Array, rise_y: Array) -> Array:
    """Mark the cells around the saddles and centers that the rises of ψ themselves show."""
    outward = rise_x[1:-1, 1:], rise_y[1:, 1:-1], -rise_x[1:-1, :-1], -rise_y[:-1, 1:-1]
    east, north, west, south = np.sign(outward)
    at_corners = np.pad(
        (east * west >= 0) & (north * south >= 0) & (east + west != 0) & (north + south != 0), 1
    )
    marks = (rise_x[1:] * rise_x[:-1] < 0) & (rise_y[:, 1:] * rise_y[:, :-1] < 0)
    marks |= at_corners[1:, 1:] | at_corners[1:, :-1] | at_corners[:-1, 1:] | at_corners[:-1, :-1]
    return np.asarray(ndimage.maximum_filter(marks, 3))


def may_rest(rise_x: Array, rise_y: Array) -> Array:
    """Mark the cells that may hold a stagnation point, which may also lie on a wall of theirs."""
    pairs = (rise_x[1:], rise_x[:-1]), (rise_y[:, 1:], rise_y[:, :-1])
    flux = np.abs(pairs).max(axis=(0, 1))
    turns = [first * last <= _NO_FLOW * flux**2 for first, last in pairs]
    return np.asarray((turns[0] & turns[1]) | near_stagnation(rise_x, rise_y))


def limited(bows: Bows, rise_x: Array, rise_y: Array, moving: Array) -> Bows:
    """Cut the bows back until the flow comes to rest in none of the `moving` cells."""
    free_x, free_y = (_on_edges(moving * 1.0, axis) == 0 for axis in (0, 1))
    along_x = _monotonic_ridges(bows.along_x, rise_x, rise_y)
    along_y = _monotonic_ridges(bows.along_y.swapaxes(1, 2), rise_y.T, rise_x.T).swapaxes(1, 2)
    bows = Bows(
        np.where(free_x, bows.along_x, along_x),
        np.where(free_y, bows.along_y, along_y),
        bows.twist.copy(),
    )
    suspects, rounds = moving, 0
    while (offends := (keep := _shares_to_keep(bows, rise_x, rise_y, suspects)) < 1).any():
        keep[offends] *= _SAFETY * (rounds < _ROUNDS)
        factors = _on_edges(keep, 0), _on_edges(keep, 1), keep
        has_bows = [np.abs(each).max(axis=tuple(range(each.ndim - 2))) > 0 for each in bows]
        can_cut = (has & (factor < 1) for has, factor in zip(has_bows, factors, strict=True))
        if not any(each.any() for each in can_cut):
            break  # the cells that still offend are saddles of the data
        for each, factor in zip(bows, factors, strict=True):
            each *= factor
        suspects, rounds = moving & ndimage.binary_dilation(offends), rounds + 1
    return bows


def _on_edges(of_cells: Array, axis: int) -> Array:
    """Return the lesser value of the cells on both sides of each edge across `axis`."""
    padded = np.pad(of_cells, np.outer(np.arange(2) == axis, [1, 1]), "edge").swapaxes(0, axis)
    return np.minimum(padded[1:], padded[:-1]).swapaxes(0, axis)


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
