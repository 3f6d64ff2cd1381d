"""Curves and verdicts over realizations, with intervals from leaving out each in turn."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import Missing
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import replicated_mean
from flowstretch.report.verdict import PREFIXES, verdict_variables
from flowstretch.saved.earlier_studies import misses_strands, of_a_smoothed_medium
from flowstretch.stretching.curve import Curve, CurveSet, late_window
from flowstretch.studies.definition import Study
from flowstretch.studies.distributions import coordinates, pooled_distributions
from flowstretch.studies.pooled_parameters import (
    HAS_SUMS,
    REREAD,
    PooledParameters,
    pooled_parameters,
)
from flowstretch.studies.realization import CURVES
from flowstretch.validation.judge import MARGIN, Comparison, Conditions, judge


def _pooled_share(shares: Array, means: Array) -> Array:
    """The largest share of the pooled mean, from shares of each realization's own."""
    return np.asarray(np.fmax.reduce(shares * means / np.nansum(means, axis=0), initial=0))


def _curves(results: xr.Dataset, source: str) -> CurveSet:
    mean, geometric, variance, share = (results[name].sel(source=source).values for name in CURVES)
    if source == "traced":
        share = np.fmax(share, results["unseen_share"].values)
    return CurveSet(
        Curve.from_replicates(np.log(replicated_mean(mean))).allowing_for(
            _pooled_share(share, mean)
        ),
        Curve.from_replicates(replicated_mean(np.log(geometric))),
        Curve.from_replicates(np.log(replicated_mean(variance))),
    )


def _source_variables(results: xr.Dataset, source: str, window: Pair) -> xr.Dataset:
    variables = _curves(results, source).variables("time", results["time"].values, window)
    late = results.sel(source=source, time=slice(*np.nan_to_num(window)))
    shares = _pooled_share(late["largest_share"].values, late["mean_elongation"].values)
    return xr.Dataset(variables | {"largest_share": shares.max(initial=0)})


def _comparison(results: xr.Dataset, model: str, of: str, is_too_low: bool) -> Comparison | Missing:
    """Compare a walk with the lines, over the realizations that have both curves.

    Pairing the curves cancels the noise that they share.
    """
    if of == "mean" and is_too_low:
        return Missing("The traced mean is from an earlier release, and misses the strands.")
    pair = results[f"{of}_elongation"].sel(source=["traced", model])
    if not (both := pair.notnull().any("time").all("source").values).any():
        return Missing("The walk has no parameters.")
    traced, walk = (
        getattr(_curves(results.isel(realization=both), each), of) for each in ("traced", model)
    )
    return Comparison(traced, walk.over(traced, paired=True))


def _conditions(results: xr.Dataset, parameters: PooledParameters) -> Conditions:
    count, failed = results.sizes["realization"], int((~results["frames_passed"]).sum())
    return Conditions(
        times=results["time"].values,
        advection_time=parameters.advection_time,
        fresh_time=float(np.fmin.reduce(results["fresh_time"].values, initial=np.inf)),
        frames_fault=f"in {failed:,} of {count:,} realization(s)" if failed else "",
        record_fault=parameters.record_fault,
    )


def _comparable(results: xr.Dataset) -> xr.Dataset:
    """Select the finished realizations.

    Those of closed lines or of a smoothed medium, and traced means that miss the strands, are used
    only if there are no others.
    """
    results = results.isel(realization=(results["status"] == "ok").values)
    if not results["closed_lines"].all():
        results = results.isel(realization=~results["closed_lines"].values)
    results = results.isel(realization=~of_a_smoothed_medium(results, results[HAS_SUMS]))
    if results["sampled_mean"].all():
        return results
    kept = ~results["sampled_mean"] | (results["source"] != "traced")
    return results.assign(results[["mean_elongation", "largest_share"]].where(kept).data_vars)


def _strands(results: xr.Dataset, window_end: float) -> dict[str, Any]:
    mean = results["mean_elongation"].sel(source="traced").values
    last = results["time"].values == window_end
    share = replicated_mean(results["strand_share"].values * mean)[0] / replicated_mean(mean)[0]
    law = replicated_mean(results["strand_law"].values)[0]
    return {
        "strand_share": ("time", share),
        "strand_law": ("time", law),
        "late_strand_share": share[last][0] if last.any() else np.nan,
        "late_strand_law": law[last][0] if last.any() else np.nan,
        "saddle_density": replicated_mean(results["saddle_density"].values)[0],
    }


@np.errstate(divide="ignore", invalid="ignore")  # one realization has no replicates
def _pooled_point(results: xr.Dataset, study: Study) -> xr.Dataset:
    margin = float(results.coords.get("margin", study.validate.get("margin", MARGIN)))
    results = _comparable(results)
    is_too_low = bool(misses_strands(results, study.flow).all())
    parameters = pooled_parameters(results)
    conditions = _conditions(results, parameters)
    reached = np.isfinite(_curves(results, "traced").mean.value)
    window = late_window(np.append(0, conditions.times[reached & conditions.fresh]))
    verdicts = {
        of: {
            model: judge(_comparison(results, model, of, is_too_low), conditions, margin, of)
            for model in results["model"].values.tolist()
        }
        for of in PREFIXES
    }
    sources = [_source_variables(results, each, window) for each in results["source"].values]
    curves = xr.concat(sources, "source")
    summaries = (reread() for reread in results[REREAD].values)
    names = results["source"].values.tolist()
    curves.update(pooled_distributions(summaries, names, conditions.times, study.solute))
    return curves.assign(parameters.dataset().data_vars).assign(
        count=results.sizes["realization"],
        window_start=window[0],
        window_end=window[1],
        **verdict_variables(verdicts),
        **_strands(results, window[1]),
    )


def _stacked(parts: list[xr.DataArray | None]) -> tuple[tuple[Any, ...], Array]:
    """Stack one variable of all the points. Where it is shorter or missing, it gets NaN."""
    known = [each for each in parts if each is not None]
    shape = np.max([each.shape for each in known], axis=0).astype(int)
    if len(known) == len(parts) and all(each.shape == tuple(shape) for each in known):
        return known[0].dims, np.array([each.values for each in known])
    values = np.full((len(parts), *shape), np.nan)
    for index, each in enumerate(parts):
        if each is not None:
            values[index, ...][tuple(map(slice, each.shape))] = each.values
    return known[0].dims, values


def pooled(results: xr.Dataset, study: Study) -> xr.Dataset:
    """The `pooled_…` variables, at each point of the sweep."""
    swept, shape = results["status"].dims[1:], results["status"].shape[1:]
    points = [
        _pooled_point(results.isel(dict(zip(swept, at, strict=True))), study)
        for at in np.ndindex(shape)
    ]
    data = xr.Dataset()
    for name in dict.fromkeys(name for point in points for name in point.data_vars):
        dims, values = _stacked([point.get(name) for point in points])
        data[f"pooled_{name}"] = (*swept, *dims), values.reshape(shape + values.shape[1:])
    if "log_elongation" not in data.dims:
        return data
    data = data.assign_coords(coordinates(study.solute))
    density = data["pooled_log_elongation_pdf"]
    (used,) = np.nonzero((density > 0).any(density.dims[:-1]).values)
    return data.isel(
        log_elongation=slice(used.min(initial=len(density.T)), used.max(initial=0) + 1)
    )
