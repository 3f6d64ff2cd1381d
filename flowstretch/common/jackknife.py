"""Intervals from leaving out one region at a time (the jackknife).

An array of *replicates* has the estimate from all the data first, and then one for each region
left out.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from flowstretch.common.arrays import Array


class Estimate(NamedTuple):
    """A value and its 95 % interval."""

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{self.value:.3g} [{self.low:.3g}, {self.high:.3g}]"


def replicated(sums: Array) -> Array:
    """Replicates of a total, from its parts by region on the first axis."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def standard_error(replicates: Array) -> Array:
    """Infinite where the data has one region, or rests on one."""
    regions = len(replicates) - 1
    with np.errstate(invalid="ignore"):
        error = np.sqrt((regions - 1) * np.var(replicates[1:], axis=0))
    return np.where(np.isnan(error) | (regions < 2), np.inf, error)


def _student(replicates: Array) -> float:
    """The half-width of a 95 % interval, in standard errors."""
    return float(stdtrit(max(len(replicates) - 2, 1), 0.975))


def bounds(replicates: Array, *, log: bool = False) -> tuple[Array, Array, Array]:
    """The value and both ends of its interval. `log` suits quantities that are positive."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scaled = np.log(replicates) if log else replicates
        half = _student(replicates) * standard_error(scaled)
        low, high = scaled[0] - half, scaled[0] + half
        return (replicates[0], np.exp(low), np.exp(high)) if log else (replicates[0], low, high)


def bounds_with_allowance(
    replicates: Array, with_one_more: Array, *, log: bool = False
) -> tuple[Array, Array, Array]:
    """`bounds`, for an estimate that rests on a few rare events, perhaps on none so far.

    The upper end is that of the same data with one more event, whose own variance is added. That is
    how Fay and Feuer bound a weighted sum of Poisson counts.
    """
    value, low, high = bounds(replicates, log=log)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        before, after = (np.log(each) if log else each for each in (replicates, with_one_more))
        error = np.hypot(standard_error(after), after[0] - before[0])
        raised = after[0] + _student(replicates) * error
        return value, low, np.fmax(high, np.exp(raised) if log else raised)


def interval(replicates: Array, *, log: bool = False) -> Estimate:
    return Estimate(*map(float, bounds(replicates, log=log)))


def with_ends(name: str, dims: Any, values: tuple[Any, Any, Any]) -> dict[str, Any]:
    """Dataset variables for a value and the ends of its interval."""
    names = name, f"{name}_low", f"{name}_high"
    return {key: (dims, value) for key, value in zip(names, values, strict=True)}


def stored_estimate(data: xr.Dataset, name: str) -> Estimate:
    return Estimate(*(float(data[name + end]) for end in ("", "_low", "_high")))
