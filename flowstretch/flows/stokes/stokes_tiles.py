"""Overlapping tiles of coefficients, on each of which the system is solved exactly.

Splines that barely touch the fluid make the system too ill-conditioned for any simpler smoother.
Tiles have four colors, and those of one color are too far apart to affect each other.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from flowstretch.common.arrays import Array
from flowstretch.kernels.wide_stencils import REACH, fill_band, solve_band, subtract_product

_STRIDE, _OVERLAP = 24, 16  # with 20 and 10, a dense pack takes five times the iterations
_COLORS = (0, 0), (1, 1), (0, 1), (1, 0)
_BOOST = 1e-14  # on the diagonal, so that rounding cannot make a tile's matrix indefinite

Place = tuple[int, int]


class _Extent(NamedTuple):
    """A tile's extent along one axis."""

    around: Array  # the indices, with 7 more before and 8 after
    is_ring: bool = False  # whether it goes all around a periodic box

    @classmethod
    def of(cls, first: int, count: int, size: int, is_ring: bool = False) -> "_Extent":
        return cls(np.arange(first - REACH, first + count + REACH + 1) % size, is_ring)

    @property
    def own(self) -> Array:
        return self.around[REACH : -REACH - 1]


def _extents(size: int, periodic: bool) -> list[tuple[_Extent, _Extent]]:
    """Return the extent of each tile along one axis, and that of its core.

    The cores fill the axis without overlapping. A periodic axis needs an even number of tiles, so
    that their colors alternate.
    """
    length = size - _OVERLAP * (not periodic)
    count = max(1, 2 * (length // (2 * _STRIDE)) if periodic else length // _STRIDE)
    width = min(size, math.ceil(length / count) + _OVERLAP)
    firsts = [*(np.arange(count) * length // count), size]
    return [
        (
            _Extent.of(first, width, size, periodic and count == 1),
            _Extent.of(first, end - first, size),
        )
        for first, end in itertools.pairwise(firsts)
    ]


def _places(extent: _Extent, *, fold: bool) -> Array:
    """The order of the unknowns along an extent. Folding a ring keeps its two ends near."""
    count = len(extent.own)
    order = np.arange(count)
    if extent.is_ring and fold:
        order = np.minimum(2 * order, 2 * (count - order) - 1)
    if extent.is_ring:
        return np.pad(order, REACH, "wrap")
    return np.pad(order, REACH, constant_values=-1)


class Window:
    """A rectangle of coefficients, with their flat indices and those of all their neighbors."""

    def __init__(self, stencil: Array, rows: _Extent, columns: _Extent) -> None:
        self.stencil, self.rows, self.columns = stencil, rows, columns
        self.around = rows.around[:, None] * stencil.shape[1] + columns.around
        self.own = self.around[REACH : -REACH - 1, REACH : -REACH - 1].copy()

    def residual(self, values: Array, load: Array) -> Array:
        result, around = load.take(self.own), values.take(self.around)
        subtract_product(self.stencil, self.rows.own, self.columns.own, around, result)
        return result


def _band_width(fast: _Extent, slow: _Extent) -> int:
    beyond = len(fast.own) if fast.is_ring else REACH + 1
    return REACH * (1 + slow.is_ring) * len(fast.own) + beyond


class Tile:
    def __init__(self, whole: Window, core: Window) -> None:
        self.whole, self.core = whole, core

    def factorize(self) -> None:
        rows, columns, count = self.whole.rows, self.whole.columns, self.whole.own.size
        widths = _band_width(columns, rows), _band_width(rows, columns)
        by_rows = widths[0] <= widths[1]
        row_place = _places(rows, fold=by_rows) * (len(columns.own) if by_rows else 1)
        column_place = _places(columns, fold=not by_rows) * (1 if by_rows else len(rows.own))
        band = np.zeros((count, min(*widths, count)))
        fill_band(self.whole.stencil, rows.own, columns.own, row_place, column_place, band)
        band[:, 0] *= 1 + _BOOST
        factor, failure = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        if failure:
            raise ArithmeticError("the Stokes system is singular to rounding; change `spacing`")
        self._factor = factor.T.astype(np.float32)  # half the memory, and no more iterations
        self._order = row_place[REACH:-REACH, None] + column_place[REACH:-REACH]

    def relax(self, values: Array, load: Array) -> None:
        """Solve for the tile's own values, with all the others held."""
        work = np.zeros(sum(self._factor.shape))
        work[self._order] = self.whole.residual(values, load)
        solve_band(self._factor, work)
        values[self.whole.own] += work.take(self._order)


class Tiles:
    def __init__(self, stencil: Array, periodic: bool) -> None:
        rows, columns = (_extents(size, periodic) for size in stencil.shape[:2])
        self._counts = len(rows), len(columns)
        self.by_place = {
            (j, i): Tile(
                *(Window(stencil, *each) for each in zip(rows[j], columns[i], strict=True))
            )
            for j, i in np.ndindex(self._counts)
        }
        colors = ([at for at in self.by_place if (at[0] % 2, at[1] % 2) == c] for c in _COLORS)
        self.colors = [each for each in colors if each]

    def near(self, places: set[Place]) -> set[Place]:
        """Return these places, and those of the tiles around them."""
        (rows, columns), steps = self._counts, (-1, 0, 1)
        return {
            ((j + a) % rows, (i + b) % columns) for j, i in places for a in steps for b in steps
        }
