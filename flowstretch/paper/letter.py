"""The data of the paper's two figures: strips in a Darcy flow, and the mean elongation."""

from functools import partial

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.darcy.darcy_flow import darcy_flow
from flowstretch.generators.conductivity import random_conductivity
from flowstretch.paper.claims import (
    LATE,
    SIGMAS,
    Claim,
    Settings,
    follows,
    gamma_walk,
    has_the_exact_slope,
    late_slope,
    simulate,
    slope_tolerance,
)
from flowstretch.theory.approximation import approximate_elongation
from flowstretch.theory.exact import exact_moment
from flowstretch.theory.exponents import stretching_exponent
from flowstretch.tracing.check_frames import check_frames
from flowstretch.tracing.deformation import angle_averages, principal_stretches, strip_vector
from flowstretch.tracing.inject import inject
from flowstretch.tracing.strips import elongation
from flowstretch.tracing.trace import trace

_VIEW = (48, 16)
_LEAVES_OUT = (
    " It leaves out the transverse stretching ⟨V₀/V⟩, which grows without bound for β ≤ 2."
)
_DURATION = 24.0
_STRIPS = 16  # along each line
_SAMPLES_PER_STRIP = 30
_MOST_RESIDUAL = 1e-6

_MEAN_ANGLE = np.arcsin(2 / np.pi)  # whose sine is the mean of |sin φ| over uniform angles
_APPROXIMATION_TOLERANCE = 0.1  # what "≈" is taken to mean
# ⟨|r|⟩ rests on steps as long as t, which later times would need far more walkers to sample.
_WELL_SAMPLED_TIMES = np.geomspace(10, 1000, 9)
_MORE_WALKERS = 10  # a factor, for those times


def strips(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    flow = darcy_flow(random_conductivity((160, 32), log_variance=1, seed=settings.seed))
    candidates = inject(flow, 200, bounds=(1, 2, 8, 24), seed=settings.seed)
    travel = trace(flow, candidates, times=_DURATION)["distance"].values[:, 0]
    starts = candidates[np.argsort(travel)[[10, -10]]]  # a slow line and a fast one
    times = np.linspace(0, _DURATION, _STRIPS * _SAMPLES_PER_STRIP + 1)
    lines = trace(flow, starts, times=times, frame="cartesian", tolerance=1e-11)

    low, high = float(lines["y"].min()) - 2, float(lines["y"].max()) + 2
    margin = max(0, _VIEW[1] - (high - low)) / 2
    x = np.arange(0, max(_VIEW[0], float(lines["x"].max()) + 1), 0.1)
    y = np.arange(low - margin, high + margin, 0.1)
    marks = lines.isel(time=slice(None, None, _SAMPLES_PER_STRIP))
    parts = (marks["x"], marks["y"], *strip_vector(marks, np.pi / 2))
    data = xr.Dataset(
        {
            "speed": (("y", "x"), flow.sample(x, y[:, None])["speed"].values),
            **{f"path_{name}": lines[name].variable for name in ("x", "y", "speed", "shear")},
            "elongation": elongation(lines, np.pi / 2).variable,
            **{
                f"strip_{name}": (("line", "strip"), part.values)
                for name, part in zip(("x", "y", "dx", "dy"), parts, strict=True)
            },
        },
        {"x": x, "y": y, "time": times, "line": ["slow", "fast"]},
        flow.provenance,
    )

    residuals = check_frames(flow, candidates[:32], times[::80]).residuals
    aligned = elongation(lines, 0) / (lines["speed"] / lines["speed"].isel(time=0))
    found = {
        "ε′ is upper triangular: ε′₂₁": residuals["lower_left"],
        "ε′₁₁ = dV/ds: residual": residuals["acceleration"],
        "the shear integral gives F: residual": residuals["closed_form"],
        "an aligned strip has ℓ = V/V₀: residual": float(abs(aligned - 1).max()),
    }
    return data, [Claim(text, 0, value, _MOST_RESIDUAL, "tracer") for text, value in found.items()]


def _exact_elongation(walks: xr.Dataset) -> Array:
    return angle_averages(*principal_stretches(walks["F"].values))[0]


def _approximate_elongation(walks: xr.Dataset) -> Array:
    return approximate_elongation(walks, _MEAN_ANGLE).values


def _abs_r(walks: xr.Dataset) -> Array:
    return np.abs(walks["r"].values)


def _claims_on_the_mean(settings: Settings, beta: float) -> list[Claim]:
    times, name = _WELL_SAMPLED_TIMES, f"β = {beta:g}"
    quantities = {
        "abs_r": _abs_r,
        "full": _exact_elongation,
        "gap": lambda walks: _approximate_elongation(walks) - _exact_elongation(walks),
    }
    walk, walkers = gamma_walk(settings.alpha, beta), _MORE_WALKERS * settings.walkers
    abs_r, full, gap = simulate(walk, times, walkers, settings.seed, quantities).values()
    mean, square = (exact_moment(q, times, settings.alpha, beta).values for q in (1, 2))
    ratio = 1 + gap.mean[-1] / full.mean[-1]
    return [
        follows(f"{name}: ⟨|r|⟩", times, abs_r, mean, np.sqrt((square - mean**2) / abs_r.walkers)),
        has_the_exact_slope(f"{name}: ⟨|r|⟩", times, abs_r, mean),
        Claim(
            f"{name}: the approximation gives ⟨ℓ⟩, as a ratio",
            1,
            ratio,
            _APPROXIMATION_TOLERANCE + SIGMAS * gap.error[-1] / full.mean[-1],
            time=times[-1],
            finding=f"For α = {settings.alpha:g} and {name}, the paper's approximation gives "
            f"{ratio:.0%} of the mean elongation at t = {times[-1]:g}."
            + (_LEAVES_OUT if beta <= 2 and ratio < 1 else ""),
        ),
    ]


def _one_beta(settings: Settings, times: Array, beta: float) -> tuple[xr.Dataset, list[Claim]]:
    drawn = {
        "full": _exact_elongation,
        "approximate": _approximate_elongation,
        "mean_abs_r": _abs_r,
    }
    quantities = drawn | {"root": lambda walks: np.sqrt(_abs_r(walks))}
    walk, name = gamma_walk(settings.alpha, beta), f"β = {beta:g}"
    results = simulate(walk, times, settings.walkers, settings.seed, quantities)
    exact, walkers = partial(exact_moment, alpha=settings.alpha, beta=beta), results["root"].walkers
    root, mean, square = (
        exact(q, times[times >= _WELL_SAMPLED_TIMES[0]]).reindex(time=times).values
        for q in (0.5, 1, 2)
    )
    exponent = stretching_exponent(settings.alpha, beta).exponent
    data = xr.Dataset(
        {key: ("time", results[key].mean) for key in drawn}
        | {
            "exact_abs_r": ("time", mean),
            "abs_r_error": ("time", np.sqrt((square - mean**2) / walkers)),
            "exponent": exponent,
        },
        {"time": times, "beta": beta},
    )
    error = np.sqrt((mean - root**2) / walkers)
    return data, [
        *_claims_on_the_mean(settings, beta),
        follows(f"{name}: ⟨|r|^0.5⟩", times, results["root"], root, error),
        Claim(
            f"{name}: the exact slope tends to ν",
            exponent,
            late_slope(partial(exact, 1)),
            slope_tolerance(settings.alpha, beta),
            "theory",
            LATE,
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
