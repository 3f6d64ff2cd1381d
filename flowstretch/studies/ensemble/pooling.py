"""Averages over realizations, with intervals from leaving out each in turn."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import bounds, interval, replicated, with_ends
from flowstretch.parameters.statistics import ESTIMATES, POSITIVE
from flowstretch.stretching.slopes import fitted_slope, late_window
from flowstretch.studies.ensemble.realization import CURVES, SLOPES
from flowstretch.validation.judge import Verdict, judge
from flowstretch.validation.prediction import MODELS, predicted_exponent

SOURCES = ("traced", *MODELS)


def _means(values: Array) -> Array:
    """Replicates of the mean over the first axis, of the realizations that have any value.

    A time that one of them does not reach is NaN: the others are not a fair sample.
    """
    values = values[np.isfinite(values).any(axis=tuple(range(1, values.ndim)))]
    counts = replicated(np.ones(len(values)))
    return (
        (replicated(values).T / counts).T
        if len(values)
        else np.full((2, *values.shape[1:]), np.nan)
    )


def _curves(results: xr.Dataset, source: str, window: tuple[float, float]) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name, slope in zip(CURVES, (*SLOPES, None), strict=False):
        values = results[name].sel(source=source).values
        is_geometric = name == "geometric_elongation"
        logs = _means(np.log(values)) if is_geometric else np.log(_means(values))
        variables |= with_ends(name, "time", bounds(np.exp(logs), log=True))
        if slope is not None:
            variables |= with_ends(
                slope, (), bounds(fitted_slope(results["time"].values, logs, window))
            )
    late = results.sel(source=source, time=slice(*np.nan_to_num(window)))
    means, shares = late["mean_elongation"].values, late["largest_share"].values
    variables["largest_share"] = np.fmax.reduce(
        shares * means / np.nansum(means, axis=0), None, initial=0
    )
    return xr.Dataset(variables, {"time": results["time"].values})


def _verdict(results: xr.Dataset, traced: xr.Dataset, walk: xr.Dataset, fresh: float) -> Verdict:
    known = {"time": np.isfinite(traced["mean_elongation"].values + walk["mean_elongation"].values)}
    if not known["time"].any():
        return Verdict("inconclusive", "The walk has no parameters.")
    ok = results.isel(realization=(results["status"] == "ok").values)
    if not ok["frames_passed"].all():
        return Verdict("inconclusive", "A frame check failed.")
    if not ok["long_enough"].mean() > 0.5:
        return Verdict("inconclusive", "Most realizations are too short to trust the parameters.")
    advection_time = float(ok["correlation_length"].mean() / ok["speed_scale"].mean())
    return judge(traced.isel(known), walk.isel(known), advection_time, fresh)


def _with_one_kind_of_mean(results: xr.Dataset) -> xr.Dataset:
    """Without the traced means of an earlier release, if there are newer ones."""
    if not ((results["status"] == "ok") & ~results["sampled_mean"]).any():
        return results
    kept = ~results["sampled_mean"] | (results["source"] != "traced")
    return results.assign(results[["mean_elongation", "largest_share"]].where(kept).data_vars)


def _strands(results: xr.Dataset, window_end: float) -> dict[str, Any]:
    mean = results["mean_elongation"].sel(source="traced").values
    share = _means(results["strand_share"].values * mean)[0] / _means(mean)[0]
    law, last = _means(results["strand_law"].values)[0], results["time"].values == window_end
    return {
        "strand_share": ("time", share),
        "strand_law": ("time", law),
        "late_strand_share": share[last][0] if last.any() else np.nan,
        "late_strand_law": law[last][0] if last.any() else np.nan,
        "saddle_density": _means(results["saddle_density"].values)[0],
    }


@np.errstate(divide="ignore", invalid="ignore")
def _pooled_point(results: xr.Dataset) -> xr.Dataset:
    if ((results["status"] == "ok") & ~results["closed_lines"]).any():
        results = results.isel(realization=~results["closed_lines"].values)
    results = _with_one_kind_of_mean(results)
    fresh, times = (
        float(np.fmin.reduce(results["fresh_time"].values, initial=np.inf)),
        results["time"].values,
    )
    reached = np.isfinite(_means(results["mean_elongation"].sel(source="traced").values)[0])
    window = late_window(np.append(0, times[reached & (times <= fresh * (1 + 1e-9))]))
    curves = [_curves(results, source, window) for source in SOURCES]
    verdicts = [_verdict(results, curves[0], walk, fresh) for walk in curves[1:]]
    variables = {
        "count": int((results["status"] == "ok").sum()),
        "window_start": window[0],
        "window_end": window[1],
        "verdict": ("model", [each.outcome for each in verdicts]),
        "reason": ("model", [each.reason for each in verdicts]),
        **_strands(results, window[1]),
    }
    estimates = {
        name: interval(_means(results[name].values), log=name in POSITIVE) for name in ESTIMATES
    }
    limit, regime = predicted_exponent(estimates["shear_exponent"], estimates["beta"])
    for name, estimate in (estimates | {"predicted_exponent": limit}).items():
        variables |= with_ends(name, (), estimate)
    return xr.concat(curves, "source").assign(variables | {"regime": regime})


def pooled(results: xr.Dataset) -> dict[str, Any]:
    """The `pooled_…` variables, at each point of the sweep."""
    swept, shape = results["status"].dims[1:], results["status"].shape[1:]
    points = [
        _pooled_point(results.isel(dict(zip(swept, at, strict=True)))) for at in np.ndindex(shape)
    ]
    return {
        f"pooled_{name}": (
            (*swept, *first.dims),
            np.array([point[name].values for point in points]).reshape(shape + first.shape),
        )
        for name, first in points[0].data_vars.items()
    }
