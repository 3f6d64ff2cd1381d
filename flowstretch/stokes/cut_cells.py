"""Integrals over the fluid part of the cells that a wall cuts. Lengths are in cells.

By Green's theorem, the integral of a polynomial over that part is one along the wall, plus one
along the fluid part of the cell's right edge. No cell has to be meshed, however it is cut.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from flowstretch.common.arrays import Array
from flowstretch.flow.outline import Outline
from flowstretch.kernels.fields.weights import DEGREE

MOMENTS = 2 * DEGREE + 1  # Legendre polynomials each way, enough for a product of two splines
_LONGEST = 0.7  # a piece this short reaches at most one grid line of each family
_POINTS = 10  # on each piece
_ON_THE_EDGE = 1e-8
_AT_ONCE = 2**11  # pieces
_INTEGRALS = legendre.legint(np.eye(MOMENTS), lbnd=-1, scl=0.5)  # from the lower edge


class CutCells(NamedTuple):
    is_fluid: Array  # (row, column): for a cell that is not cut, whether it is all fluid
    cells: Array  # (cut cell, 2): row and column
    moments: Array  # (cut cell, along y, along x)

    @property
    def fluid_area(self) -> float:
        whole = self.is_fluid.sum() - self.is_fluid[*self.cells.T].sum()
        return float(whole + self.moments[:, 0, 0].sum())


def within_cells(outline: Outline, shape: tuple[int, int], periodic: bool) -> Outline:
    """The same walls, in pieces that each lie in one cell of the grid."""
    pieces = outline.no_longer_than(_LONGEST).cut_at_whole(np.real).cut_at_whole(np.imag)
    middle = pieces.powers[:, 0]
    inside = (np.minimum(middle.real, middle.imag) > 0) & (middle.real < shape[1])
    (kept,) = np.nonzero(periodic | (inside & (middle.imag < shape[0])))
    # Neighbors share their coefficients, and are quicker to add up together.
    return pieces.chosen(kept[np.lexsort([middle.real[kept], pieces.grain[kept]])])


def _values(offsets: Array) -> Array:
    return np.asarray(legendre.legvander(2 * offsets - 1, MOMENTS - 1))


def _integrals(offsets: Array) -> Array:
    return np.asarray(legendre.legvander(2 * offsets - 1, MOMENTS) @ _INTEGRALS)


def cut_cells(pieces: Outline, node_is_fluid: Array) -> CutCells:
    """Find the cut cells, and the Legendre moments of the fluid in each.

    `pieces` are from `within_cells`. `node_is_fluid` is at the lower right corner of each cell. It
    only has to be right for most of each column, since the walls say where it changes.
    """
    rows, columns = shape = node_is_fluid.shape
    corner = np.floor(pieces.powers[:, 0].real) + 1j * np.floor(pieces.powers[:, 0].imag)
    flat = corner.imag.astype(int) % rows * columns + corner.real.astype(int) % columns
    cut, cell = np.unique(flat, return_inverse=True)
    moments = np.zeros((len(cut), MOMENTS, MOMENTS))
    t, weights = legendre.leggauss(_POINTS)
    for first in range(0, len(cell), _AT_ONCE):
        part = np.arange(first, min(first + _AT_ONCE, len(cell)))
        own = pieces.chosen(part)
        points, falls = own.at(t) - corner[part, None], -own.at(t, 1).imag * weights
        along_wall = (_values(points.imag) * falls[..., None]).mT @ _integrals(points.real)
        np.add.at(moments, cell[part], along_wall)

    # Above a wall that runs to the right is solid, and above one that runs to the left is fluid.
    ends = pieces.at(np.array([-1.0, 1.0])) - corner[:, None]
    piece, end = np.nonzero(ends.real > 1 - _ON_THE_EDGE)
    changes, whole = 1.0 - 2 * end, np.arange(MOMENTS) == 0
    above = whole - _integrals(ends.imag[piece, end])
    np.add.at(moments[:, :, 0], cell[piece], changes[:, None] * above)
    steps = np.bincount(flat[piece], changes, rows * columns).reshape(shape)
    below = np.cumsum(steps, axis=0) - steps
    is_fluid = below + np.round(np.median(node_is_fluid - below, axis=0))
    moments[:, 0, 0] += is_fluid.flat[cut]
    return CutCells(is_fluid > 0.5, np.column_stack(np.divmod(cut, columns)), moments)
