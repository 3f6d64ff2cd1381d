"""Correlations along lines, and their integral scale."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.intervals import replicated
from flowstretch.kernels.lags import add_lagged_products
from flowstretch.kernels.packs import LANES, aligned_zeros
from flowstretch.parameters.record import Record

# The integral runs to this many integral scales. That leaves out 0.25 % of an exponential's,
# and a longer window would mostly add noise.
WINDOW = 6
TOO_SHORT = f"lines are too short for the speed to decorrelate, which takes {WINDOW} λ_c"
_FEWEST_PAIRS = 0.1  # of those at lag zero, for a lag to be used
_MOST_FEEDBACK = 0.5  # beyond it, the window's effect on the integral is far from linear


class IntegralScale(NamedTuple):
    replicates: Array
    window: int  # in samples
    complete: bool  # whether the integral settled; if not, `replicates` are its highest values


def _lagged_sums(series: Array, regions: Array, count: int, lags: int) -> Array:
    sums = aligned_zeros(count, lags + -lags % LANES)
    padded, stride = np.zeros((len(series), series.shape[1] + LANES)), max(1, lags // 64)
    padded[:, :-LANES] = series
    add_lagged_products(padded, regions, stride, sums)
    return replicated(sums[:, :lags])


class Correlator:
    """Autocorrelations of series that share their gaps and regions."""

    def __init__(self, valid: Array, regions: Array, count: int, lags: int) -> None:
        self._valid, self._regions, self._count = valid, np.ascontiguousarray(regions), count
        pairs = _lagged_sums(valid, self._regions, count, min(lags, valid.shape[1]))
        enough = pairs[0] > _FEWEST_PAIRS * pairs[0, 0]
        self._pairs = pairs[:, : max(2, len(enough) if enough.all() else int(enough.argmin()))]
        self.lags = self._pairs.shape[1]

    def __call__(self, series: Array) -> Array:
        """Replicates of the correlation, shape (replicate, lag)."""
        centered = np.where(self._valid, series - series[self._valid].mean(), 0.0)
        sums = _lagged_sums(centered, self._regions, self._count, self.lags)
        with np.errstate(invalid="ignore", divide="ignore"):
            covariance = sums / self._pairs
            # Each lag has its own pairs, so in a short record the ratio can stray beyond ±1.
            return np.clip(covariance / covariance[:, :1], -1, 1)


def integral_scale(correlation: Array, spacing: float) -> IntegralScale:
    """Integrate a correlation by Sokal's rule: up to the first lag of WINDOW times the integral."""
    running = cumulative_trapezoid(correlation, dx=spacing, initial=0)
    # The running maximum keeps a negative lobe from ending the window early.
    reached = spacing * np.arange(running.shape[1]) > WINDOW * np.maximum.accumulate(running[0])
    window = int(reached.argmax()) if reached.any() else len(reached) - 1
    peak = int(running[0, : window + 1].argmax())
    # In a short record, removing the mean drags the correlation below zero and the integral back.
    if reached.any() and running[0, window] > 0.5 * running[0, peak]:
        # A longer integral gets a longer window, in which a tail of the correlation adds to it.
        feedback = np.clip(WINDOW * correlation[0, window], 0, _MOST_FEEDBACK)
        changes = (running[:, window] - running[0, window]) / (1 - feedback)
        return IntegralScale(running[0, window] + changes, window, True)
    return IntegralScale(running[:, peak], window, False)


def rough_scale(record: Record) -> IntegralScale:
    """The speed's integral scale without an interval, to size the regions and the lags by."""
    valid, lags = np.isfinite(record.score), 128
    while True:
        correlate = Correlator(valid, np.zeros(valid.shape, np.intp), 1, lags)
        scale = integral_scale(correlate(record.score)[:1], record.spacing)
        if scale.window + 1 < correlate.lags or correlate.lags < lags:
            if not scale.replicates[0] > 0:
                raise InsufficientData("the record is too short: no line has two valid samples")
            return scale
        lags *= 4


def _at_lag(correlation: Array, lag: float) -> Array:
    """Replicates of the correlation at a lag, in samples, that need not be whole."""
    return np.array([np.interp(lag, np.arange(len(row)), row) for row in correlation])


def decorrelation_length(correlation: Array, spacing: float) -> Array:
    """Return replicates of the lag at which a correlation first falls to 1/e, or NaN if never."""
    is_below, rows = correlation < 1 / math.e, np.arange(len(correlation))
    lag = is_below.argmax(axis=1)
    before, after = correlation[rows, lag - 1], correlation[rows, lag]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(lag > 0, spacing * (lag - (1 / math.e - after) / (before - after)), np.nan)


class Lengths(NamedTuple):
    """The parameters that follow from the correlations."""

    scale: IntegralScale
    replicates: dict[str, Array]  # by name
    obstacles: dict[str, str]  # why some of them are NaN
    late_correlation: Array  # replicates, at the end of the integral's window


def lengths_of(of_speed: Array, of_sign: Array, spacing: float) -> Lengths:
    """Find λ_c and its relatives, from replicates of the speed's and the sign's correlation."""
    scale, obstacles = integral_scale(of_speed, spacing), {}
    replicates = {
        "correlation_integral": scale.replicates,
        "correlation_length": scale.replicates,
        "decorrelation_length": decorrelation_length(of_speed, spacing),
        "sign_memory": _at_lag(of_sign, scale.replicates[0] / spacing),
    }
    if not scale.complete:
        obstacles = {"correlation_length": TOO_SHORT, "sign_memory": "it is taken over λ_c"}
        replicates |= dict.fromkeys(obstacles, np.full(len(of_speed), np.nan))
    if np.isnan(replicates["decorrelation_length"][0]):
        obstacles["decorrelation_length"] = "the speed's correlation does not fall to 1/e"
    return Lengths(scale, replicates, obstacles, _at_lag(of_speed, scale.window))
