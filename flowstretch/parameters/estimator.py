"""Runs every estimator on a record, and gathers the results."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import NO_ESTIMATE, bounds, interval, with_ends
from flowstretch.common.metadata import labelled
from flowstretch.parameters import shear, speeds
from flowstretch.parameters.assumptions import as_variables
from flowstretch.parameters.binning import Binned, bin_record, sums_by_bin
from flowstretch.parameters.checks import check_model, check_record
from flowstretch.parameters.correlation import Correlator, at_lag, integral_scale, rough_scale
from flowstretch.parameters.independence import judge_gaussian_shear
from flowstretch.parameters.record import Record
from flowstretch.parameters.slow_points import SlowPoints, bin_points
from flowstretch.parameters.statistics import ESTIMATES, POSITIVE, Statistics
from flowstretch.parameters.tail import THRESHOLD_SCORES, WALL_THRESHOLD_SCORES, Tail, fit_tail
from flowstretch.parameters.tiles import Places, Tiles


def _variables(dims: tuple[str, ...], group: Mapping[str, Array]) -> dict[str, Any]:
    """Each quantity with its interval, and with the replicates of those that walks use."""
    variables: dict[str, Any] = {}
    for name, replicates in group.items():
        density = name.endswith("_pdf")
        variables |= with_ends(name, dims, bounds(replicates, log=density or name in POSITIVE))
        if not density:
            variables[f"{name}_jackknife"] = ("region", *dims), replicates[1:]
    return variables


def _class_variables(binned: Binned, eulerian: Array | None) -> dict[str, Any]:
    edges = speeds.class_edges(binned)
    count = speeds.by_class(binned.samples, edges)
    replicates = {
        "speed_pdf": speeds.density(binned.samples, binned, edges),
        "rms_shear": np.sqrt(speeds.by_class(binned.shear_squared, edges) / count),
    }
    if eulerian is not None:
        replicates["eulerian_pdf"] = speeds.density(eulerian, binned, edges)
    return _variables(("speed",), replicates) | {
        "speed": np.exp(speeds.by_class(binned.log_speed, edges)[0] / count[0]),
        "class_width": ("speed", np.diff(binned.speeds[edges])),
        "class_samples": ("speed", count[0]),
    }


def _tail_variables(binned: Binned, tail: Tail) -> dict[str, Any]:
    ends = np.array([NO_ESTIMATE if tail.obstacle else interval(fit.beta) for fit in tail.fits]).T
    # Measured quantiles serve down to the last threshold but one, or to the chosen one if lower.
    join = min(tail.chosen.score, tail.fits[max(len(tail.fits) - 2, 0)].score)
    return {
        **with_ends("beta", (), tail.beta),
        **with_ends("beta_by_threshold", "threshold", (ends[0], ends[1], ends[2])),
        **_variables(("score",), {"speed_quantile": speeds.quantiles(binned, tail.chosen, join)}),
        "beta_above": tail.neighbors[0],
        "beta_below": tail.neighbors[1],
        "score": speeds.SCORES,
        "threshold": [fit.speed for fit in tail.fits],
        "tail_threshold": tail.chosen.speed,
        "tail_share": ndtr(tail.chosen.score),
        "tail_cutoff": tail.chosen.cutoff[0],
        "slowest_speed": binned.speeds[0],
    }


# A replicate without samples is 0/0, and its NaN makes the interval infinite.
@np.errstate(invalid="ignore", divide="ignore")
def summarize(
    record: Record,
    attrs: Mapping[Any, Any],
    eulerian_points: tuple[Places, Array] | None = None,
    slow_points: SlowPoints | None = None,
) -> Statistics:
    """Run every estimator on a record, and return the `Statistics`.

    `eulerian_points` are uniform points on open lines, and their speeds.

    With `slow_points`, β and the quantiles of p_v come from those, and not from the record.
    """
    rough = rough_scale(record)
    tiles = Tiles(record.places, max(rough.replicates[0], record.spacing / 2), record.spacing)
    by_lines = not rough.complete and len(record.speed) >= tiles.count
    regions = (tiles.label_whole_lines if by_lines else tiles.label)(record.places)
    binned = bin_record(record, regions, tiles.count)
    of_tail = binned if slow_points is None else bin_points(slow_points, record, tiles)
    tail = fit_tail(of_tail, THRESHOLD_SCORES if slow_points is None else WALL_THRESHOLD_SCORES)
    samples = binned.samples.sum(axis=1)
    speed_scale = binned.speed.sum(axis=1) / samples
    law = shear.fit_shear_law(binned, speed_scale)
    rms_shear = shear.measured_rms_shear(binned, law, record.speed)
    normalized = record.shear / rms_shear

    correlate = Correlator(np.isfinite(record.speed), regions, tiles.count, 2 * rough.window + 2)
    correlations = {
        "speed_correlation": correlate(record.score),
        "shear_correlation": correlate(normalized),
        "sign_correlation": correlate(np.sign(record.shear)),
    }
    scale = integral_scale(correlations["speed_correlation"], record.spacing)
    parameters = {
        "correlation_length": tiles.allowing_for_edges(scale.replicates),
        "speed_scale": speed_scale,
        "shear_exponent": law.exponent,
        "shear_scale": law.scale,
        "sign_balance": binned.shear_sign.sum(axis=1) / samples,
        "sign_memory": at_lag(
            correlations["sign_correlation"], scale.replicates[0] / record.spacing
        ),
    }

    of_record = check_record(record, scale, tiles)
    obstacles = {"beta": tail.obstacle, "shear_exponent": law.obstacle}
    if not scale.complete:
        obstacles["correlation_length"] = of_record["long_record"].evidence
        obstacles["sign_memory"] = "it is taken over λ_c"
        parameters["sign_memory"] = np.nan * parameters["sign_memory"]
    if np.isnan(law.scale[0]):
        obstacles["shear_scale"] = law.obstacle
    of_model = check_model(parameters | correlations, tail, scale.window)
    of_model["shear_law"] = shear.judge_shear_law(binned, law, speed_scale)
    of_model["gaussian_shear"] = judge_gaussian_shear(
        rms_shear * (speed_scale[0] / record.speed) ** 3,
        normalized,
        correlations["shear_correlation"][0],
        round(scale.replicates[0] / record.spacing),
        regions,
        tiles.count,
    )
    eulerian = None
    if eulerian_points is not None:
        places, speed = eulerian_points
        bins = record.bin_of(np.interp(speed, record.edge_speeds, record.edge_scores))
        (eulerian,) = sums_by_bin(bins, tiles.label(places), binned.samples[1:].shape, speed)
        of_model["flux_weighting"] = speeds.compare_with_eulerian(binned, eulerian)
    if not of_record["long_record"].holds:  # then the intervals cannot decide anything
        of_model = {name: each._replace(holds=None) for name, each in of_model.items()}

    variables = {
        **_variables((), parameters),
        **_tail_variables(of_tail, tail),
        **_variables(("lag",), correlations),
        **_class_variables(binned, eulerian),
        **as_variables(of_record | of_model),
        "lag": record.spacing * np.arange(correlate.lags),
        "parameter": list(ESTIMATES),
        "obstacle": ("parameter", [obstacles.get(name, "") for name in ESTIMATES]),
        "closed_share": record.closed_share,
        "samples": int(samples[0]),
        "shear_threshold": binned.speeds[binned.below(shear.LOW_SPEED)],
    }
    if not scale.complete:  # the value is then the integral's highest so far, which walks can use
        variables |= {"correlation_length_low": 0.0, "correlation_length_high": math.inf}
    data = xr.Dataset(variables).set_coords(["class_width", "class_samples"])
    return Statistics(labelled(data, "statistics", attrs))
