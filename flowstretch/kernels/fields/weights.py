"""The weights of the eight B-splines of degree 7 that touch a cell, and of their derivatives."""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.packs import LANES, QUAD, ROW, Pack, load_quad, store

DEGREE = ROW - 1


def basis(degree: int) -> Array:
    """The weights as polynomials, by (derivative, power of the offset in the cell, spline)."""
    size = degree + 1
    basis = np.zeros((3, size, size))
    for spline in range(size):
        for power in range(size):
            # Whole-number arithmetic on the truncated-power form keeps every weight exact.
            whole = math.comb(degree, power) * sum(
                (-1) ** knot * math.comb(size, knot) * (degree - spline - knot) ** (degree - power)
                for knot in range(size - spline)
            )
            for order in range(min(power, 2) + 1):
                weight = whole * math.perm(power, order) / math.factorial(degree)
                basis[order, power - order, spline] = weight
    return basis


BASIS = basis(DEGREE)

# Each rise in degree leaves out a constant factor, which saves a multiplication for each weight.
# The written weights of the first and second derivatives are to be multiplied by these.
SLOPE_FACTOR, BEND_FACTOR = 7 / 8, 6 / 8

# The weights of degree 5, in powers of the offset from the cell's middle, about which they mirror
_SHIFT = [[math.comb(old, new) * 0.5 ** (old - new) for old in range(6)] for new in range(6)]
_QUINTIC = np.array(_SHIFT) @ basis(5)[0] / BEND_FACTOR


@inline
def _mirrored(k: int, offset: Pack, square: Pack) -> tuple[Pack, Pack]:
    """Weights k and 5 − k of degree 5, which share their even and odd parts."""
    c = _QUINTIC
    even = c[0, k] + square * (c[2, k] + square * c[4, k])
    odd = offset * (c[1, k] + square * (c[3, k] + square * c[5, k]))
    return even + odd, even - odd


@inline
def _raised(degree: int, k: int, offset: Pack, left: Pack, right: Pack) -> Pack:
    """Cox and de Boor's recurrence: weight k, from weights k − 1 and k of the degree below."""
    return left + (offset * (1 / (degree + 1)) - (k + 0.5) / (degree + 1)) * (left - right)


@inline
def write_weights(scratch: Array, offsets: int, first: int) -> None:
    """From two rows of offsets, along x and y, write two rows for each derivative and spline.

    The weights of a derivative are differences of those of a lower degree, and come almost free.
    """
    for lane in range(0, 2 * LANES, QUAD):  # whole packs would not fit in the registers
        offset = load_quad(scratch, (offsets, lane))
        square = offset * offset
        (q0, q5), (q1, q4) = _mirrored(0, offset, square), _mirrored(1, offset, square)
        q2, q3 = _mirrored(2, offset, square)
        quintic = q0, q1, q2, q3, q4, q5
        left = sextic = step = zero = offset - offset
        for k in range(ROW):
            right = quintic[k] if k < len(quintic) else zero
            next_sextic = _raised(6, k, offset, left, right) if k < DEGREE else zero
            store(scratch, (first + 2 * k, lane), _raised(7, k, offset, sextic, next_sextic))
            store(scratch, (first + 2 * (ROW + k), lane), sextic - next_sextic)
            store(scratch, (first + 2 * (2 * ROW + k), lane), step - (left - right))
            left, sextic, step = right, next_sextic, left - right
