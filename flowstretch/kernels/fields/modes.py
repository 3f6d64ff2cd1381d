"""The jet of a sum of Fourier modes."""

import math

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly
from scipy.special import jv

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import (
    JET,
    PSI,
    PSI_X,
    PSI_XX,
    PSI_XY,
    PSI_Y,
    PSI_YY,
    Field,
    FieldKind,
)
from flowstretch.kernels.packs import Pack, filled, load, negate_if_odd, store

MODES = 0

_WINDOW_LENGTHS = 512  # side, in length scales, of the square that stands for the whole plane
_MODES_PER_LENGTH = 8  # a sum of N modes is like a random flow for about N/8 length scales
# Adding this leaves no bits for a fraction, so the sum is rounded to a whole number.
_ROUNDER = 1.5 * 2.0**52
_FIRST_WEIGHT = 3  # the column of a `mode_table` that follows kx, ky and the phase
_SINES, _COSINES = 0, 1
_NO_PART = -1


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


def modes_of(table: Array) -> tuple[Array, Array, Array]:
    """The wavevectors, amplitudes and phases of a `mode_table`."""
    return np.pi * table[:, :2], table[:, _FIRST_WEIGHT], np.pi * table[:, 2]


@inline
def _polynomial(c: tuple[float, ...], z: Pack) -> Pack:
    return c[0] + z * (
        c[1] + z * (c[2] + z * (c[3] + z * (c[4] + z * (c[5] + z * (c[6] + z * c[7])))))
    )


@inline
def _write_waves(modes: Array, points: Array, waves: Array) -> None:
    """The sine and cosine of each mode's phase, in alternate rows of `waves`.

    The maths library's sine takes one number at a time; a polynomial takes a pack.
    """
    x, y = load(points, 0), load(points, 1)
    for m in range(len(modes)):
        store(waves, 2 * m, modes[m, 0] * x + (modes[m, 1] * y + modes[m, 2]))
    for m in range(len(modes)):
        half_turns = load(waves, 2 * m)
        rounded = half_turns + _ROUNDER
        rest = half_turns - (rounded - _ROUNDER)
        square = rest * rest
        store(waves, 2 * m + _SINES, negate_if_odd(rest * _polynomial(_SINE, square), rounded))
        store(waves, 2 * m + _COSINES, negate_if_odd(_polynomial(_COSINE, square), rounded))


@inline
def _add_sums(
    modes: Array, waves: Array, wave: int, jets: Array, one: int, other: int, minus: int
) -> None:
    """Add the weighted waves to the parts `one` and `other` of the jet.

    The weights of the part `minus`, if there is one, are subtracted from those of `other`.
    """
    one_sum, other_sum = load(jets, one), load(jets, other)
    for m in range(len(modes)):
        value, weight = load(waves, 2 * m + wave), modes[m, _FIRST_WEIGHT + other]
        if minus != _NO_PART:
            weight -= modes[m, _FIRST_WEIGHT + minus]
        one_sum += modes[m, _FIRST_WEIGHT + one] * value
        other_sum += weight * value
    store(jets, one, one_sum)
    store(jets, other, other_sum)


@inline
def _jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    """Sum the modes in several short loops, because one long loop runs out of registers."""
    for part in range(JET):
        store(jets, part, filled(0.0))
    table, block = field.table, len(scratch) // 2
    for first in range(0, len(table), block):
        modes = table[first : first + block]
        _write_waves(modes, points, scratch)
        _add_sums(modes, scratch, _SINES, jets, PSI_X, PSI_Y, _NO_PART)
        _add_sums(modes, scratch, _COSINES, jets, PSI_XY, PSI_YY, PSI_XX)
        if whole:
            _add_sums(modes, scratch, _COSINES, jets, PSI, PSI_XX, _NO_PART)
    store(jets, PSI_YY, load(jets, PSI_YY) + load(jets, PSI_XX))


def _length(field: Field, order: int) -> float:
    """Return the distance over which the derivatives of ψ of this order change.

    It is 0.5 for a uniform flow, in which they never do.
    """
    squares = np.pi**2 * (field.table[:, :2] ** 2).sum(axis=1)
    power = squares**order * field.table[:, _FIRST_WEIGHT] ** 2
    return math.sqrt(power.sum() / (power @ squares)) if power.any() else 0.5


KIND = FieldKind(
    MODES,
    _jets,
    window=lambda field: ((0.0, 0.0), (_WINDOW_LENGTHS * 2 * _length(field, 1),) * 2),
    cell=lambda field: (_length(field, 3),) * 2 if field.table[:, _FIRST_WEIGHT].any() else None,
    nanoseconds=lambda field: max(30, len(field.table)),
    random_lengths=lambda field: len(field.table) / _MODES_PER_LENGTH,
    amplitudes=slice(_FIRST_WEIGHT, None),
)
