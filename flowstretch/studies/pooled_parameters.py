"""The parameters of the walk and its assumptions, over the realizations of a study.

The sums of the fields are joined, and go through the same estimators as those of a list of fields.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import (
    NO_ESTIMATE,
    Estimate,
    bounds,
    interval,
    replicated,
    replicated_mean,
    with_ends,
)
from flowstretch.parameters.assumptions import OF_ONE_FLOW, Assumption, as_variables
from flowstretch.parameters.checks import check_model, judge_length, undecided
from flowstretch.parameters.correlation import lengths_of
from flowstretch.parameters.estimator import speed_variables
from flowstretch.parameters.slow_laws import SlowLaws, fit_slow_laws
from flowstretch.parameters.speed_sums import SpeedPool, SpeedSums
from flowstretch.parameters.statistics import ESTIMATES, POSITIVE
from flowstretch.report.findings import crossover_time, long_time_limit
from flowstretch.saved.earlier_studies import averaged_estimates
from flowstretch.studies.realization import LYAPUNOV, FieldSums

# Variables for the pooling: whether a realization has `FieldSums`, and a function that reads it
HAS_SUMS, REREAD = "has_sums", "reread"


class PooledParameters(NamedTuple):
    estimates: dict[str, Estimate]
    assumptions: dict[str, Assumption]
    fitted_speeds: tuple[float, ...]  # where both slow laws start, and where each one ends
    advection_time: float
    record_fault: str  # why the record is too short to trust them; empty if it is not
    curves: xr.Dataset  # p_v, the rms shear and the correlations

    def dataset(self) -> xr.Dataset:
        """Return them in the form of a `Statistics` dataset, with the paper's limit."""
        variables: dict[str, Any] = as_variables(self.assumptions)
        for name, estimate in self.estimates.items():
            variables |= with_ends(name, (), estimate)
        ends = "tail_start", "tail_threshold", "shear_threshold"
        variables |= zip(ends, self.fitted_speeds, strict=True)
        limit = long_time_limit(parameters := xr.Dataset(variables))
        exponent = with_ends("predicted_exponent", (), limit.exponent)
        crossover = with_ends("crossover_time", (), crossover_time(parameters))
        return parameters.assign(**exponent, **crossover, regime=limit.regime).merge(self.curves)


def _assumption(outcomes: Array) -> Assumption:
    holds, fails, count = (outcomes == "holds").sum(), (outcomes == "fails").sum(), len(outcomes)
    return Assumption(
        True if 2 * holds > count else False if 2 * fails > count else None,
        f"it holds in {holds:,} of {count:,} realization(s), and fails in {fails:,}",
    )


def _by_majority(results: xr.Dataset) -> dict[str, Assumption]:
    return {
        key: _assumption(results["outcome"].sel(assumption=statement).values)
        for key, statement in OF_ONE_FLOW.items()
    }


def _lyapunov_exponent(results: xr.Dataset) -> dict[str, Estimate]:
    """The low end keeps what each realization allows for growth that may not be exponential."""
    value, low, high = (replicated_mean(results[name].values) for name in LYAPUNOV)
    pooled, fall = interval(value), 2 * value[0] - low[0] - high[0]
    pooled = pooled.reaching(pooled.low - fall) if fall > 0 else pooled
    is_doubtful = 2 * (results[LYAPUNOV[1]] <= 0).sum() > results.sizes["realization"]
    return {LYAPUNOV[0]: pooled.reaching(0) if is_doubtful else pooled}


def _without_sums(results: xr.Dataset) -> PooledParameters:
    """Pool realizations that have only their own estimates, or none."""
    estimates, count = averaged_estimates(results), results.sizes["realization"]
    length, speed = (
        replicated_mean(results[name].values)[0] for name in ("correlation_length", "speed_scale")
    )
    short = int((~results["long_enough"]).sum())
    fault = f"that is so in {short:,} of {count:,} realization(s)" if 2 * short >= count else ""
    unknown = math.nan, math.nan, math.nan
    estimates |= _lyapunov_exponent(results)
    assumptions, time = _by_majority(results), float(length / speed)
    return PooledParameters(estimates, assumptions, unknown, time, fault, xr.Dataset())


def _correlations(fields: list[FieldSums]) -> tuple[Array, Array]:
    """Return the lags that most of the fields have, and replicates of both correlations."""
    spacing = fields[0].lag_spacing
    reach = np.median([each.lag_spacing * (each.correlations.shape[1] - 1) for each in fields])
    lags = spacing * np.arange(max(2, int(reach / spacing) + 1))
    values = np.array([each.correlations_at(lags) for each in fields])
    return lags, replicated(np.nan_to_num(values)) / replicated(np.isfinite(values))


def _curves(sums: SpeedSums, laws: SlowLaws, lags: Array, correlations: Array) -> xr.Dataset:
    """The classes and the lags differ along a sweep, so they are variables, and no coordinates."""
    speeds = xr.Dataset(speed_variables(sums, laws)).drop_dims(["score", "speed_region"])
    by_class = speeds.drop_indexes("speed").rename_dims(speed="speed_class").reset_coords()
    names = [name for name in by_class if by_class[name].ndim]
    curves = by_class[[*names, "slowest_speed", "tail_share", "tail_cutoff"]]
    for index, name in enumerate(("speed_correlation", "sign_correlation")):
        curves.update(with_ends(name, "lag_index", bounds(correlations[:, index])))
    return curves.assign(lag=("lag_index", lags))


def pooled_parameters(results: xr.Dataset) -> PooledParameters:
    """Pool the realizations that have their sums, at the flow rate of the first.

    An assumption that the sums cannot decide has the outcome of the majority of the realizations.
    """
    if not (has_sums := results[HAS_SUMS].values).any():
        return _without_sums(results)
    results, pool = results.isel(realization=has_sums), SpeedPool()
    fields: list[FieldSums] = []
    for reread in results[REREAD].values:
        field = FieldSums.read(reread()["sums"])
        fields.append(field._replace(by_speed=np.empty(0)))
        pool = pool.with_fields(field.speed_sums(fields[0].flow_rate))
    sums, (lags, correlations) = pool.result(), _correlations(fields)
    lengths = lengths_of(correlations[:, 0], correlations[:, 1], lags[1])
    laws, speed_scale = fit_slow_laws(sums), sums.mean_speed()

    balance = replicated_mean(results["sign_balance"].values)
    replicates = lengths.replicates | {"speed_scale": speed_scale, "sign_balance": balance}
    estimates = {name: interval(each, log=name in POSITIVE) for name, each in replicates.items()}
    estimates |= {
        "beta": laws.tail.beta,
        "shear_exponent": laws.shear.exponent,
        "shear_scale": laws.shear.scale,
    }
    if results["sign_balance"].isnull().all():  # the samples missed the shear
        estimates["shear_scale"] = NO_ESTIMATE
    record = judge_length(lengths.scale, sum(each.independent_regions for each in fields))
    of_model = check_model(balance, lengths, laws)
    of_model = of_model if record.holds else undecided(of_model, sums.rest)
    return PooledParameters(
        {name: estimates[name] for name in ESTIMATES} | _lyapunov_exponent(results),
        _by_majority(results) | of_model | {"long_record": record},
        (*laws.speeds, laws.shear_end),
        float(lengths.scale.replicates[0] / speed_scale[0]),
        "" if record.holds else record.evidence,
        _curves(sums, laws, lags, correlations).assign(
            correlation_integral=lengths.scale.replicates[0]
        ),
    )
