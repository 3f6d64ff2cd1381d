"""The paper's long-time exponent for measured parameters, where its premises hold."""

import math
from typing import NamedTuple

import xarray as xr

from flowstretch.common.intervals import NO_ESTIMATE, Estimate, stored_estimate
from flowstretch.parameters.assumptions import stored_assumptions
from flowstretch.theory.exponents import stretching_exponent


class Limit(NamedTuple):
    """The long-time exponent and its regime. Without one, `regime` is "none: " and the reason."""

    exponent: Estimate
    regime: str


def _bound(alpha: float, beta: float, unbounded: float) -> float:
    """Return ν for one end of its interval, or `unbounded` where the theory gives none."""
    if not (math.isfinite(alpha + beta) and beta > 1):
        return unbounded
    return stretching_exponent(alpha, beta).exponent


def long_time_limit(parameters: xr.Dataset | None) -> Limit:
    """Return the paper's ν for the dataset of a `Statistics`, or the pooled one of a study."""
    if parameters is None:
        return Limit(NO_ESTIMATE, "none: no statistics")
    if not stored_assumptions(parameters)["power_law"].holds:
        return Limit(NO_ESTIMATE, "none: p_v is not seen to have a power-law tail")
    hat, beta = (stored_estimate(parameters, name) for name in ("shear_exponent", "beta"))
    if not (beta.value > 1 and math.isfinite(hat.value)):
        return Limit(NO_ESTIMATE, "none: the theory needs β > 1 and a shear law")
    scaling = stretching_exponent(3 - hat.value, beta.value)
    # ν rises with α = 3 − α̂, and falls with β.
    low = _bound(3 - hat.high, beta.high, 0.5)
    high = _bound(3 - hat.low, beta.low, max(0.5, 3 - hat.low))
    return Limit(Estimate(scaling.exponent, low, high), scaling.regime)
