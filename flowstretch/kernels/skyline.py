"""Cholesky's factorization of a matrix whose rows each start at a column of their own.

Sixteen rows make a block, and each column of a block is a pack. A block's packs lie in one run,
from its first column to its diagonal. That keeps the inner loop in the registers and the first
cache, and lets the rows of a tile be shorter where a grain leaves fewer unknowns.
"""

import math
from typing import NamedTuple

import numba

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, Pack, load, store, total

COLUMNS_AT_ONCE = 4
# Adding a signed number to an unsigned index would make it a float.
_ONE, _TWO, _THREE, _NEXT_COLUMN = map(numba.uint64, (1, 2, 3, LANES))
_BOOST = 1e-14  # on the diagonal, so that rounding seldom makes the matrix indefinite


class Skyline(NamedTuple):
    firsts: Array  # the first column of each block: a multiple of `COLUMNS_AT_ONCE`
    origins: Array  # where each block's column 0 would lie among the packs


@inline
def entry_of(shape: Skyline, row: int, column: int) -> int:
    """It is unsigned, which spares the test for an index from the end."""
    block, lane = numba.uint64(row) // _NEXT_COLUMN, numba.uint64(row) % _NEXT_COLUMN
    return numba.uint64((shape.origins[block] + column) * LANES) + lane


@inline
def _reduced(shape: Skyline, lower: Array, block: int, column: int) -> tuple[Pack, ...]:
    """Return four columns of a block, less the products of all the columns before them."""
    own, first = shape.origins[block] * LANES, column * LANES
    a, b = load(lower, own + first), load(lower, own + first + LANES)
    c, d = load(lower, own + first + 2 * LANES), load(lower, own + first + 3 * LANES)
    other = entry_of(shape, column, 0)
    for earlier in range(max(shape.firsts[block], shape.firsts[column // LANES]), column):
        pack, at = load(lower, own + earlier * LANES), other + numba.uint64(earlier * LANES)
        a, b = a - pack * lower[at], b - pack * lower[at + _ONE]
        c, d = c - pack * lower[at + _TWO], d - pack * lower[at + _THREE]
    return a, b, c, d


@inline
def _finished(lower: Array, inverses: Array, own: int, top: int, column: int, pack: Pack) -> Pack:
    """Divide a column of the block that starts at row `top` by its pivot, and store it."""
    at = (own + column) * LANES
    if column >= top:
        store(lower, at, pack)
        pivot = lower[at + column - top]
        inverses[column] = 1 / math.sqrt(pivot) if pivot > 0 else 0.0
    pack *= inverses[numba.uint64(column)]
    store(lower, at, pack)
    for lane in range(column - top + 1):
        lower[at + lane] = 0.0
    return pack


@kernel
def factorize(shape: Skyline, lower: Array, inverses: Array) -> None:
    """Replace `lower` by its factor without the diagonal, whose inverse goes into `inverses`.

    An unknown that the earlier ones determine to rounding gets the inverse 0, and so is left out.
    """
    for block in range(len(shape.firsts)):
        own, top = shape.origins[block], block * LANES
        for row in range(top, top + LANES):
            lower[entry_of(shape, row, row)] *= 1 + _BOOST
        for first in range(shape.firsts[block], top + LANES, COLUMNS_AT_ONCE):
            a, b, c, d = _reduced(shape, lower, block, first)
            a, at = _finished(lower, inverses, own, top, first, a), entry_of(shape, first, first)
            b, c, d = b - a * lower[at + _ONE], c - a * lower[at + _TWO], d - a * lower[at + _THREE]
            b, at = _finished(lower, inverses, own, top, first + 1, b), at + _NEXT_COLUMN
            c, d = c - b * lower[at + _TWO], d - b * lower[at + _THREE]
            c, at = _finished(lower, inverses, own, top, first + 2, c), at + _NEXT_COLUMN
            _finished(lower, inverses, own, top, first + 3, d - c * lower[at + _THREE])


@kernel
def solve(shape: Skyline, lower: Array, inverses: Array, values: Array) -> None:
    """Solve in place."""
    for block in range(len(shape.firsts)):
        own, top = shape.origins[block], block * LANES
        pack = load(values, top)
        for column in range(shape.firsts[block], top):
            pack -= load(lower, (own + column) * LANES) * values[numba.uint64(column)]
        store(values, top, pack)
        for column in range(top, top + LANES):
            value = values[column] * inverses[column]
            store(values, top, load(values, top) - load(lower, (own + column) * LANES) * value)
            values[column] = value
    for block in range(len(shape.firsts) - 1, -1, -1):
        own, top = shape.origins[block], block * LANES
        for column in range(top + LANES - 1, top - 1, -1):
            values[column] -= total(load(lower, (own + column) * LANES) * load(values, top))
            values[column] *= inverses[column]
        pack = load(values, top)
        for column in range(shape.firsts[block], top):
            values[numba.uint64(column)] -= total(load(lower, (own + column) * LANES) * pack)


@kernel
def solve_packs(shape: Skyline, lower: Array, inverses: Array, values: Array) -> None:
    """Solve in place for sixteen loads at once, which are on (unknown, lane)."""
    for row in range(0, len(values), 4):
        origin = entry_of(shape, row, 0)
        a, b = load(values, row), load(values, row + 1)
        c, d = load(values, row + 2), load(values, row + 3)
        for column in range(shape.firsts[row // LANES], row):
            pack, at = load(values, column), origin + numba.uint64(column * LANES)
            a, b = a - pack * lower[at], b - pack * lower[at + _ONE]
            c, d = c - pack * lower[at + _TWO], d - pack * lower[at + _THREE]
        store(values, row, a)
        store(values, row + 1, b)
        store(values, row + 2, c)
        store(values, row + 3, d)
        for own in range(row, row + 4):
            pack = load(values, own)
            for column in range(row, own):
                pack -= load(values, column) * lower[entry_of(shape, own, column)]
            store(values, own, pack * inverses[own])
    for row in range(len(values) - 4, -1, -4):
        origin = entry_of(shape, row, 0)
        for own in range(row + 3, row - 1, -1):
            pack = load(values, own)
            for later in range(own + 1, row + 4):
                pack -= load(values, later) * lower[entry_of(shape, later, own)]
            store(values, own, pack * inverses[own])
        a, b = load(values, row), load(values, row + 1)
        c, d = load(values, row + 2), load(values, row + 3)
        for column in range(shape.firsts[row // LANES], row):
            at = origin + numba.uint64(column * LANES)
            pack = load(values, column) - a * lower[at] - b * lower[at + _ONE]
            store(values, column, pack - c * lower[at + _TWO] - d * lower[at + _THREE])
