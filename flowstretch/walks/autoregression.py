"""The Gaussian autoregression that has a measured correlation."""

import numpy as np
from scipy import linalg

from flowstretch.common.arrays import Array
from flowstretch.kernels.markov_steps import BLOCK, Process
from flowstretch.kernels.packs import aligned_zeros

_SPECTRAL_FLOOR = 1e-4  # of the peak
_PADDING = 8


def _positive_definite(correlation: Array) -> Array:
    """Remove the negative power that noise and truncation leave in a measured correlation."""
    lags = np.arange(len(correlation))
    frequencies = np.pi * (np.arange(_PADDING * len(lags)) + 0.5) / (_PADDING * len(lags))
    cosines = np.cos(np.outer(frequencies, lags))
    power = cosines @ (np.where(lags, 2, 1) * correlation)
    repaired = np.maximum(power, _SPECTRAL_FLOOR * power.max()) @ cosines
    return repaired / repaired[0]


def autoregression(correlation: Array) -> Process:
    """Solve the Yule–Walker equations for the process with this correlation.

    Of all such processes, it has the most entropy beyond the given lags.
    """
    correlation = _positive_definite(correlation)
    order, covariance = len(correlation) - 1, linalg.toeplitz(correlation[:-1])
    weights = linalg.solve(covariance, correlation[1:], assume_a="pos")
    noise = np.sqrt(1 - weights @ correlation[1:])
    # Column n is value n, as a combination of the past values and the block's noise.
    values = np.eye(order + BLOCK)
    for n in range(order, order + BLOCK):
        values[:, n] = noise * values[:, n] + values[:, n - order : n] @ weights[::-1]
    start = linalg.cholesky(covariance, lower=True)
    advance = aligned_zeros(order + BLOCK, BLOCK)
    advance[:] = values[:, order:]
    return Process(np.ascontiguousarray(start), advance)
