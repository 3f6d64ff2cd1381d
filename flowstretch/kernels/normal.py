"""Standard normal variables: from all 64 random bits, or four at a time from ten bits each."""

import numpy as np
from scipy.special import ndtri

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.random import GOLDEN, line_table, scrambled, table_position, table_scores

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
