"""Laplace transforms of the transit time τ, for Gamma speeds and τ_v = 1.

They are Bessel functions, but 1 − ψ(p) loses all its digits that way at long times. The
trapezoidal rule in ln τ keeps them, and converges exponentially.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from flowstretch.common.arrays import Array

_STEP = 0.05  # in ln τ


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
