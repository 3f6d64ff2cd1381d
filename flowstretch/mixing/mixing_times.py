"""The time at which each strip's 4T reaches 1, so that its peak has fallen to 1/√2."""

import numpy as np

from flowstretch.common.arrays import Array

_WIDEST_GAP = 10.001  # between two times, over which a median is still good to a few percent
_CLASSES = 2000  # over the logarithm of the sampled times, from which a median is read


def mixing_times(times: Array, stretching: Array, rates: Array, needed: float) -> Array:
    """When ∫ρ² dt reaches `needed`: 0 if before the first of the `times`, and ∞ if not by the last.

    `stretching` is that integral on (strip, time), and `rates` is ρ². `times` are positive and
    ascend. Between two of them, ln t is Hermite's cubic in the integral's logarithm.
    """
    after = np.argmin(np.pad(stretching < needed, ((0, 0), (0, 1))), axis=1)
    result = np.where(after == 0, 0, np.inf)
    (strips,) = np.nonzero((after > 0) & (after < len(times)))
    ends = after[strips] + np.array([[-1], [0]])
    levels, logs = np.log(stretching[strips, ends]), np.log(times[ends])
    rise, run = levels[1] - levels[0], logs[1] - logs[0]
    # Steeper ends than three times the chord's slope would let the cubic turn back.
    slopes = np.minimum(
        stretching[strips, ends] / (times[ends] * rates[strips, ends]) * rise / run, 3
    )
    x = (np.log(needed) - levels[0]) / rise
    share = x * x * (3 - 2 * x) + x * (1 - x) * ((1 - x) * slopes[0] - x * slopes[1])
    result[strips] = np.nan_to_num(np.exp(logs[0] + share * run), nan=np.inf)  # a line that ended
    return result


def _edges(times: Array) -> Array:
    return np.geomspace(times[0], times[-1], _CLASSES + 1)


def count_by_class(found: Array, times: Array, groups: Array, count: int) -> Array:
    """A histogram on (group, class), with one class before the `times` and one after them."""
    cells = groups * (_CLASSES + 2) + np.searchsorted(_edges(times), found)
    return np.bincount(cells, minlength=count * (_CLASSES + 2)).reshape(count, -1)


def median_of_classes(counts: Array, times: Array) -> Array:
    """Return the median of each histogram on the last axis.

    It is NaN unless it lies between two of the `times` that are within a decade.
    """
    below = np.cumsum(counts, axis=-1) / counts.sum(axis=-1, keepdims=True)
    # Where exactly half are below a gap, the median is in the middle of that gap.
    first, last = (below < 0.5).sum(axis=-1), (below <= 0.5).sum(axis=-1)
    edges = _edges(times)
    middles = np.concatenate([[np.nan], np.sqrt(edges[1:] * edges[:-1]), [np.nan]])
    medians = np.sqrt(middles[first] * middles[last])
    gaps = np.concatenate([[np.inf], times[1:] / times[:-1], [np.inf]])
    return np.where(gaps[np.searchsorted(times, medians)] <= _WIDEST_GAP, medians, np.nan)
