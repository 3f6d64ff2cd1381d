"""The second and fourth steps of `validate`: measure the parameters, and run the walks on them.

Each half of the flow is predicted from the statistics of the other half alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from flowstretch.common.alerts import Missing, unless_insufficient
from flowstretch.common.arrays import Array
from flowstretch.common.seeds import stream
from flowstretch.parameters.sampling import SAMPLES, sample_flow
from flowstretch.parameters.statistics import Statistics
from flowstretch.stretching.bands import MOST_BANDS, Bands
from flowstretch.stretching.curve import Curve, CurveSet
from flowstretch.stretching.curve_sums import Averages, CurveSums
from flowstretch.validation.models import Model, simulated
from flowstretch.validation.split import Split

_DRAWS = 10  # of the parameters; their scatter is then known to about a quarter
_WALKERS_PER_DRAW = 1500  # few are needed, since all draws use the same random numbers
_CHUNK_SAMPLES = 2**20
_NO_PARAMETERS = "The walk has no parameters"


@dataclass(frozen=True)
class Calibration:
    """The statistics of the whole flow, and of each half."""

    whole: Statistics | Missing
    halves: tuple[Statistics, ...] | Missing


@dataclass(frozen=True)
class Prediction:
    """A walk's curves for the whole flow, and for each half."""

    whole: Averages
    halves: tuple[CurveSet, ...]


def calibrate(halves: Split, seed: int) -> Calibration:
    if halves.no_open_lines:
        return Calibration(halves.no_open_lines, halves.no_open_lines)
    flow, region, attrs = halves.injector.flow, halves.injector.region, {"seed": seed}
    sample = cache(lambda: sample_flow(flow, region, SAMPLES, stream(seed, "calibration")))
    whole = unless_insufficient(lambda: sample().statistics(attrs), _NO_PARAMETERS)
    if isinstance(whole, Missing):
        return Calibration(whole, whole)

    def of_halves() -> tuple[Statistics, ...]:
        parts = (sample().where(partial(halves.in_half, half)) for half in (0, 1))
        return tuple(part.statistics(attrs) for part in parts)

    return Calibration(whole, unless_insufficient(of_halves, f"{_NO_PARAMETERS} in one half"))


def _walked(
    walks: Sequence[Any], times: Array, walkers: int, seed: int, *, quantiles: bool = False
) -> CurveSums:
    """Sums over walkers that are taken from `walks` in turn."""
    rng = stream(seed, "chunks of walkers")
    each, size = -(-walkers // len(walks)), max(512, _CHUNK_SAMPLES // len(times) // len(walks))
    chunks = (simulated(walks, times, min(size, each - at), rng) for at in range(0, each, size))
    return CurveSums.of(chunks, Bands(MOST_BANDS), quantiles=quantiles)


def _parameter_errors(
    model: Model, statistics: Statistics, times: Array, walkers: int, seed: int
) -> Array:
    """How the curves scatter over draws of the parameters, as `errors` on (curve, draw, time)."""
    rng, everywhen = stream(seed, "parameters"), np.ones(len(times), dtype=bool)

    def draw() -> list[Array]:
        walk = model(statistics._perturbed(rng))
        sums = _walked([walk], times, min(walkers, _WALKERS_PER_DRAW), seed)
        return [curve.value for curve in sums.averages(everywhen).curves]

    draws = unless_insufficient(lambda: np.stack([draw() for _ in range(_DRAWS)], 1), "A draw")
    if isinstance(draws, Missing):  # a parameter is so uncertain that a draw is no walk
        return np.full((len(CurveSet._fields), 1, len(times)), np.inf)
    with np.errstate(invalid="ignore"):
        scatter = (draws - draws.mean(axis=1, keepdims=True)) / math.sqrt(_DRAWS - 1)
    return np.asarray(stdtrit(_DRAWS - 1, 0.975) * scatter)


def predict(
    model: Model, calibration: Calibration, times: Array, walkers: int, seed: int
) -> Prediction | Missing:
    """The intervals cover the noise of the walkers, and that of the parameters."""
    whole, halves = calibration.whole, calibration.halves
    if isinstance(halves, Missing):
        return halves
    assert isinstance(whole, Statistics)
    walks = unless_insufficient(lambda: [model(other) for other in halves[::-1]], _NO_PARAMETERS)
    if isinstance(walks, Missing):
        return walks
    sums = _walked(walks, times, walkers, seed, quantiles=True)
    errors = _parameter_errors(model, whole, times, walkers, seed)

    def averages(bands: Array | bool, share_of_flow: float) -> Averages:
        found = sums.averages(np.ones(len(times), dtype=bool), bands)
        more = errors / math.sqrt(share_of_flow)
        mean, *others = map(Curve.with_errors, found.curves, more)
        return replace(found, curves=CurveSet(mean.allowing_for(found.largest_share), *others))

    in_halves = tuple(averages(half, 0.5).curves for half in Bands(MOST_BANDS).halves())
    return Prediction(averages(True, 1), in_halves)
