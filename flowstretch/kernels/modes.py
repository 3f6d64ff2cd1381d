"""The jet of a sum of Fourier modes."""

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly
from scipy.special import jv

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import JET, PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY
from flowstretch.kernels.packs import Pack, filled, load, negate_if_odd, store

# Adding this leaves no bits for a fraction, so the sum is rounded to a whole number.
_ROUNDER = 1.5 * 2.0**52
_FIRST_WEIGHT = 3
_SINES, _COSINES = 0, 1
_SUMS = ((_SINES, PSI_X, PSI_Y), (_COSINES, PSI, PSI_XX), (_COSINES, PSI_XY, PSI_YY))


def _half_turn_series() -> tuple[tuple[float, ...], tuple[float, ...]]:
    """sin(πr)/r and cos(πr) as polynomials in r², good to 3e-15 for |r| ≤ 1/2."""
    order = np.arange(16)
    # The Jacobi–Anger expansion gives the Chebyshev series of cos + sin.
    terms = np.where(order == 0, 1, 2) * (-1.0) ** (order // 2) * jv(order, np.pi / 2)
    powers = np.asarray(cheb2poly(terms), dtype=float) * 2.0**order
    return tuple(map(float, powers[1::2])), tuple(map(float, powers[::2]))


_SINE, _COSINE = _half_turn_series()


def mode_table(wavevectors: Array, amplitudes: Array, phases: Array) -> Array:
    """A row for each mode: its phase in half turns, then its weight in each part of the jet."""
    kx, ky = wavevectors.T
    weights = amplitudes * np.array([np.ones_like(kx), -kx, -ky, -kx * kx, -kx * ky, -ky * ky])
    return np.column_stack([kx / np.pi, ky / np.pi, phases / np.pi, *weights])


@inline
def _polynomial(c: tuple[float, ...], z: Pack) -> Pack:
    return c[0] + z * (
        c[1] + z * (c[2] + z * (c[3] + z * (c[4] + z * (c[5] + z * (c[6] + z * c[7])))))
    )


@inline
def _write_waves(
    table: Array, first: int, count: int, points: Array, waves: Array, whole: bool
) -> None:
    """The sine and cosine of each mode's phase, in alternate rows of `waves`.

    The maths library's sine takes one number at a time; a polynomial takes a pack.
    """
    x, y = load(points, 0), load(points, 1)
    for m in range(count):
        half_turns = table[first + m, 0] * x + (table[first + m, 1] * y + table[first + m, 2])
        rounded = half_turns + _ROUNDER
        store(waves, 2 * m, half_turns - (rounded - _ROUNDER))
        store(waves, 2 * m + 1, rounded)
    for m in range(count):
        rest, rounded = load(waves, 2 * m), load(waves, 2 * m + 1)
        square = rest * rest
        store(waves, 2 * m + _SINES, negate_if_odd(rest * _polynomial(_SINE, square), rounded))
        if whole:
            store(waves, 2 * m + _COSINES, negate_if_odd(_polynomial(_COSINE, square), rounded))


@inline
def mode_jets(table: Array, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    """Several short loops, because one long loop runs out of registers."""
    for part in range(JET):
        store(jets, part, filled(0.0))
    block = len(scratch) // 2
    for first in range(0, len(table), block):
        count = min(block, len(table) - first)
        _write_waves(table, first, count, points, scratch, whole)
        for wave, one, other in _SUMS:
            if wave == _COSINES and not whole:
                break
            one_sum, other_sum = load(jets, one), load(jets, other)
            for m in range(count):
                value = load(scratch, 2 * m + wave)
                one_sum += table[first + m, _FIRST_WEIGHT + one] * value
                other_sum += table[first + m, _FIRST_WEIGHT + other] * value
            store(jets, one, one_sum)
            store(jets, other, other_sum)
