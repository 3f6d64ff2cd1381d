"""What a study's realizations from earlier formats lack, and what stands in for it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import NO_ESTIMATE, Estimate, interval, replicated_mean
from flowstretch.parameters.statistics import ESTIMATES, POSITIVE
from flowstretch.tracing.origin import may_have_strands

EARLIER_NUMBERS = "beta_above", "beta_below"  # of a realization, in formats before 7
_FEW_UNSETTLED = 0.05  # a share of realizations whose short λ_c shifts the mean by under its noise


def has_sampled_mean(summary: Mapping[str, Any]) -> bool:
    """Whether a summary is from a release whose mean elongation missed the strands."""
    return "time" in summary and "strands" not in summary


def misses_strands(results: xr.Dataset, flow: Mapping[str, Any]) -> xr.DataArray:
    """Return a mask of the realizations whose mean is too low. `flow` is the study's table."""
    return results["sampled_mean"] & may_have_strands(flow["kind"])


def of_a_smoothed_medium(results: xr.Dataset, has_sums: xr.DataArray) -> Array:
    """Return a mask of the realizations that smoothed the map of cells which the others solve.

    Formats before 7 did so. They have neither a cell size nor sums by speed.
    """
    has_cells = results["cell_width"].notnull()
    return np.asarray(has_cells.any() & ~has_cells & ~has_sums)


def _mean(values: Array, *, log: bool = False) -> Estimate:
    """Average over the realizations; no estimate unless more than half of them have a value."""
    known = np.isfinite(values)
    return (
        interval(replicated_mean(values), log=log) if 2 * known.sum() > known.size else NO_ESTIMATE
    )


def _beta(results: xr.Dataset) -> Estimate:
    """Pool β. Its interval also spans the drift with the threshold, which averaging leaves."""
    beta = results["beta"]
    if math.isnan((own := _mean(beta.values)).value):
        return own
    if (results["beta_below"].isnull() & beta.notnull() & ~results["power_law"]).any():
        return Estimate(own.value, 0.0, math.inf)  # an earlier release did not save the drift
    spanned = (
        own,
        *(_mean(results[name].fillna(beta).values) for name in ("beta_above", "beta_below")),
    )
    return Estimate(
        own.value, min(each.low for each in spanned), max(each.high for each in spanned)
    )


def averaged_estimates(results: xr.Dataset) -> dict[str, Estimate]:
    """Average the realizations' own estimates, which is all that formats before 7 saved."""
    estimates = {name: _mean(results[name].values, log=name in POSITIVE) for name in ESTIMATES}
    estimates["beta"] = _beta(results)
    if results["unsettled"].sum() > _FEW_UNSETTLED * results.sizes["realization"]:
        estimates["correlation_length"] = estimates["correlation_length"].reaching(math.inf)
    return estimates
