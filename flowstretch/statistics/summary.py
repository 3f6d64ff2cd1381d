"""Runs every estimator on a record, and gathers the results."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.statistics import speeds
from flowstretch.statistics.assumptions import Assumption, as_variables, near
from flowstretch.statistics.binning import Binned, bin_record, sum_by_bin
from flowstretch.statistics.correlation import (
    WINDOW,
    Correlator,
    IntegralScale,
    at_lag,
    integral_scale,
    rough_scale,
)
from flowstretch.statistics.intervals import bounds, interval, with_ends
from flowstretch.statistics.record import Record
from flowstretch.statistics.regions import Tiles
from flowstretch.statistics.result import POSITIVE, Statistics
from flowstretch.statistics.shear import LOW_SPEED, fit_shear_law, judge_shear_law, normalized_shear
from flowstretch.statistics.tail import Tail, fit_tail

LONG_ENOUGH = "the record is long enough"
FINE_ENOUGH = "the samples resolve λ_c"
POWER_LAW = "p_v has a power-law tail"

_FEWEST_TILES = 8
_FEW_CLOSED = 0.05


def _judge_length(scale: IntegralScale, tiles: Tiles) -> Assumption:
    if not scale.complete:
        return Assumption(
            False,
            f"the correlation's integral does not settle over {WINDOW} λ_c of line, so λ_c is only "
            "its highest value so far",
        )
    evidence = f"it covers {tiles.independent:,.0f} independent region(s)"
    if tiles.independent < _FEWEST_TILES:
        return Assumption(
            False, f"{evidence}; with under {_FEWEST_TILES}, intervals are too narrow"
        )
    return Assumption(True, evidence)


def _judge_parameters(replicates: Mapping[str, Array], tail: Tail) -> dict[str, Assumption]:
    exponent, balance, memory = (
        interval(replicates[name]) for name in ("shear_exponent", "sign_balance", "sign_memory")
    )
    above_one = True if tail.beta.low > 1 else False if tail.beta.high <= 1 else None
    return {
        POWER_LAW: tail.power_law,
        "the mean transit time is finite": Assumption(above_one, f"needs β > 1; β = {tail.beta}"),
        "α̂ ≈ 1, as in the paper": Assumption(near(exponent, 1, 0.15), f"α̂ = {exponent}"),
        "shear signs are balanced": Assumption(near(balance, 0, 0.05), f"mean sign {balance}"),
        "shear signs are independent": Assumption(
            near(memory, 0, 0.1), f"correlation over λ_c {memory}"
        ),
    }


def _by_speed(binned: Binned, eulerian: Array | None) -> tuple[dict[str, Array], dict[str, Any]]:
    """Replicates on the speed classes, and the coordinates of those."""
    edges = speeds.class_edges(binned)
    count = speeds.by_class(binned.samples, edges)
    with np.errstate(invalid="ignore"):
        rms = np.sqrt(speeds.by_class(binned.shear_squared, edges) / count)
    replicates = {"speed_pdf": speeds.density(binned.samples, binned, edges), "rms_shear": rms}
    if eulerian is not None:
        replicates["eulerian_pdf"] = speeds.density(eulerian, binned, edges)
    return replicates, {
        "speed": np.exp(speeds.by_class(binned.log_speed, edges)[0] / count[0]),
        "class_width": ("speed", np.diff(binned.speeds[edges])),
        "class_samples": ("speed", count[0]),
    }


def _tail_variables(tail: Tail) -> dict[str, Any]:
    ends = np.array([interval(rung.beta) for rung in tail.rungs]).T
    return with_ends("beta", (), tail.beta) | {
        **with_ends("beta_by_threshold", "threshold", (ends[0], ends[1], ends[2])),
        "threshold": [rung.speed for rung in tail.rungs],
        "tail_threshold": tail.chosen.speed,
        "tail_share": ndtr(tail.chosen.score),
        "tail_cutoff": tail.chosen.cutoff[0],
    }


def summarize(
    record: Record, attrs: Mapping[Any, Any], eulerian_points: Array | None = None
) -> Statistics:
    """`eulerian_points` has the rows x, y and speed, for uniform points on open lines."""
    rough = rough_scale(record)
    tiles = Tiles(record, max(rough.replicates[0], record.spacing / 2))
    regions = tiles.label(record.x, record.y)
    binned = bin_record(record, regions, tiles.count)
    tail = fit_tail(binned)
    with np.errstate(invalid="ignore"):
        speed_scale = binned.speed.sum(axis=1) / binned.samples.sum(axis=1)
        balance = binned.shear_sign.sum(axis=1) / binned.samples.sum(axis=1)
    law = fit_shear_law(binned, speed_scale)

    correlate = Correlator(np.isfinite(record.speed), regions, tiles.count, 2 * rough.window + 2)
    correlations = {
        "speed_correlation": correlate(record.score),
        "shear_correlation": correlate(normalized_shear(binned, law, record.speed, record.shear)),
        "sign_correlation": correlate(np.sign(record.shear)),
    }
    scale = integral_scale(correlations["speed_correlation"], record.spacing)
    samples_a_length = scale.replicates[0] / record.spacing
    parameters = {
        "correlation_length": scale.replicates,
        "speed_scale": speed_scale,
        "shear_exponent": law.exponent,
        "shear_scale": law.scale,
        "sign_balance": balance,
        "sign_memory": at_lag(correlations["sign_correlation"], samples_a_length),
    }
    late = interval(at_lag(correlations["speed_correlation"], scale.window))
    assumptions = {
        LONG_ENOUGH: _judge_length(scale, tiles),
        FINE_ENOUGH: Assumption(bool(samples_a_length >= 1.5), f"{samples_a_length:.1f} to a λ_c"),
        "lines are open": Assumption(
            record.closed_share < _FEW_CLOSED, f"{record.closed_share:.1%} are closed, and left out"
        ),
        "speed decorrelates": Assumption(
            near(late, 0, 0.05),
            f"correlation at the lag {scale.window * record.spacing:.3g}: {late}",
        ),
        **_judge_parameters(parameters, tail),
        "shear is a power of speed": judge_shear_law(binned, law, speed_scale),
    }

    eulerian = None
    if eulerian_points is not None:
        x, y, speed = eulerian_points
        bins = record.bin_of(np.interp(speed, record.edge_speeds, record.edge_scores))
        eulerian = sum_by_bin(bins, tiles.label(x, y), binned.samples[1:].shape, speed)
        assumptions["p_v is the flux-weighted p_e"] = speeds.compare_with_eulerian(binned, eulerian)
    classes, coords = _by_speed(binned, eulerian)
    # Measured quantiles serve as far down as the ladder found enough samples.
    join = tail.rungs[max(len(tail.rungs) - 2, 0)].score
    quantiles = {
        "speed_quantile": speeds.quantiles(binned, tail.chosen, min(join, tail.chosen.score))
    }

    variables = _tail_variables(tail) | as_variables(assumptions)
    for dims, group in (
        ((), parameters),
        (("lag",), correlations),
        (("speed",), classes),
        (("score",), quantiles),
    ):
        for name, replicates in group.items():
            log = name in POSITIVE or name.endswith("_pdf")
            variables |= with_ends(name, dims, bounds(replicates, log=log))
            if not name.endswith("_pdf"):
                variables[f"{name}_jackknife"] = ("region", *dims), replicates[1:]
    if not scale.complete:
        variables |= {"correlation_length_low": 0.0, "correlation_length_high": math.inf}
    variables |= {
        "closed_share": record.closed_share,
        "samples": int(binned.samples[0].sum()),
        "slowest_speed": binned.speeds[0],
        "shear_threshold": binned.speeds[binned.below(LOW_SPEED)],
    }
    coords |= {"lag": record.spacing * np.arange(correlate.lags), "score": speeds.SCORES}
    return Statistics(labelled(xr.Dataset(variables, coords), "statistics", attrs))
