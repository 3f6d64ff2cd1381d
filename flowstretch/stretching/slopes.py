"""The exponent of a curve that grows as a power of time."""

import numpy as np

from flowstretch.common.arrays import Array, Pair

_LATE_WINDOW_FACTOR = 10.0  # the late window spans this factor in time


def late_window(times: Array) -> Pair:
    """The last decade, as the first and last of `times` within it."""
    late = times[(times >= times.max() / _LATE_WINDOW_FACTOR * (1 - 1e-9)) & (times > 0)]
    return (float(late.min()), float(late.max())) if late.size else (np.nan, np.nan)


def fitted_slope(times: Array, log_curves: Array, window: Pair) -> Array:
    """The least-squares slope against ln t of each row. NaN if the window holds under two times."""
    inside = np.flatnonzero((times >= window[0]) & (times <= window[1]))
    log_time, first = np.unique(np.log(times[inside]), return_index=True)
    if len(log_time) < 2:
        return np.full(len(log_curves), np.nan)
    # Weighted by the span of ln t that each time stands for, so its spacing does not matter.
    weights = np.gradient(log_time)
    centered = log_time - np.average(log_time, weights=weights)
    return log_curves[:, inside[first]] @ (weights * centered) / (weights @ centered**2)


def local_slope(times: Array, log_curves: Array) -> Array:
    """d ln(curve)/d ln t of each row, at distinct positive times in order."""
    return np.asarray(np.gradient(log_curves, np.log(times), axis=-1))
