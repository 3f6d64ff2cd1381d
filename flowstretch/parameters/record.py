"""Speed and shear along lines, checked, freed of rounding, and ready for the estimators."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.flow.region import wrapped
from flowstretch.parameters.tiles import Places
from flowstretch.tracing.origin import Origin
from flowstretch.tracing.plain_lines import plain_lines, warn_of_lost_variables

_PROBED_SPEEDS = 20_000  # of the slowest speeds
_FEWEST_LEVELS = 8  # fewer are the states of a model, and no rounding
_FEWEST_IN_A_STEP = 30

SCORE_STEP = 0.125  # between the speeds whose normal scores are tabulated
_FEWEST_SAMPLES = 32
_IN_THE_FACES = "samples miss the shear in the faces of the cells; pass the flow, and not its lines"


def _rounding_step(speeds: Array) -> float:
    """The power of ten, or other step, that all the speeds are multiples of; 0 if there is none."""
    slowest = np.partition(speeds, min(_PROBED_SPEEDS, len(speeds) - 1))[:_PROBED_SPEEDS]
    if len(np.unique(slowest)) > len(slowest) / 4:
        return 0.0
    levels = np.unique(speeds)[:1000]
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    step = np.diff(levels).min()
    step = levels[-1] / np.round(levels[-1] / step)
    is_whole = np.abs(levels / step - np.round(levels / step)).max() < 0.01
    return float(step) * bool(is_whole and np.median(np.diff(levels)) < 10 * step)


def unrounded(speed: Array) -> Array:
    """Each rounded speed, put back at a random place within its step.

    The shares below the edges of the steps are exact. Between them, and below the first, the
    distribution is taken to be a power law, which is what is to be measured there.
    """
    known = np.isfinite(speed)
    if not known.any() or not (step := _rounding_step(speed[known])):
        return speed
    levels, level, counts = np.unique(
        np.round(speed[known] / step), return_inverse=True, return_counts=True
    )
    low, high, below = np.maximum(levels - 0.5, 0), levels + 0.5, np.cumsum(counts) - counts
    rank = below[level] + counts[level] * (1 - np.random.default_rng(0).random(len(level)))
    # The first step has no share below it, so it takes its power from the steps above.
    sure = min(int(np.searchsorted(below, _FEWEST_IN_A_STEP)) + 1, len(levels) - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = np.log(1 + counts / below) / np.log(high / low)
    powers[0] = powers[max(sure - 1, 1)]
    inside = high[level] * (rank / (below + counts)[level]) ** (1 / powers[level])
    result = speed.copy()
    result[known] = step * np.maximum(inside, low[level])
    return result


class Record(NamedTuple):
    """Samples of speed and shear on (line, distance). Where one is missing, all arrays are NaN."""

    speed: Array
    shear: Array
    spacing: float
    places: Places
    closed_share: float  # NaN if closed lines cannot be told
    score: Array  # the normal score of the speed
    misses_shear: str = ""  # why the samples cannot give it, if `shear` is 0 only for that
    heading: Array | None = None  # from the mean flow, if it is known


def _spacing(lines: xr.Dataset) -> float:
    if "distance" not in lines.coords or lines.sizes["distance"] < 4:
        raise ValueError("lines needs a `distance` coordinate with at least 4 samples")
    gaps = np.diff(arguments.finite_array("distance", lines["distance"].values))
    if not np.abs(gaps - gaps.mean()).max() < 0.01 * abs(gaps.mean()):
        raise ValueError(
            f"distance must be evenly spaced, but its steps range from {gaps.min():g} to "
            f"{gaps.max():g}; trace with distances=np.arange(0, length, spacing)"
        )
    return abs(float(gaps.mean()))


def _quantiles(speeds: Array) -> tuple[Array, Array]:
    """Quantiles at evenly spaced normal scores. The outermost are the extreme samples."""
    speeds = np.sort(speeds)
    steps = math.ceil(-ndtri(1 / len(speeds)) / SCORE_STEP)
    scores = SCORE_STEP * np.arange(-steps, steps + 1)
    ranks = np.minimum(ndtr(scores) * len(speeds), len(speeds) - 1).astype(int)
    ranks[0], ranks[-1] = 0, len(speeds) - 1
    return scores, speeds[ranks]


def new_record(speed: Array, shear: Array, spacing: float, places: Places) -> Record:
    """Make a record from samples on open lines, with their normal scores."""
    valid = np.isfinite(speed) & np.isfinite(shear) & (speed > 0)
    speed, shear, x = (np.where(valid, each, np.nan) for each in (speed, shear, places.x))
    if valid.sum() < _FEWEST_SAMPLES:
        raise InsufficientData(
            f"the record is too short: its open lines have {valid.sum()} valid samples"
        )
    scores, speeds = _quantiles(speed[valid])
    if speeds[-1] - speeds[0] <= 1e-9 * speeds[-1]:
        raise InsufficientData("the speed is the same everywhere, so it has no statistics")
    score = np.interp(speed, speeds, scores)
    return Record(speed, shear, spacing, places._replace(x=x), 0.0, score)


def read_record(lines: xr.Dataset, box: Pair | None) -> Record:
    """Check a caller's lines and make a record of them. `box` is their flow's period, if any."""
    if {"u", "v"} <= set(lines) and "speed" not in lines:
        raise ValueError("these are velocities; make a flow of them with Flow.from_velocity first")
    lines = plain_lines(lines, ("speed", "shear"), "estimate")
    if set(lines["speed"].dims) == {"distance"}:
        lines = lines.expand_dims("line")
    for name in ("speed", "shear"):
        if set(lines[name].dims) != {"line", "distance"}:
            raise ValueError(
                f"{name} must be on (line, distance), not {lines[name].dims}: p_v is the "
                "distribution at equal distances, so trace with `distances` and not `times`"
            )
    spacing, size = _spacing(lines), lines["speed"].size
    require_memory(110 * size, f"estimating from {size:,} samples", "pass fewer lines")
    warn_of_lost_variables(lines, uses_psi=False)
    closed = np.zeros(lines.sizes["line"], dtype=bool)
    if "orbit" in lines:
        closed = lines["orbit"].values == "closed"
    if closed.all():
        raise InsufficientData("all lines are closed, and the model holds for open lines only")

    def values(name: str) -> Array:
        return arguments.real_array(name, lines[name].transpose("line", "distance").values)[~closed]

    speed, shear = values("speed"), values("shear")
    if (speed < 0).any():
        raise ValueError("speed has negative values; it must be the magnitude of the velocity")
    heading = None
    if all(name in lines and lines[name].ndim == 2 for name in "xy"):
        x, y = wrapped(values("x"), values("y"), box)
        steps = np.gradient(values("x") + 1j * values("y"), axis=1)
        heading = np.angle(steps * np.nansum(steps).conjugate())
    else:  # lines without positions count as independent: lay them end to end
        x, y = spacing * np.arange(speed.size).reshape(speed.shape), np.zeros(speed.shape)
    origin = Origin.of(lines)
    shear = 0 * shear if origin.is_cellwise else shear
    record = new_record(unrounded(speed), shear, spacing, Places(x, y))
    record = record._replace(misses_shear=_IN_THE_FACES * origin.is_cellwise, heading=heading)
    is_unknown = "orbit" not in lines and origin.may_close
    return record._replace(closed_share=math.nan if is_unknown else float(closed.mean()))
