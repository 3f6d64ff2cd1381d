"""Runs every estimator on a record, and gathers the results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import NO_ESTIMATE, bounds, replicated, with_ends
from flowstretch.common.metadata import labelled
from flowstretch.parameters import speeds
from flowstretch.parameters.assumptions import Assumption, as_variables
from flowstretch.parameters.checks import check_model, check_record, judge_gaussian_shear, undecided
from flowstretch.parameters.correlation import Correlator, lengths_of, rough_scale
from flowstretch.parameters.flow_points import Points, Rest
from flowstretch.parameters.record import Record
from flowstretch.parameters.slow_laws import SlowLaws, fit_slow_laws
from flowstretch.parameters.speed_sums import COUNT, FLUX, SpeedSums, bin_edges
from flowstretch.parameters.statistics import ESTIMATES, POSITIVE, Statistics
from flowstretch.parameters.tiles import Tiles

OF_THE_SHEAR = "shear_exponent", "shear_scale", "sign_balance", "sign_memory"
_ABOUT_THE_SHEAR = (
    "linear_shear",
    "balanced_signs",
    "independent_signs",
    "shear_law",
    "gaussian_shear",
)


def _variables(
    dims: tuple[str, ...], group: Mapping[str, Array], regions: str = "region"
) -> dict[str, Any]:
    """Each quantity with its interval, and with the replicates of those that walks use."""
    variables: dict[str, Any] = {}
    for name, replicates in group.items():
        density = name.endswith("_pdf")
        variables |= with_ends(name, dims, bounds(replicates, log=density or name in POSITIVE))
        if not density:
            variables[f"{name}_jackknife"] = (regions, *dims), replicates[1:]
    return variables


def speed_variables(sums: SpeedSums, laws: SlowLaws) -> dict[str, Any]:
    """p_v, the rms shear and their laws. Their replicates have regions of their own."""
    classes, tail, shear = laws.classes, laws.tail, laws.shear
    by_class = {"speed_pdf": classes.density(classes.sums[FLUX]), "rms_shear": classes.rms_shear}
    mass = speeds.tail_depths(tail.slope[0], tail.cutoff[0])[1][-1] if not tail.obstacle else np.nan
    return {
        **_variables(("speed",), by_class, "speed_region"),
        **_variables(("score",), {"speed_quantile": speeds.quantiles(sums, laws)}, "speed_region"),
        **with_ends("shear_scale", (), shear.scale),
        **_variables((), {"speed_scale": sums.mean_speed()}, "speed_region"),
        **with_ends("beta", (), tail.beta),
        **with_ends("shear_exponent", (), shear.exponent),
        "shear_exponent_jackknife": ("speed_region", shear.slope[1:]),
        "shear_scale_jackknife": ("speed_region", shear.level[1:]),
        "speed": np.exp(classes.log_speed),
        "class_width": ("speed", np.diff(classes.edges)),
        "class_samples": ("speed", classes.sums[COUNT, 0]),
        "score": speeds.SCORES,
        "slowest_speed": laws.slowest,
        "tail_start": laws.speeds[0],
        "tail_threshold": laws.speeds[1],
        "tail_share": tail.end_density[0] * mass,
        "tail_cutoff": tail.cutoff[0],
        "shear_threshold": laws.shear_end,
    }


def _rms_shear(of_lines: SpeedSums, speed: Array, exponent: float) -> Array:
    """The rms of σ at each speed. It is 1 throughout if some speeds have no shear at all."""
    classes = of_lines.classes()
    if not (rms := classes.rms_shear[0]).all():
        return np.ones(speed.shape)
    return speeds.rms_shear_at(np.log(speed), classes.log_speed, rms, exponent)


def _tortuosity(record: Record, regions: Array, count: int) -> Array:
    """Return replicates of 1/⟨cos heading⟩. They are NaN unless the lines make headway."""
    if record.heading is None:
        return np.full(count + 1, np.nan)
    known = np.isfinite(record.speed + record.heading)
    length, progress = (
        replicated(np.bincount(regions[known], each, count))
        for each in (None, np.cos(record.heading[known]))
    )
    return np.asarray(length / progress if (progress > 0).all() else np.nan * length)


# A replicate without samples is 0/0, and its NaN makes the interval infinite.
@np.errstate(invalid="ignore", divide="ignore")
def summarize(
    record: Record,
    attrs: Mapping[Any, Any],
    of_points: SpeedSums | None = None,
    slow_speeds: Pair | None = None,
) -> Statistics:
    """Run every estimator on a record, and return the `Statistics`.

    p_v, the rms shear and their laws are those `of_points`, or else those of the record.
    """
    rough = rough_scale(record)
    tiles = Tiles(record.places, max(rough.replicates[0], record.spacing / 2), record.spacing)
    by_lines = not rough.complete and len(record.speed) >= tiles.count
    regions = (tiles.label_whole_lines if by_lines else tiles.label)(record.places)
    valid = np.isfinite(record.speed)
    speed, shear, region = record.speed[valid], record.shear[valid], regions[valid]
    samples, total_sign = (
        replicated(np.bincount(region, each, tiles.count)) for each in (None, np.sign(shear))
    )

    # Along lines, each sample stands for the same flux.
    edges = bin_edges(speed.mean(), slow_speeds) if of_points is None else of_points.edges
    on_lines = Points(speed, shear, np.ones(len(speed)), np.ones(len(speed), bool), region)
    of_lines = SpeedSums.of_points(edges, on_lines, Rest())
    sums = of_lines if of_points is None else of_points
    laws = fit_slow_laws(sums, slow_speeds, of_lines=of_points is None)
    rms_shear = _rms_shear(of_lines, record.speed, laws.shear.exponent.value)
    normalized = record.shear / rms_shear

    correlate = Correlator(valid, regions, tiles.count, 2 * rough.window + 2)
    correlations = {
        "speed_correlation": correlate(record.score),
        "shear_correlation": correlate(normalized),
        "sign_correlation": correlate(np.sign(record.shear)),
    }
    lengths = lengths_of(
        correlations["speed_correlation"], correlations["sign_correlation"], record.spacing
    )
    parameters = lengths.replicates | {"sign_balance": total_sign / samples}
    parameters["tortuosity"] = _tortuosity(record, regions, tiles.count)
    for name in ("correlation_length", "correlation_integral"):
        parameters[name] = tiles.allowing_for_edges(parameters[name])
    decorrelation = tiles.length_interval(parameters["decorrelation_length"])

    of_record = check_record(record, lengths.scale, tiles)
    of_model = check_model(parameters["sign_balance"], lengths, laws)
    of_model["gaussian_shear"] = judge_gaussian_shear(
        rms_shear * (speed.mean() / record.speed) ** 3,
        normalized,
        correlations["shear_correlation"][0],
        round(lengths.scale.replicates[0] / record.spacing),
        regions,
        tiles.count,
    )
    variables = speed_variables(sums, laws)
    if of_points is not None:
        flux = of_lines.in_classes(laws.classes)[FLUX]
        variables |= _variables(("speed",), {"line_pdf": laws.classes.density(flux)})
        of_model["flux_weighting"] = speeds.compare_with_lines(laws.classes.sums[FLUX], flux)
    if not of_record["long_record"].holds:
        of_model = undecided(of_model, sums.rest)

    obstacles = lengths.obstacles | laws.obstacles
    if record.misses_shear:
        parameters["sign_balance"] *= np.nan
        parameters["sign_memory"] *= np.nan
        variables |= with_ends("shear_scale", (), NO_ESTIMATE)
        variables |= _variables(
            ("speed",), {"rms_shear": np.nan * laws.classes.rms_shear}, "speed_region"
        )
        of_model |= dict.fromkeys(_ABOUT_THE_SHEAR, Assumption(None, record.misses_shear))
        obstacles |= dict.fromkeys(OF_THE_SHEAR, record.misses_shear)
    variables |= {
        **_variables((), parameters),
        **with_ends("decorrelation_length", (), decorrelation),
        **_variables(("lag",), correlations),
        **as_variables(of_record | of_model),
        "lag": record.spacing * np.arange(correlate.lags),
        "parameter": list(ESTIMATES),
        "obstacle": ("parameter", [obstacles.get(name, "") for name in ESTIMATES]),
        "closed_share": record.closed_share,
        "samples": int(samples[0]),
        "independent_regions": tiles.independent,
    }
    data = xr.Dataset(variables).set_coords(["class_width", "class_samples"])
    return Statistics(labelled(data, "statistics", attrs), of_points)
