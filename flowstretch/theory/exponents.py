"""Long-time power laws of the Lévy walk."""

import math
from typing import NamedTuple

from flowstretch.common import arguments

# The power of the speed under the shear in the stretching, by dimension. α is this less α̂.
SPEED_POWERS = {2: 3.0, 3: 2.5}


class Scaling(NamedTuple):
    """Growth as t^a·(ln t)^b, where a is `exponent` and b is `log_power`. `regime` names it."""

    exponent: float
    regime: str
    log_power: float = 0.0


def checked_beta(beta: float) -> float:
    if (beta := arguments.number("beta", beta)) <= 1:
        raise ValueError(
            f"beta must be above 1, not {beta:g}: p_v ∝ V·p_e, so for β ≤ 1 the Eulerian density "
            "cannot be normalized, and the mean transit time is infinite"
        )
    return beta


def moment_exponent(order: float, alpha: float, beta: float) -> Scaling:
    """The growth of ⟨|r|^order⟩: that of the bulk or that of the longest steps, whichever wins.

    Parameters
    ----------
    order : float
        q, the order of the moment. It must be positive.
    alpha : float
        α = 3 − α̂.
    beta : float
        β in p_v ∝ V^(β−1). It must be above 1.

    Returns
    -------
    Scaling

    Examples
    --------
    >>> fs.theory.moment_exponent(2, alpha=2, beta=2.5)
    Scaling(exponent=2.5, regime='tail: steps as long as t', log_power=0.0)
    """
    q, alpha = arguments.positive("order", order), arguments.number("alpha", alpha)
    beta = checked_beta(beta)
    bulk, tail = q * max(0.5, alpha / beta), alpha * q + 1 - beta
    marginal = math.isclose(beta, 2 * alpha)  # the jumps' variance diverges as a logarithm
    if math.isclose(bulk, tail):
        if marginal:
            return Scaling(bulk, "borderline, logarithmic: β = 2α, where the branches meet", q / 2)
        # A Gaussian bulk and the tail just add; a Lévy bulk's moment diverges as a logarithm.
        if beta < 2 * alpha:
            return Scaling(bulk, "borderline, logarithmic: the branches meet", 1.0)
        return Scaling(bulk, "borderline: the branches meet")
    if tail > bulk:
        return Scaling(tail, "tail: steps as long as t")
    if marginal:
        return Scaling(bulk, "borderline, logarithmic: β = 2α", q / 2)
    return Scaling(bulk, "bulk: Gaussian" if beta > 2 * alpha else "bulk: Lévy-stable")


def stretching_exponent(alpha: float, beta: float) -> Scaling:
    """Return ν in ⟨ℓ⟩ ∝ ⟨|r|⟩ ∝ t^ν, with the name of the paper's regime.

    Parameters
    ----------
    alpha : float
        α = 3 − α̂.
    beta : float
        β in p_v ∝ V^(β−1). It must be above 1.

    Returns
    -------
    Scaling

    Examples
    --------
    >>> fs.theory.stretching_exponent(alpha=2, beta=2.5)
    Scaling(exponent=0.8, regime='superdiffusive (α < β < 2α)', log_power=0.0)
    """
    scaling = moment_exponent(1, alpha, beta)
    if math.isclose(beta, alpha):
        regime = "borderline, logarithmic (β = α): t·ln t"
    elif math.isclose(beta, 2 * alpha):
        regime = "borderline, logarithmic (β = 2α): √(t·ln t)"
    elif beta > 2 * alpha:
        regime = "diffusive (β > 2α)"
    else:
        regime = "superdiffusive (α < β < 2α)" if beta > alpha else "superlinear (1 < β < α)"
    return scaling._replace(regime=regime)


def dispersion_exponent(beta: float) -> Scaling:
    """The growth of the variance of the distance traveled.

    Parameters
    ----------
    beta : float
        β in p_v ∝ V^(β−1). It must be above 1.

    Returns
    -------
    Scaling

    Examples
    --------
    >>> fs.theory.dispersion_exponent(1.5)
    Scaling(exponent=1.5, regime='superdiffusive (1 < β < 2)', log_power=0.0)
    """
    if math.isclose(beta := checked_beta(beta), 2):
        return Scaling(1.0, "borderline, logarithmic (β = 2): t·ln t", 1.0)
    return (
        Scaling(1.0, "normal (β > 2)")
        if beta > 2
        else Scaling(3 - beta, "superdiffusive (1 < β < 2)")
    )
