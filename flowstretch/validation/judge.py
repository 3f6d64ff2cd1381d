"""Whether a walk predicts the traced elongation.

The test is on the geometric elongation, because the mean is too heavy-tailed to have a reliable
interval. A mean that is clearly off is named in the reason.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array

MARGIN = 1.25  # a walk agrees if it stays within this factor of the lines
_FIRST, _LONG_ENOUGH = 2, 20  # in advection times λ_c/v_c


class Verdict(str):
    """One of "agrees", "disagrees" and "inconclusive", with its `reason`."""

    reason: str

    def __new__(cls, outcome: str, reason: str = "") -> "Verdict":
        verdict = super().__new__(cls, outcome)
        verdict.reason = reason
        return verdict

    @property
    def outcome(self) -> str:
        return str.__str__(self)

    def __repr__(self) -> str:
        return f"Verdict({self.outcome!r}, {self.reason!r})"


class _Ratio(NamedTuple):
    """ln(walk/traced) at each time, and the half-width of its interval."""

    times: Array
    log: Array
    half: Array

    @property
    def excess(self) -> Array:
        """By how much the whole interval lies outside the margin."""
        return np.abs(self.log) - self.half - math.log(MARGIN)

    def describe(self, index: int) -> str:
        with np.errstate(over="ignore"):
            value, low, high = np.exp(self.log[index] + np.array([0, -1, 1]) * self.half[index])
        ratio = f"{value:.2f} [{low:.2f}, {high:.2f}]"
        return f"{ratio} times the traced one at t = {self.times[index]:.3g}"


def _ratio(traced: xr.Dataset, walk: xr.Dataset, name: str) -> _Ratio:
    halves = (np.log(each[f"{name}_high"].values / each[name].values) for each in (traced, walk))
    log = np.log(walk[name].values / traced[name].values)
    return _Ratio(traced["time"].values, log, np.nan_to_num(np.hypot(*halves), nan=np.inf))


def judge(
    traced: xr.Dataset, walk: xr.Dataset, advection_time: float, fresh_time: float
) -> Verdict:
    """Compare from a few steps on, for as long as the lines meet fresh eddies."""
    first, needed = _FIRST * advection_time, _LONG_ENOUGH * advection_time
    window = {"time": (traced["time"].values >= first) & (traced["time"].values <= fresh_time)}
    short = f"a verdict needs t ≥ {needed:.3g}, which is {_LONG_ENOUGH} advection times λ_c/v_c"
    if not window["time"].any():
        last = min(float(traced["time"].max()), fresh_time)
        return Verdict("inconclusive", f"The lines are usable only up to t = {last:.3g}; {short}.")
    traced, walk = traced.isel(window), walk.isel(window)
    ratio, mean = (_ratio(traced, walk, f"{kind}_elongation") for kind in ("geometric", "mean"))
    aside = ""
    if mean.excess.max() > 0:
        aside = f" Its mean elongation is off: {mean.describe(int(mean.excess.argmax()))}."

    subject, margin = "The walk's geometric elongation is", f"a factor of {MARGIN}"
    if ratio.excess.max() > 0:
        worst = ratio.describe(int(ratio.excess.argmax()))
        return Verdict("disagrees", f"{subject} {worst}, clearly beyond {margin}.{aside}")
    if ratio.times.max() < needed:
        reason = f"The lines are usable only up to t = {ratio.times.max():.3g}; {short}."
        return Verdict("inconclusive", reason)
    sharp = np.logical_and.accumulate(ratio.half <= math.log(MARGIN))
    if not sharp.any() or ratio.times[sharp].max() < needed:
        reason = f"{subject} {ratio.describe(int(sharp.argmin()))}: too uncertain to judge."
        return Verdict("inconclusive", f"{reason} Use more lines, or a larger flow.")
    farthest = int(np.abs(ratio.log[sharp]).argmax())
    if abs(ratio.log[farthest]) > math.log(MARGIN):
        reason = f"{subject} {ratio.describe(farthest)}: beyond {margin}, but not clearly."
        return Verdict("inconclusive", reason + aside)
    low, high = np.exp([ratio.log[sharp].min(), ratio.log[sharp].max()])
    span = f"{ratio.times[0]:.3g} ≤ t ≤ {ratio.times[sharp].max():.3g}"
    later = "" if sharp.all() else " Later times are too uncertain to judge."
    reason = f"{subject} {low:.2f} to {high:.2f} times the traced one for {span}, within {margin}."
    return Verdict("agrees", reason + later + aside)
