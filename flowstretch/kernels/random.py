"""Random numbers for the walks: a stream for each walker, and normal noise from it."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline

# Steele, Lea and Flood's SplitMix64
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER, _SECOND_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

# A quantile table has equally many rows for each halving of the probability, so it is as accurate
# at 1e-18 as at 1/2. The row is read straight off the bits of a float.
_OCTAVES, _ROW_BITS = 62, 7
_FRACTION_BITS = 52 - _ROW_BITS
_ROWS_PER_SIDE = (_OCTAVES << _ROW_BITS) + 2
_BITS_OF_ONE = int(np.float64(1).view(np.int64))


def _knots() -> Array:
    return (_BITS_OF_ONE + (np.arange(_ROWS_PER_SIDE, dtype=np.int64) << _FRACTION_BITS)).view(
        np.float64
    )


def table_probabilities() -> Array:
    """The tail probability at each row of one side of a table, from 2⁻⁶³ up to 1/2."""
    return np.minimum(_knots() * 2.0 ** -(_OCTAVES + 1), 0.5)


@cache
def table_scores() -> Array:
    """The standard normal quantile at each row of a table. Callers share the array."""
    lower = ndtri(table_probabilities())
    return np.concatenate([lower, -lower])


@inline
def scrambled(counter: np.uint64) -> np.uint64:
    counter = (counter ^ (counter >> np.uint64(30))) * _FIRST_MULTIPLIER
    counter = (counter ^ (counter >> np.uint64(27))) * _SECOND_MULTIPLIER
    return counter ^ (counter >> np.uint64(31))


@inline
def uniform(counter: np.uint64) -> float:
    return float(np.int64(scrambled(counter) >> np.uint64(11)) * 2.0**-53)


def line_table(values: Array) -> Array:
    """Tabulate the line from each row's value to the next, as intercept and slope on a last axis.

    `values` has the lower and then the upper quantiles on its first axis.
    """
    knots = np.tile(_knots(), 2).reshape(-1, *[1] * (values.ndim - 1))
    slopes = np.diff(values, axis=0, append=values[-1:]) / np.diff(knots, axis=0, append=0)
    return np.stack([values - slopes * knots, slopes], axis=-1)


@inline
def table_position(bits: np.uint64) -> tuple[np.uint64, np.float64]:
    """A row of a `line_table`, and where to evaluate its line.

    Bit 1 picks the side and the 62 bits above it the probability. Bit 0 is left for the caller.
    """
    where = np.float64(np.int64(bits >> np.uint64(2)) | 1)
    side = (bits >> np.uint64(1)) & np.uint64(1)
    # Unsigned, so that indexing needs no test for a negative row.
    row = (np.float64(where).view(np.uint64) >> np.uint64(_FRACTION_BITS)) - np.uint64(
        _BITS_OF_ONE >> _FRACTION_BITS
    )
    return side * np.uint64(_ROWS_PER_SIDE) + row, where


QUANTILES = line_table(table_scores())
_CELL_BITS = 10  # the table then fits in a first-level cache, and lacks 3e-5 of the variance
_CELLS = 1 << _CELL_BITS


def _cell_means() -> Array:
    """The mean in each of the equally likely cells. Cell 0 holds both tails."""
    edges = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    return np.append(0, -np.diff(np.exp(-(edges**2) / 2)) * _CELLS / np.sqrt(2 * np.pi))


_CELL_MEANS = _cell_means()


@inline
def normal(quantiles: Array, bits: np.uint64) -> float:
    row, where = table_position(bits)
    return float(quantiles[row, 0] + where * quantiles[row, 1])


@inline
def quick_normal(quantiles: Array, bits: np.uint64, part: int) -> float:
    """One of several independent variables in `bits`: its cell's mean, or exact in the tails."""
    cell = (bits >> np.uint64(_CELL_BITS * part)) & np.uint64(_CELLS - 1)
    if cell:
        return float(_CELL_MEANS[cell])
    fresh = scrambled(bits + GOLDEN * np.uint64(part + 1))
    return normal(quantiles, fresh >> np.uint64(_CELL_BITS))
