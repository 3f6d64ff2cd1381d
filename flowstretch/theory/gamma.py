"""Closed forms for Gamma speeds, p_v ∝ V^(β−1)·exp(−V/v_c)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, poch

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.theory.exponents import Scaling, checked_beta


def transition_time_pdf(tau: ArrayLike, beta: float, *, time_scale: float = 1) -> Array:
    """The density ψ(τ) of the time τ = λ_c/V that a step takes.

    Parameters
    ----------
    tau : float or array
        The times at which to evaluate ψ, in the unit of `time_scale`.
    beta : float
        The shape of the Gamma distribution of speeds. It must be above 1.
    time_scale : float
        λ_c/v_c.

    Returns
    -------
    array
        With the shape of `tau`, in 1/time.

    Examples
    --------
    >>> print(fs.theory.transition_time_pdf([0.5, 1, 2], beta=2).round(3))
    [1.083 0.368 0.076]
    """
    beta, scale = checked_beta(beta), arguments.positive("time_scale", time_scale)
    ratio = arguments.finite_array("tau", tau) / scale
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        density = np.exp(-1 / ratio - (1 + beta) * np.log(ratio) - gammaln(beta)) / scale
    return np.where(ratio > 0, density, 0.0)


def transition_time_moment(order: float, beta: float, *, time_scale: float = 1) -> float:
    """Return the moment ⟨τ^order⟩ of the time that a step takes. It is infinite for order ≥ β.

    Parameters
    ----------
    order : float
        The order of the moment. It may be negative or fractional.
    beta : float
        The shape of the Gamma distribution of speeds. It must be above 1.
    time_scale : float
        λ_c/v_c.

    Returns
    -------
    float
        In time^order.

    Examples
    --------
    >>> round(fs.theory.transition_time_moment(1, beta=3), 6)
    0.5
    >>> fs.theory.transition_time_moment(3, beta=3)
    inf
    """
    order, beta = arguments.number("order", order), checked_beta(beta)
    scale = arguments.positive("time_scale", time_scale)
    return float(scale**order * poch(beta, -order)) if order < beta else math.inf


class Limits(NamedTuple):
    """The long-time limits of the walk's speed ratios.

    Attributes
    ----------
    transverse, longitudinal, speed_product : float
        The limits of ⟨V₀/V⟩, ⟨V/V₀⟩ and ⟨V₀V⟩.
    transverse_growth : Scaling
        How ⟨V₀/V⟩ grows, where its limit is infinite.
    """

    transverse: float
    longitudinal: float
    speed_product: float
    transverse_growth: Scaling


def long_time_limits(beta: float, *, speed_scale: float = 1) -> Limits:
    """Return the long-time limits of ⟨V₀/V⟩, ⟨V/V₀⟩ and ⟨V₀V⟩, as in the paper's supplement.

    Parameters
    ----------
    beta : float
        The shape of the Gamma distribution of speeds. It must be above 1.
    speed_scale : float
        The Gamma distribution's scale, in length/time.

    Returns
    -------
    Limits

    Examples
    --------
    >>> limits = fs.theory.long_time_limits(3)
    >>> limits.transverse, limits.longitudinal, limits.speed_product
    (3.0, 1.0, 6.0)
    """
    beta, scale = checked_beta(beta), arguments.positive("speed_scale", speed_scale)
    if math.isclose(beta, 2):
        transverse, growth = math.inf, Scaling(0.0, "borderline, logarithmic (β = 2): ln t", 1.0)
    elif beta < 2:
        transverse, growth = math.inf, Scaling(2 - beta, "grows (1 < β < 2)")
    else:
        transverse, growth = beta / (beta - 2), Scaling(0.0, "levels off (β > 2)")
    return Limits(transverse, 1.0, beta * (beta - 1) * scale**2, growth)
