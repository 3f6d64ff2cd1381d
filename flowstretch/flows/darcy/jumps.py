"""Where K jumps from one cell to the next, and the flow through those sharp cells.

Shear needs a smooth K. Smoothing thickens a lens and weakens a thin barrier, so the smooth flow is
held against this one, away from the jumps.
"""

import numpy as np
from scipy import ndimage, sparse

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.darcy.solver import multigrid_for
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid

# A step of J in ln K has a fifth difference of 6 J. This is that of a factor of 1.3 in K.
_LEAST_DIFFERENCE = 1.5
_OVER_SLOPE = 3  # times the steepest first difference near it, which a smooth K stays far below
_OVER_MEDIAN = 12  # times the median one: 8 standard deviations, in a Gaussian field
_NEAR, _FAR = 2, 12  # in cells; farther ones would hide the error around a small lens
_LEAST_AWAY = 0.1  # of the cells; with fewer, the map is rough throughout
_FINE_CELLS = 600_000  # for the sharp flow, whose corners need a finer grid than the map's
_SLOWEST = 0.05  # of the median speed: the floor under a relative error, for stagnant corners


def _windows(values: Array, axis: int) -> tuple[Array, Array]:
    """For each run of six cells along an axis, its fifth difference and its steepest step."""
    steps = np.abs(np.diff(values, axis=axis))
    steepest = np.lib.stride_tricks.sliding_window_view(steps, 5, axis).max(axis=-1)
    return np.abs(np.diff(values, 5, axis=axis)), steepest


def has_lone_jumps(values: Array) -> bool:
    """Whether a map that is smooth on average is cut somewhere."""
    for axis in range(2):
        fifth = np.abs(np.diff(values, 5, axis=axis))
        if (fifth > _LEAST_DIFFERENCE).any():
            least = np.maximum(
                _OVER_SLOPE * _windows(values, axis)[1], _OVER_MEDIAN * np.median(fifth)
            )
            if (fifth > np.maximum(least, _LEAST_DIFFERENCE)).any():
                return True
    return False


def away_from_jumps(values: Array) -> Array | None:
    """A mask of the cells around the jumps, but clear of them. None if there are next to none."""
    near = np.zeros(values.shape, dtype=bool)
    for axis in (axis for axis in range(2) if values.shape[axis] > 5):
        fifth, steepest = _windows(values, axis)
        is_cut = (fifth > _LEAST_DIFFERENCE) & (fifth > _OVER_SLOPE * steepest)
        padding = [(2, 3) if each == axis else (0, 0) for each in range(2)]
        near |= np.pad(is_cut, padding)
    away = ~ndimage.maximum_filter(near, 2 * _NEAR + 1)
    if not near.any() or away.mean() < _LEAST_AWAY:
        return None
    return np.asarray(away & ndimage.maximum_filter(near, 2 * _FAR + 1))


def _differences(cells: int, periodic: bool) -> sparse.csr_array:
    """From the corners of the cells along an axis to their sides."""
    nodes, sides = cells + (not periodic), np.arange(cells)
    entries = (
        np.repeat([-1.0, 1.0], cells),
        (np.tile(sides, 2), np.append(sides, (sides + 1) % nodes)),
    )
    return sparse.csr_array(entries, (cells, nodes))


def sharp_speeds(log: Grid, mean: Pair, periodic: bool) -> Array:
    """The speed in each cell, by finite volumes with ψ at the corners."""
    factor = int(np.clip(np.sqrt(_FINE_CELLS / log.values.size), 1, 4))
    resistivity = np.exp(np.median(log.values) - log.values).repeat(factor, 0).repeat(factor, 1)
    (dx, dy), (along_y, along_x) = (
        log.spacing,
        (_differences(n, periodic) for n in resistivity.shape),
    )
    rows, columns = (sparse.eye_array(each.shape[1]) for each in (along_y, along_x))
    # A side takes half the resistance of the cell on either hand.
    parts = (
        (sparse.kron(along_y, columns, "csr") / dy, resistivity @ abs(along_x), mean[0]),
        (sparse.kron(rows, along_x, "csr") / -dx, abs(along_y).T @ resistivity, mean[1]),
    )
    first, second = (d.T @ sparse.diags_array(r.ravel()) @ d for d, r, _ in parts)
    matrix = (first + second).tocsr()
    drive = -np.sum([d.T @ (r.ravel() * drift) for d, r, drift in parts], axis=0)
    is_free = np.ones((rows.shape[0], columns.shape[0]), dtype=bool)
    if periodic:
        is_free.flat[matrix.diagonal().argmax()] = False
    else:
        (is_free if mean[0] else is_free.T)[[0, -1]] = False
    free, psi = np.flatnonzero(is_free), np.zeros(is_free.size)
    psi[free] = multigrid_for(matrix[free][:, free]).solve(drive[free], tol=1e-10, accel="cg")
    u, v = ((d @ psi + drift).reshape(r.shape) for d, r, drift in parts)
    fine = u @ abs(along_x).T / 2, abs(along_y) @ v / 2
    shape = len(log.values), factor, -1, factor
    return np.asarray(np.hypot(*(each.reshape(shape).mean(axis=(1, 3)) for each in fine)))


def jump_error(flow: Flow, log: Grid, sharp: Array, away: Array) -> float:
    """The relative error of the speed that nine in ten of the cells in `away` are within."""
    row, column = np.nonzero(away)
    (x0, y0), (dx, dy) = log.origin, log.spacing
    speed = flow.kinematics(x0 + dx * column, y0 + dy * row).speed
    errors = np.abs(speed - sharp[away]) / np.maximum(
        sharp[away], _SLOWEST * np.median(sharp[away])
    )
    return float(np.nanquantile(errors, 0.9))
