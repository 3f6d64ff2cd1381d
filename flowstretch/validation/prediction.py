"""What the walks predict from the statistics, with the uncertainty of those carried through."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import Estimate
from flowstretch.common.seeds import stream
from flowstretch.parameters.statistics import Statistics
from flowstretch.stretching.curve_sums import CurveSums
from flowstretch.walks.base import Walk
from flowstretch.walks.levy import LevyWalk
from flowstretch.walks.markov import MarkovWalk
from flowstretch.walks.theory.exponents import stretching_exponent

MODELS: dict[str, Callable[[Statistics], Walk]] = {
    "levy": LevyWalk.from_statistics,
    "markov": MarkovWalk.from_statistics,
}
WALKERS = 10_000

_DRAWS, _WALKERS_PER_DRAW = 10, 1500
_CHUNK_SAMPLES = 2**20
_CURVES = ("mean_elongation", "geometric_elongation", "distance_variance")
_SLOPES = ("growth_exponent", "geometric_growth_exponent")


def _curves(walk: Walk, times: Array, walkers: int, seed: int, *, quantiles: bool) -> xr.Dataset:
    rng, size = stream(seed, "chunks of walkers"), max(1024, _CHUNK_SAMPLES // len(times))
    chunks = (
        walk._simulate(times, min(size, walkers - first), int(rng.integers(2**63)))
        for first in range(0, walkers, size)
    )
    return CurveSums.of(chunks, quantiles=quantiles).curves()


def predict(
    model: str, statistics: Statistics, times: Array, walkers: int, seed: int
) -> xr.Dataset:
    """A walk's curves. Their intervals cover the walkers' noise and that of the parameters."""
    curves = _curves(MODELS[model](statistics), times, walkers, seed, quantiles=True)
    rng, draws = stream(seed, "parameters"), []
    for _ in range(_DRAWS):
        try:
            walk = MODELS[model](statistics._perturbed(rng))
        except InsufficientData:  # a parameter is so uncertain that the draw is no walk
            break
        # The same seed for all, so that they differ by their parameters and not by chance.
        draws.append(_curves(walk, times, min(walkers, _WALKERS_PER_DRAW), seed, quantiles=False))
    for name in _CURVES + _SLOPES:
        forward, back = (np.log, np.exp) if name in _CURVES else (np.asarray, np.asarray)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            value, spread = forward(curves[name].values), np.inf
            if len(draws) == _DRAWS:
                deviation = np.std([forward(draw[name].values) for draw in draws], axis=0, ddof=1)
                spread = stdtrit(_DRAWS - 1, 0.975) * deviation
            half = np.hypot(forward(curves[f"{name}_high"].values) - value, spread)
            curves[f"{name}_low"].values, curves[f"{name}_high"].values = (
                np.asarray(back(value + side * half)) for side in (-1, 1)
            )
    return curves


def predicted_exponent(hat: Estimate, beta: Estimate) -> tuple[Estimate, str]:
    """The paper's long-time ν and its regime. ν rises with α and falls with β."""
    if not (beta.value > 1 and math.isfinite(hat.value)):
        return Estimate(
            math.nan, math.nan, math.nan
        ), "none: the theory needs β > 1 and a shear law"

    def bound(alpha: float, exponent: float, unbounded: float) -> float:
        if not (math.isfinite(alpha + exponent) and exponent > 1):
            return unbounded
        return stretching_exponent(alpha, exponent).exponent

    scaling = stretching_exponent(3 - hat.value, beta.value)
    low, high = (
        bound(3 - hat.high, beta.high, 0.5),
        bound(3 - hat.low, beta.low, max(0.5, 3 - hat.low)),
    )
    return Estimate(scaling.exponent, low, high), scaling.regime
