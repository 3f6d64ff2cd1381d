"""The parameters of the walk and its assumptions, over the realizations of a study."""

import math
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import NO_ESTIMATE, Estimate, interval, replicated_mean, with_ends
from flowstretch.parameters.assumptions import OF_ONE_FLOW, Assumption, as_variables
from flowstretch.parameters.statistics import ESTIMATES, POSITIVE
from flowstretch.validation.limit import long_time_limit

_FEW_UNSETTLED = 0.05  # a share of realizations whose short λ_c shifts the mean by under its noise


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


def _assumption(outcomes: Array) -> Assumption:
    holds, fails, count = (outcomes == "holds").sum(), (outcomes == "fails").sum(), len(outcomes)
    return Assumption(
        True if 2 * holds > count else False if 2 * fails > count else None,
        f"it holds in {holds:,} of {count:,} realization(s), and fails in {fails:,}",
    )


def pooled_parameters(results: xr.Dataset) -> xr.Dataset:
    """Pool the parameters, in the form of a `Statistics` dataset.

    The outcome of each assumption is that of the majority of the realizations.
    """
    estimates = {name: _mean(results[name].values, log=name in POSITIVE) for name in ESTIMATES}
    estimates["beta"] = _beta(results)
    if results["unsettled"].sum() > _FEW_UNSETTLED * results.sizes["realization"]:
        estimates["correlation_length"] = estimates["correlation_length"]._replace(high=math.inf)
    variables: dict[str, Any] = as_variables(
        {
            key: _assumption(results["outcome"].sel(assumption=statement).values)
            for key, statement in OF_ONE_FLOW.items()
        }
    )
    for name, estimate in estimates.items():
        variables |= with_ends(name, (), estimate)
    limit = long_time_limit(parameters := xr.Dataset(variables))
    exponent = with_ends("predicted_exponent", (), limit.exponent)
    return parameters.assign(**exponent, regime=limit.regime)
