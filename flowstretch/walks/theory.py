"""Exact results for the paper's walk."""

from typing import NamedTuple

from flowstretch.common import arguments


class Scaling(NamedTuple):
    """A long-time power law t^exponent."""

    exponent: float
    regime: str


def stretching_exponent(alpha: float, beta: float) -> Scaling:
    """ν in ⟨ℓ⟩ ∝ t^ν, and its regime."""
    alpha, beta = arguments.number("alpha", alpha), arguments.number("beta", beta)
    if beta <= 1:
        raise ValueError(f"beta must be above 1, not {beta:g}")
    if beta > 2 * alpha:
        return Scaling(0.5, "diffusive (β > 2α)")
    if beta > alpha:
        return Scaling(alpha / beta, "superdiffusive (α < β < 2α)")
    return Scaling(1 + alpha - beta, "superlinear (1 < β < α)")
