"""Intervals from leaving out one region at a time (the jackknife).

An array of *replicates* has the estimate from all the data first, and then one for each region
left out.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from flowstretch.common.arrays import Array
from flowstretch.common.estimates import Estimate

FEWEST_REGIONS = 8  # with fewer, the jackknife's own error is too uncertain
MOST_REGIONS = 64  # more would barely sharpen it


def replicated(sums: Array) -> Array:
    """Return the replicates of a total, given each region's part along the first axis."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def replicated_mean(values: Array) -> Array:
    """Return the replicates of the mean over the first axis, skipping rows with no value.

    A column is NaN if any other row lacks it, since the rows that have it are not a fair sample.
    """
    values = values[np.isfinite(values).any(axis=tuple(range(1, values.ndim)))]
    if not len(values):
        return np.full((2, *values.shape[1:]), np.nan)
    return np.asarray((replicated(values).T / replicated(np.ones(len(values)))).T)


def standard_error(replicates: Array) -> Array:
    """Return the jackknife's error. It is infinite with one region, or if a replicate is NaN."""
    regions = len(replicates) - 1
    with np.errstate(invalid="ignore"):
        error = np.sqrt((regions - 1) * np.var(replicates[1:], axis=0))
    return np.where(np.isnan(error) | (regions < 2), np.inf, error)


def student_factor(replicates: Array) -> float:
    """Return the half-width of a 95 % interval, in standard errors."""
    return float(stdtrit(max(len(replicates) - 2, 1), 0.975))


def bounds(replicates: Array, *, log: bool = False) -> tuple[Array, Array, Array]:
    """Return the value and both ends of its 95 % interval. `log` suits positive quantities."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scaled = np.log(replicates) if log else replicates
        half = student_factor(replicates) * standard_error(scaled)
        low, high = scaled[0] - half, scaled[0] + half
        return (replicates[0], np.exp(low), np.exp(high)) if log else (replicates[0], low, high)


def interval(replicates: Array, *, log: bool = False) -> Estimate:
    return Estimate(*map(float, bounds(replicates, log=log)))


def with_ends(name: str, dims: Any, values: tuple[Any, Any, Any] | Estimate) -> dict[str, Any]:
    """Return Dataset variables for a value and the ends of its interval."""
    names = name, f"{name}_low", f"{name}_high"
    return {key: (dims, values[index]) for index, key in enumerate(names)}


def stored_estimate(data: xr.Dataset, name: str) -> Estimate:
    return Estimate(*(float(data.variables[name + end].values) for end in ("", "_low", "_high")))
