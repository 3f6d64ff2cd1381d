"""Exact finite-time averages of the Lévy walk with Gamma speeds and v_c = λ_c = 1."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import factorial, gamma, gammainc

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled, stamp
from flowstretch.walks.theory.exponents import checked_beta
from flowstretch.walks.theory.inversion import euler, invert, stehfest
from flowstretch.walks.theory.transforms import Transforms

_LATEST = 1e21
_WAVENUMBER_STEP = 0.2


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
