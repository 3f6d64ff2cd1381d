"""Where K jumps from one cell to the next, and the error that smoothing ln K makes there."""

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.flows.darcy.attempt import Attempt
from flowstretch.flows.grid import Grid

# A step of J in ln K has a fifth difference of 6 J. This is that of a factor of 1.3 in K.
LEAST_DIFFERENCE = 1.5
_OVER_SLOPE = 3  # times the steepest first difference near it, which a smooth K stays far below
_OVER_MEDIAN = 12  # times the median fifth difference: 8 standard deviations, in a Gaussian field
_NEAR, _FAR = 2, 12  # in cells; farther ones would hide the error around a small lens
_LEAST_AWAY = 0.1  # of the cells; with fewer, the map is rough throughout
_SLOWEST = 0.05  # of the median speed: the floor under a relative error, for stagnant corners


def _jumps(values: Array) -> tuple[Array, float]:
    """The fifth difference at each cell where K jumps, or else 0; and the least that stands out."""
    sizes, usual = np.zeros(values.shape), 0.0
    for rows, marks in ((values, sizes), (values.T, sizes.T)):
        if len(rows) <= 5:
            continue
        fifth, steps = (np.abs(np.diff(rows, order, axis=0)) for order in (5, 1))
        if (is_large := fifth > LEAST_DIFFERENCE).any():  # a smooth map needs no filter
            steepest = ndimage.maximum_filter1d(steps, 5, axis=0)[2:-2]
            is_jump = is_large & (fifth > _OVER_SLOPE * steepest)
            marks[2:-3] = np.maximum(marks[2:-3], fifth * is_jump)
        # A skin on an edge has a fifth difference of only J, so it is told by its one step.
        for edge, inward in ((0, steps), (-1, steps[::-1])):
            least = np.maximum(_OVER_SLOPE * inward[1:5].max(axis=0), LEAST_DIFFERENCE / 6)
            is_skin = np.minimum(inward[0], fifth[edge]) > least
            marks[edge] = np.maximum(marks[edge], fifth[edge] * is_skin)
        usual = max(usual, float(np.median(fifth)))
    return sizes, _OVER_MEDIAN * usual


def has_lone_jumps(values: Array) -> bool:
    """Whether a map that is smooth on average is cut somewhere."""
    sizes, least = _jumps(values)
    return bool(sizes.max() > least)


def _within(cells: int, marked: Array) -> Array:
    return np.asarray(ndimage.maximum_filter(marked, 2 * cells + 1))


def around_jumps(values: Array) -> Array:
    """A mask of the cells around the jumps, but clear of them.

    In a map that is rough throughout, only jumps that are twice as large as all the others count.
    """
    sizes, least = _jumps(values)
    if (~_within(_NEAR, found := sizes > 0)).mean() < _LEAST_AWAY:
        others = sizes[~_within(_NEAR, found := sizes > least)]
        if not (found.any() and others.size and np.median(sizes[found]) > 2 * others.max()):
            return np.zeros(values.shape, dtype=bool)
    return np.asarray(_within(_FAR, found) & ~_within(_NEAR, found))


def jump_error(smooth: Attempt, sharp: Attempt, log: Grid, around: Array) -> float:
    """The relative error of the speed that nine in ten of the cells in `around` are within.

    If that of the effective conductivity is larger, as across a thin barrier, it counts instead.
    """
    x, y = (np.argwhere(around)[:, ::-1] * log.spacing + log.origin).T
    speed, true = smooth.flow.kinematics(x, y).speed, sharp.flow.kinematics(x, y).speed
    errors = np.abs(speed - true) / np.maximum(true, _SLOWEST * np.median(true))
    overall = abs(smooth.solution.conductivity / sharp.solution.conductivity - 1)
    return max(float(np.quantile(errors, 0.9)), overall)
