"""Numerical inversion of Laplace transforms, each result with a check of its convergence."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array

Transform = Callable[[float, Array], Array]  # of the time to invert at, and the p that this needs

_TOLERANCE = 2e-3  # the largest relative difference between a method's two results
_DAMPING, _FIRST_TERMS, _AVERAGED_TERMS = 28.0, 24, 12
_STEHFEST_TERMS = (16, 14)  # more would amplify rounding


def euler(transform: Transform, time: float) -> tuple[float, float]:
    """Abate and Whitt's Fourier series with Euler summation, and the same with one term fewer."""
    k = np.arange(_FIRST_TERMS + _AVERAGED_TERMS + 2)
    terms = (-1.0) ** k * transform(time, (_DAMPING / 2 + 1j * np.pi * k) / time).real
    sums = (np.cumsum(terms) - terms[0] / 2) * math.exp(_DAMPING / 2) / time
    for _ in range(_AVERAGED_TERMS):
        sums = (sums[1:] + sums[:-1]) / 2
    return sums[-1], sums[-2]


def _stehfest_weight(k: int, half: int) -> float:
    total = sum(
        j ** (half + 1) * math.comb(half, j) * math.comb(2 * j, j) * math.comb(j, k - j)
        for j in range((k + 1) // 2, min(k, half) + 1)
    )
    return (-1) ** (half + k) * float(Fraction(total, math.factorial(half)))


def stehfest(transform: Transform, time: float) -> tuple[float, float]:
    """Gaver and Stehfest's sum, for transforms that are known at real p only, at two orders."""
    scaled = math.log(2) * np.arange(1, _STEHFEST_TERMS[0] + 1)
    values = transform(time, scaled / time) / time
    # Each sum is divided by its own error on the nearest power law, which is large for steep ones.
    power = np.clip(np.log2(values[3] / values[7]), 1, 20)
    results = []
    for terms in _STEHFEST_TERMS:
        weights = np.array([_stehfest_weight(k + 1, terms // 2) for k in range(terms)])
        results.append(
            weights @ values[:terms] / (weights @ scaled[:terms] ** -power) / math.gamma(power)
        )
    return results[0], results[1]


def invert(
    transform: Transform,
    times: Array,
    method: Callable[[Transform, float], tuple[float, float]] = euler,
) -> Array:
    """The function at each time. NaN, with a warning, where the method's two results differ."""
    best, check = np.array([method(transform, time) for time in times]).T
    if (doubtful := ~(np.abs(check - best) <= _TOLERANCE * np.abs(best))).any():
        warn(
            f"the Laplace inversion has not converged to {_TOLERANCE:.1%} at {doubtful.sum()} "
            f"time(s), from t = {times[doubtful].min():g} to {times[doubtful].max():g}, which are "
            "NaN. It cannot follow the first step, or a very steep moment",
            ResolutionWarning,
        )
    return np.where(doubtful, np.nan, best)
