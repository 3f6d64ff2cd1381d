"""The supplement's three figures: ⟨V₀/V⟩, ⟨V/V₀⟩ and ⟨V₀V⟩."""

import math

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.paper.claims import (
    LATE,
    Claim,
    Settings,
    follows,
    gamma_walk,
    late_slope,
    simulate,
)
from flowstretch.theory.exact import exact_speed_averages, transverse_in_long_steps
from flowstretch.theory.gamma import long_time_limits

_BETAS = (1.5, 2.5)
_SYMBOLS = {"transverse": "⟨V₀/V⟩", "longitudinal": "⟨V/V₀⟩", "speed_product": "⟨V₀V⟩"}
_LAST_COMPARED = 32  # later, the ratios rest on too few walkers for their spread to give an error
_INVERSION_TOLERANCE = 1e-4

_QUANTITIES = {
    "transverse": lambda walks: walks["F"].values[..., 1, 1],
    "longitudinal": lambda walks: walks["F"].values[..., 0, 0],
    "speed_product": lambda walks: walks["speed"].values ** 2 * walks["F"].values[..., 1, 1],
}


def _in_short_steps(walks: xr.Dataset) -> Array:
    return _QUANTITIES["transverse"](walks) * (walks["speed"] * walks["time"] >= 1).values


def _one_beta(settings: Settings, beta: float) -> tuple[xr.Dataset, list[Claim]]:
    times, walk = np.geomspace(1, 1000, 19), gamma_walk(settings.alpha, beta)
    results = simulate(
        walk, times, 4 * settings.walkers, settings.seed, _QUANTITIES | {"short": _in_short_steps}
    )
    exact, limits = exact_speed_averages(times, beta), long_time_limits(beta)
    single = walk.simulate(np.geomspace(1, 1000, 600), walkers=1, seed=settings.seed)
    data = xr.Dataset(coords={"time": times, "single_time": single["time"].values, "beta": beta})
    claims = []
    for name, symbol in _SYMBOLS.items():
        limit, subject = getattr(limits, name), f"β = {beta:g}: {symbol}"
        data[name], data[f"exact_{name}"] = ("time", results[name].mean), exact[name].variable
        data[f"single_{name}"] = "single_time", _QUANTITIES[name](single)[0]
        data[f"limit_{name}"] = limit

        ensemble, expected, part = results[name], exact[name].values, subject
        if name == "transverse":
            ensemble, expected = results["short"], expected - transverse_in_long_steps(times, beta)
            part += " in steps shorter than t"
        compared = np.where(times <= _LAST_COMPARED, expected, np.nan)
        claims.append(follows(part, times, ensemble, compared, ensemble.error))
        if math.isfinite(limit):
            late = exact_speed_averages(LATE, beta)[name].item()
            claims.append(
                Claim(
                    f"{subject} tends to its limit",
                    limit,
                    late,
                    _INVERSION_TOLERANCE * limit,
                    "theory",
                    LATE,
                )
            )
        else:
            slope = late_slope(lambda t: exact_speed_averages(t, beta)["transverse"])
            predicted = limits.transverse_growth.exponent
            claims.append(
                Claim(
                    f"{subject} grows as t^(2 − β)",
                    predicted,
                    slope,
                    _INVERSION_TOLERANCE,
                    "theory",
                    LATE,
                )
            )
    return data, claims


def supplement(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    parts = [_one_beta(settings, beta) for beta in _BETAS]
    data = xr.concat([part for part, _ in parts], "beta")
    return data, [claim for _, claims in parts for claim in claims]
