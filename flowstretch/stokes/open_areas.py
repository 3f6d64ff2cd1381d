"""Coarse functions for the pores: cubic splines on a coarse grid, which fade out at the walls."""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline

from flowstretch.common.arrays import Array
from flowstretch.stokes.tiles import Window, numbered

_SPACING = 20  # in coefficients; the tiles remove all that is finer
_FADE = 6  # likewise: the standard deviation of the filter that gives the fading
_LEAST_SHARE = 0.02  # of a spline's integral that must be left after that
_CUBIC = 3


def _along_an_axis(size: int, periodic: bool) -> sparse.csr_array:
    """Return the splines' values, on (coefficient, spline)."""
    count = math.ceil(size / _SPACING)
    knots = np.arange(-_CUBIC, count + _CUBIC + 1)
    values = BSpline.design_matrix((np.arange(size) + 0.5) * count / size, knots, _CUBIC).tocoo()
    total = count + _CUBIC * (not periodic)
    return sparse.csr_array((values.data, (values.row, values.col % total)), (size, total))


class OpenAreas:
    def __init__(self, is_blocked: Array, periodic: bool) -> None:
        """`is_blocked` marks the coefficients that reach a wall, or lie behind one."""
        self._rows, self._columns = (_along_an_axis(size, periodic) for size in is_blocked.shape)
        mode = "wrap" if periodic else "nearest"
        nearby = ndimage.gaussian_filter(is_blocked, _FADE, output=np.float32, mode=mode)
        self._fading = np.where(is_blocked, 0, np.maximum(1 - 2 * nearby, 0))
        self._is_used = self._rows.T @ self._fading @ self._columns > _LEAST_SHARE * _SPACING**2
        self._numbers = numbered(self._is_used)
        self.count = int(self._is_used.sum())

    def on(self, window: Window) -> tuple[Array, Array]:
        """Return the numbers of those that reach a window, and their values on it."""
        if not self.count:
            return np.empty(0, int), np.empty((0, *map(len, window)))
        rows, columns = self._rows[window.rows], self._columns[window.columns]
        near = np.unique(rows.indices), np.unique(columns.indices)
        j, i = np.nonzero(self._is_used[np.ix_(*near)])
        along_y, along_x = rows[:, near[0]].toarray().T[j], columns[:, near[1]].toarray().T[i]
        values = along_y[:, :, None] * along_x[:, None] * self._fading[window.where]
        return self._numbers[near[0][j], near[1][i]], values

    def products_with(self, values: Array) -> Array:
        return np.asarray((self._rows.T @ (self._fading * values) @ self._columns)[self._is_used])

    def summed(self, amounts: Array) -> Array:
        splines = self._rows @ np.append(amounts, 0)[self._numbers] @ self._columns.T
        return np.asarray(self._fading * splines)
