"""Undoes the rounding of speeds saved with few decimals, which would cut off the slow tail."""

import numpy as np

from flowstretch.common.arrays import Array

_PROBED_SPEEDS = 20_000  # of the slowest speeds
_FEWEST_LEVELS = 8  # fewer are the states of a model, and no rounding
_FEWEST_IN_A_STEP = 30


def _rounding_step(speeds: Array) -> float:
    """The power of ten, or other step, that all the speeds are multiples of; 0 if there is none."""
    slowest = np.partition(speeds, min(_PROBED_SPEEDS, len(speeds) - 1))[:_PROBED_SPEEDS]
    if len(np.unique(slowest)) > len(slowest) / 4:
        return 0.0
    levels = np.unique(speeds)[:1000]
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    step = np.diff(levels).min()
    step = levels[-1] / np.round(levels[-1] / step)
    is_whole = np.abs(levels / step - np.round(levels / step)).max() < 0.01
    return float(step) * bool(is_whole and np.median(np.diff(levels)) < 10 * step)


def unrounded(speed: Array) -> Array:
    """Each rounded speed, put back at a random place within its step.

    The shares below the edges of the steps are exact. Between them, and below the first, the
    distribution is taken to be a power law, which is what is to be measured there.
    """
    known = np.isfinite(speed)
    if not known.any() or not (step := _rounding_step(speed[known])):
        return speed
    levels, level, counts = np.unique(
        np.round(speed[known] / step), return_inverse=True, return_counts=True
    )
    low, high, below = np.maximum(levels - 0.5, 0), levels + 0.5, np.cumsum(counts) - counts
    rank = below[level] + counts[level] * (1 - np.random.default_rng(0).random(len(level)))
    # The first step has no share below it, so it takes its power from the steps above.
    sure = min(int(np.searchsorted(below, _FEWEST_IN_A_STEP)) + 1, len(levels) - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = np.log(1 + counts / below) / np.log(high / low)
    powers[0] = powers[max(sure - 1, 1)]
    inside = high[level] * (rank / (below + counts)[level]) ** (1 / powers[level])
    result = speed.copy()
    result[known] = step * np.maximum(inside, low[level])
    return result
