"""Exact finite-time averages of the Lévy walk with Gamma speeds, by Laplace inversion.

The units are v_c = λ_c = 1. The transforms of the transit time τ are Bessel functions, but 1 − ψ(p)
loses all its digits that way at long times. The trapezoidal rule in ln τ keeps them, and converges
exponentially. Each inversion comes with a check of its convergence.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import factorial, gamma, gammainc, gammaln

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled, stamp
from flowstretch.theory.exponents import checked_beta

_STEP = 0.05  # in ln τ

Transform = Callable[[float, Array], Array]  # of the time to invert at, and the p that this needs

_TOLERANCE = 2e-3  # the largest relative difference between a method's two results
_DAMPING = 28.0  # of the Fourier series, whose aliasing error is then exp(−28)
_FIRST_TERMS = 24  # that are summed as they are
_AVERAGED_TERMS = 12  # whose partial sums Euler's method averages
_STEHFEST_TERMS = (16, 14)  # more would amplify rounding

_LATEST = 1e21
_WAVENUMBER_STEP = 0.2


class Transforms(NamedTuple):
    """Averages over τ, at Laplace variables `p` of the order of 1/time."""

    beta: float
    time: float
    p: Array

    def nodes(
        self, step: float, turn: Any, power: float = 0, extra: float = 0
    ) -> tuple[Array, Array]:
        """Transit times on a ray at the angle `turn`, and their weights τ^power ψ(τ) dτ."""
        first, last = -math.log(2 * self.beta + 120), math.log(200 * (self.time + 1)) + extra
        log_tau = np.arange(first, last, step) + 1j * turn
        tau = np.exp(log_tau)
        return tau, step * np.exp((power - self.beta) * log_tau - 1 / tau - gammaln(self.beta))

    def _exponents(self, power: float, extra: float = 0) -> tuple[Array, Array]:
        """−pτ and the weights, on a ray for each p on which e^(−pτ) and e^(−1/τ) both decay."""
        tau, weights = self.nodes(_STEP, -np.angle(self.p)[:, None] / 2, power, extra)
        return -self.p[:, None] * tau, weights

    def weighted(self, power: float) -> Array:
        """ψ_m(p) = ⟨τᵐ e^(−pτ)⟩."""
        exponents, weights = self._exponents(power)
        return (np.exp(exponents) * weights).sum(axis=1)

    def lost(self, power: float = 0.0) -> Array:
        """⟨τᵐ⟩ − ψ_m(p), for m < β."""
        exponents, weights = self._exponents(power, extra=30)
        rest = weights[:, -1] / math.expm1(_STEP * (self.beta - power))  # a geometric series
        return rest - (np.expm1(exponents) * weights).sum(axis=1)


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


def _checked(times: ArrayLike, beta: float) -> tuple[Array, float]:
    clock = arguments.series("times", times)
    if clock.min() <= 0 or clock.max() > _LATEST:
        raise ValueError(f"times must be positive and at most {_LATEST:g}")
    return clock, arguments.between("beta", checked_beta(beta), 1, 30)


def _in_time(
    transform: Callable[[Transforms], Array], times: Array, beta: float, *, real: bool = False
) -> Array:
    return invert(
        lambda t, p: transform(Transforms(beta, t, p)), times, stehfest if real else euler
    )


def _decorrelation(x: Array) -> Array:
    """1 − e^(ix) + ix/(1 + x²), whose real part on the real axis is 1 − cos x.

    The last term takes out the imaginary part of first order, whose rounding would swamp the rest.
    """
    small = np.abs(x) < 0.25
    result = np.empty_like(x)
    near, far = x[small], x[~small]
    series = np.polyval(1 / factorial(np.arange(13, 1, -1)), 1j * near)
    result[small] = near**2 * (series - 1j * near / (1 + near**2))
    result[~small] = 1 - np.exp(1j * far) + 1j / (far + 1 / far)
    return result


def _fractional_moment(order: float, alpha: float, at: Transforms) -> Array:
    """Return the Laplace transform of ⟨|r|^q⟩, for q < 2.

    Since |r|^q is an integral of 1 − cos kr over k, it follows from the Montroll–Weiss formula.
    """
    # On a ray above the real axis, e^(ikτ^α) decays where it would oscillate. This needs real p.
    turn = math.pi / (4 * max(alpha, 1))
    tau, weights = at.nodes(turn / 7, turn)
    ends = -alpha * math.log(at.time + 1) - 16, alpha * math.log(2 * at.beta + 10) + 8
    k = np.exp(np.arange(*ends, _WAVENUMBER_STEP))[:, None]
    loss = (_decorrelation(k * tau**alpha) @ (weights[:, None] * np.exp(-np.outer(tau, at.p)))).real
    terms = k**-order * loss / (at.lost().real + loss)
    # Beyond both ends the terms are geometric series.
    rest = terms[0] / math.expm1(_WAVENUMBER_STEP * (2 - order))
    rest += terms[-1] / math.expm1(_WAVENUMBER_STEP * order)
    factor = 2 / math.pi * gamma(1 + order) * math.sin(math.pi * order / 2)
    return factor * _WAVENUMBER_STEP * (terms.sum(axis=0) + rest) / at.p


def _even_moment(order: float, alpha: float, at: Transforms) -> Array:
    square = at.weighted(2 * alpha) / at.lost()
    return (square if order == 2 else at.weighted(4 * alpha) / at.lost() + 6 * square**2) / at.p


def exact_moment(order: float, times: ArrayLike, alpha: float, beta: float) -> xr.DataArray:
    """Return the exact ⟨|r|^order⟩ of `LevyWalk(scipy.stats.gamma(beta), alpha=alpha)`.

    Parameters
    ----------
    order : float
        The order of the moment: above 0 and up to 2, or else 4.
    times : float or (m,) array
        In units of λ_c/v_c.
    alpha : float
        α = 3 − α̂.
    beta : float
        The shape of the Gamma distribution of speeds. It must be above 1.

    Returns
    -------
    DataArray
        On `time`. A time at which the inversion has not converged is NaN, with a warning.

    Examples
    --------
    >>> moment = fs.theory.exact_moment(1, [10, 100], alpha=2, beta=2.5)
    >>> print(moment.values.round(1))
    [ 5.4 60.1]
    """
    order, alpha = arguments.positive("order", order), arguments.between("alpha", alpha, 0.25, 4)
    clock, beta = _checked(times, beta)
    if order > 2 and order != 4:
        raise ValueError(f"order must be at most 2, or 4, not {order:g}")
    transform = partial(_fractional_moment if order < 2 else _even_moment, order, alpha)
    values = _in_time(transform, clock, beta, real=order < 2)
    attrs = stamp("theory", {"order": order, "alpha": alpha, "beta": beta})
    return xr.DataArray(values, {"time": clock}, name="moment", attrs=attrs)


def _speed_product(first: int, current: int) -> Callable[[Transforms], Array]:
    """The transform of ⟨τ₀^first τ^current⟩: still in the first step, or in a later one."""
    return lambda at: (
        (at.lost(first + current) + at.weighted(first) * at.lost(current) / at.lost()) / at.p
    )


def exact_speed_averages(times: ArrayLike, beta: float) -> xr.Dataset:
    """Averages of the first and the current speed, in the walk of `exact_moment`.

    Parameters
    ----------
    times : float or (m,) array
        In units of λ_c/v_c.
    beta : float
        The shape of the Gamma distribution of speeds. It must be above 1.

    Returns
    -------
    Dataset
        `transverse` ⟨V₀/V⟩, `longitudinal` ⟨V/V₀⟩ and `speed_product` ⟨V₀V⟩/v_c², on `time`.

    Examples
    --------
    ⟨V₀/V⟩ tends to β/(β − 2):

    >>> averages = fs.theory.exact_speed_averages([1, 1000], beta=4)
    >>> print(averages["transverse"].values.round(2))
    [1.85 2.  ]
    """
    clock, beta = _checked(times, beta)
    powers = {"transverse": (-1, 1), "longitudinal": (1, -1), "speed_product": (-1, -1)}
    variables = {
        name: ("time", _in_time(_speed_product(*pair), clock, beta))
        for name, pair in powers.items()
    }
    return labelled(xr.Dataset(variables, {"time": clock}), "theory", {"beta": beta})


def transverse_in_long_steps(times: Array, beta: float) -> Array:
    """The part of ⟨V₀/V⟩ from steps longer than t, which holds all of its infinite variance."""
    started = _in_time(lambda at: at.weighted(-1) / at.lost() / at.p, times, beta)
    return gammainc(beta, 1 / times) + started * gammainc(beta - 1, 1 / times) / (beta - 1)
