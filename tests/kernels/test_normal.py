"""The quick normal variables, against the exact distribution."""

import numba
import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

from flowstretch.kernels.random import QUANTILES, quick_normal


@numba.njit
def four_from_each(quantiles, bits):
    values = np.empty((len(bits), 4))
    for row in range(len(bits)):
        for part in range(4):
            values[row, part] = quick_normal(quantiles, bits[row], part)
    return values


@pytest.fixture(scope="module")
def draws():
    bits = np.random.default_rng(0).integers(2**64, size=2_000_000, dtype=np.uint64)
    return four_from_each(QUANTILES, bits)


def test_they_are_normal_far_into_both_tails(draws):
    """The classes end where cells do, and go on beyond the last cell."""
    inner = (np.array([0, 1, 2, 4, 16, 64, 256, 511]) + 0.5) / 1024
    lower = np.append(inner[0] / np.array([64, 16, 4, 2]), inner)
    shares = np.concatenate([[0], lower, 1 - lower[::-1], [1]])
    counts, _ = np.histogram(draws, stats.norm.ppf(shares))
    assert stats.chisquare(counts, draws.size * np.diff(shares)).pvalue > 1e-4
    assert abs(draws.var() - 1) < SIGMAS * np.sqrt(2 / draws.size)


@pytest.mark.parametrize("power", [1, 2])
def test_those_from_the_same_bits_are_independent(draws, power):
    correlations = np.corrcoef(draws.T**power) - np.eye(4)
    assert np.abs(correlations).max() < SIGMAS / np.sqrt(len(draws))
