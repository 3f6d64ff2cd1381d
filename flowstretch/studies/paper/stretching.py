"""Figure 2: the mean elongation, for several β."""

from functools import partial

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.studies.paper.claims import (
    SIGMAS,
    Claim,
    Settings,
    follows,
    gamma_walk,
    late_slope,
    simulate,
    slope_tolerance,
)
from flowstretch.tracing.deformation import angle_averages, principal_stretches
from flowstretch.tracing.elongation import elongation
from flowstretch.walks.theory.approximate_elongation import approximate_elongation
from flowstretch.walks.theory.exact import exact_moment
from flowstretch.walks.theory.exponents import stretching_exponent

_MEAN_ANGLE = np.arcsin(2 / np.pi)  # whose sine is the mean of |sin φ| over uniform angles
_APPROXIMATION = 0.1  # what "≈" is taken to mean
_FIRST_COMPARED = 10


def _full(walks: xr.Dataset) -> Array:
    return angle_averages(*principal_stretches(walks["F"].values))[0]


def _approximate(walks: xr.Dataset) -> Array:
    return approximate_elongation(walks, _MEAN_ANGLE).values


def _ordinary(walks: xr.Dataset) -> Array:
    """All but the hundredth of walkers with the largest |r|, whose noise would hide any error."""
    distance = np.abs(walks["r"].values)
    return distance <= np.quantile(distance, 0.99, axis=0)


def _one_beta(settings: Settings, times: Array, beta: float) -> tuple[xr.Dataset, list[Claim]]:
    quantities = {
        "full": _full,
        "approximate": _approximate,
        "gap": lambda walks: _ordinary(walks) * (_approximate(walks) - _full(walks)),
        "ordinary": lambda walks: _ordinary(walks) * _full(walks),
        "mean_abs_r": lambda walks: np.abs(walks["r"].values),
    }
    results = simulate(
        gamma_walk(settings.alpha, beta), times, settings.walkers, settings.seed, quantities
    )
    exact = partial(exact_moment, alpha=settings.alpha, beta=beta)
    mean, square = (
        exact(q, times[times >= _FIRST_COMPARED]).reindex(time=times).values for q in (1, 2)
    )
    error = np.sqrt((square - mean**2) / results["full"].walkers)
    scaling, full, gap = (
        stretching_exponent(settings.alpha, beta),
        results["ordinary"].mean[-1],
        results["gap"],
    )
    data = xr.Dataset(
        {name: ("time", results[name].mean) for name in ("full", "approximate", "mean_abs_r")}
        | {
            "exact_abs_r": ("time", mean),
            "abs_r_error": ("time", error),
            "exponent": scaling.exponent,
        },
        {"time": times, "beta": beta},
    )
    name = f"β = {beta:g}"
    return data, [
        follows(
            f"{name}: ⟨|r|⟩ follows the exact curve to t = {times[-1]:g}",
            results["mean_abs_r"],
            mean,
            error,
        ),
        Claim(
            f"{name}: the exact slope tends to ν",
            scaling.exponent,
            late_slope(partial(exact, 1)),
            slope_tolerance(settings.alpha, beta),
        ),
        Claim(
            f"{name}: approximate over full ⟨ℓ⟩, of 99 % of walkers",
            1,
            1 + gap.mean[-1] / full,
            _APPROXIMATION + SIGMAS * gap.error[-1] / full,
        ),
    ]


def stretching(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    times = np.geomspace(1, settings.last_time, 1 + 4 * round(np.log10(settings.last_time)))
    parts = [_one_beta(settings, times, beta) for beta in settings.betas]
    data = xr.concat([part for part, _ in parts], "beta")
    single = gamma_walk(settings.alpha, 2.5).simulate(
        np.linspace(0, 1000, 4001), walkers=1, seed=settings.seed
    )
    data["single_strip"] = elongation(single, np.pi / 2).isel(line=0).rename(time="strip_time")
    return data, [claim for _, claims in parts for claim in claims]
