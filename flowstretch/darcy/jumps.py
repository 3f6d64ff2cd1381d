"""Where K jumps from one cell to the next, and the error that smoothing ln K makes there."""

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.darcy.attempt import Attempt
from flowstretch.flow.grid import Grid
from flowstretch.flow.resampling import differences

# A step of J in ln K has a fifth difference of 6 J. This is that of a factor of 1.3 in K.
LEAST_DIFFERENCE = 1.5
_OVER_SLOPE = 3  # times the steepest first difference near it, which a smooth K stays far below
_OVER_MEDIAN = 12  # times the median fifth difference: 8 standard deviations, in a Gaussian field
_NEAR = 2  # in cells from a jump; nearer, any smoothing changes the flow
_FAR = 12  # farther cells would hide the error around a small lens
_LEAST_AWAY = 0.1  # of the cells; with fewer, the map is rough throughout
_SLOWEST = 0.05  # of the median speed: the floor under a relative error, for stagnant corners


def _long_axes(values: Array) -> list[int]:
    return [axis for axis in (0, 1) if values.shape[axis] > 5]


def _jump_sizes(values: Array) -> Array:
    """The fifth difference at each cell where K jumps, or else 0."""
    sizes = np.zeros(values.shape)
    for axis in _long_axes(values):
        rows, marks = values.swapaxes(0, axis), sizes.swapaxes(0, axis)
        fifth = differences(values, 5, axis).swapaxes(0, axis)
        if np.abs(fifth, out=fifth).max() > LEAST_DIFFERENCE:  # a smooth map needs no filter
            steepest = ndimage.maximum_filter1d(np.abs(np.diff(rows, axis=0)), 5, axis=0)[2:-2]
            is_jump = fifth > np.maximum(_OVER_SLOPE * steepest, LEAST_DIFFERENCE)
            marks[2:-3] = np.maximum(marks[2:-3], fifth * is_jump)
        # A skin on an edge has a fifth difference of only J, so it is told by its one step.
        for edge, inward in ((0, rows), (-1, rows[::-1])):
            steps = np.abs(np.diff(inward[:6], axis=0))
            least = np.maximum(_OVER_SLOPE * steps[1:].max(axis=0), LEAST_DIFFERENCE / 6)
            is_skin = np.minimum(steps[0], fifth[edge]) > least
            marks[edge] = np.maximum(marks[edge], fifth[edge] * is_skin)
    return sizes


def _outlier_threshold(values: Array) -> float:
    """The least fifth difference that stands out from those of the rest of the map."""
    usual = (np.median(np.abs(differences(values, 5, axis))) for axis in _long_axes(values))
    return _OVER_MEDIAN * float(max(usual, default=0))


def has_lone_jumps(values: Array) -> bool:
    """Return whether a map that is smooth on average has a jump that stands out from the rest."""
    largest = _jump_sizes(values).max()
    return bool(largest and largest > _outlier_threshold(values))


def _within(cells: int, marked: Array) -> Array:
    return np.asarray(ndimage.maximum_filter(marked, 2 * cells + 1))


def around_jumps(values: Array) -> Array:
    """A mask of the cells around the jumps, but clear of them.

    In a map that is rough throughout, only jumps that are twice as large as all the others count.
    """
    sizes = _jump_sizes(values)
    if (~_within(_NEAR, found := sizes > 0)).mean() < _LEAST_AWAY:
        others = sizes[~_within(_NEAR, found := sizes > _outlier_threshold(values))]
        if not (found.any() and others.size and np.median(sizes[found]) > 2 * others.max()):
            return np.zeros(values.shape, dtype=bool)
    return np.asarray(_within(_FAR, found) & ~_within(_NEAR, found))


def jump_error(smooth: Attempt, sharp: Attempt, log: Grid, around: Array) -> float:
    """Return the 90th percentile of the speed's relative error, over the cells in `around`.

    If the effective conductivity's error is larger, as across a thin barrier, it counts instead.
    """
    x, y = (np.argwhere(around)[:, ::-1] * log.spacing + log.origin).T
    speed, true = smooth.flow.kinematics(x, y).speed, sharp.flow.kinematics(x, y).speed
    errors = np.abs(speed - true) / np.maximum(true, _SLOWEST * np.median(true))
    overall = abs(smooth.solution.conductivity / sharp.solution.conductivity - 1)
    return max(float(np.quantile(errors, 0.9)), overall)
