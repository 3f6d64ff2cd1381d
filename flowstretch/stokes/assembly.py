"""The linear system for ψ: the least dissipation, with a penalty for any flow at the walls.

Lengths are in cells, and the mean speed is 1. ψ is the uniform flow's, plus a spline. Each grain
has a value of ψ of its own, which is an unknown too.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage, sparse

from flowstretch.common.arrays import Array
from flowstretch.flow.outline import Outline
from flowstretch.kernels.fields.weights import BASIS
from flowstretch.kernels.packs import aligned_zeros
from flowstretch.kernels.wide_stencils import (
    FIRST_OF_ITS_OWN,
    IN_A_GRAIN,
    IN_THE_OPEN,
    REACH,
    SIDE,
    WIDTH,
    Stencils,
    add_cell_matrices,
    add_squares,
)
from flowstretch.stokes.cut_cells import MOMENTS, CutCells
from flowstretch.stokes.tiles import Window, product

# The penalties on the errors of ψ and of its normal slope at a wall. Heavier ones give a tighter
# wall, but a rougher shear.
_LEAK_PENALTY = 3e7
_SLIP_PENALTY = 2e5
# This share of the dissipation in a skin of the solids holds the coefficients that barely touch
# the fluid. It must outweigh the rounding of the penalties, or a crevice makes the energy negative.
_IN_SOLIDS = 1e-7
_SKIN = 2  # cells beyond those that a wall cuts
_WALL_POINTS = 3  # on each piece, which is at most 0.7 cells long
_AT_ONCE = 512  # cells or pieces
_MATRICES_AT_ONCE = 32  # they then stay in the cache
_WINDOW = 100  # coefficients each way


class Problem(NamedTuple):
    """All that the system needs, in cells."""

    pieces: Outline
    cut: CutCells
    periodic: bool
    aspect: float  # dy/dx
    drag: float  # 12 (dx/depth)²
    slope: complex  # the gradient of the uniform flow's ψ


class System(NamedTuple):
    """The energy is ½ zᵀAz − load·z + ½ rest, for z of the coefficients and then the grains."""

    stencils: Stencils
    coupling: sparse.csr_array  # (coefficient, grain)
    perimeters: Array  # the grains' own diagonal
    load: Array
    rest: float


def _weights(offsets: Array, derivative: int) -> Array:
    return np.asarray(np.polynomial.polynomial.polyvander(offsets, SIDE - 1) @ BASIS[derivative])


def _products() -> Array:
    """Products of two splines, as Legendre series: (derivative, pair of splines, polynomial)."""
    t, weights = legendre.leggauss(MOMENTS)
    projection = legendre.legvander(t, MOMENTS - 1) * weights[:, None] * (np.arange(MOMENTS) + 0.5)
    values = np.array([_weights((t + 1) / 2, derivative) for derivative in range(3)])
    return np.einsum("dqa,dqb,qm->dabm", values, values, projection).reshape(3, SIDE**2, MOMENTS)


_PRODUCTS = _products()


def _dissipation(moments: Array, problem: Problem) -> Array:
    """The matrices of ∫(|∇u|² + drag·|u|²), for cells with these moments."""
    # The weight of each term, by the orders of its derivatives along y and along x
    weights = np.array([[0, problem.drag, 1], [problem.drag, 2, 0], [1, 0, 0]])
    weights = weights * problem.aspect ** (1 - 2.0 * np.arange(3))[:, None]
    along_x = np.tensordot(weights, _PRODUCTS, 1).transpose(2, 0, 1).reshape(MOMENTS, -1)
    partial = (moments.reshape(-1, MOMENTS) @ along_x).reshape(len(moments), -1, SIDE**2)
    along_y = _PRODUCTS.transpose(1, 2, 0).reshape(SIDE**2, -1)
    return np.asarray(along_y @ partial).reshape(-1, *[SIDE] * 4)


def _of_whole_cells(problem: Problem) -> Stencils:
    whole = np.zeros((1, MOMENTS, MOMENTS))
    whole[0, 0, 0] = 1
    matrix = _dissipation(whole, problem)[0]
    by_offset = np.zeros((SIDE, SIDE, SIDE, WIDTH))
    for a, c in np.ndindex(SIDE, SIDE):
        by_offset[a, c, : SIDE - a, REACH - c : REACH - c + SIDE] = matrix[a, a:, c]
    by_cell = by_offset.reshape(SIDE**2, -1)
    is_open, is_wet = problem.cut.is_fluid.copy(), problem.cut.is_fluid.copy()
    is_open[*problem.cut.cells.T], is_wet[*problem.cut.cells.T] = False, True
    with_skin = ndimage.maximum_filter(
        is_wet, 2 * _SKIN + 1, mode="wrap" if problem.periodic else "nearest"
    )
    share = is_open + _IN_SOLIDS * with_skin
    padded = np.pad(share, (REACH, 0), "wrap") if problem.periodic else np.pad(share, REACH)
    # These are the cells of each coefficient's spline.
    windows = np.lib.stride_tricks.sliding_window_view(padded, (SIDE, SIDE))[..., ::-1, ::-1]
    inner = slice(SIDE // 2, -(REACH // 2)), slice(SIDE // 2, -(REACH // 2))
    is_unknown = ndimage.maximum_filter(padded, SIDE)[inner] > 0
    slots = np.where(is_unknown, IN_THE_OPEN, IN_A_GRAIN).astype(np.int32)
    columns, rows = np.nonzero((is_unknown & (ndimage.minimum_filter(padded, SIDE)[inner] < 1)).T)
    slots[rows, columns] = FIRST_OF_ITS_OWN + np.arange(len(rows))
    table = aligned_zeros(FIRST_OF_ITS_OWN + len(rows), SIDE * WIDTH)
    table[IN_THE_OPEN] = (1 + _IN_SOLIDS) * by_cell.sum(axis=0)
    for part in _in_parts(len(rows)):
        cells = windows[rows[part], columns[part]].reshape(-1, SIDE**2)
        table[FIRST_OF_ITS_OWN + part] = cells @ by_cell
    return Stencils(slots, table.reshape(-1, SIDE, WIDTH))


def _load_of_the_uniform_flow(stencils: Stencils, slope: complex) -> Array:
    """Return the load that the uniform flow puts on the spline.

    Its coefficients rise linearly. A constant costs nothing, so each window may start from zero.
    """
    shape, load = stencils.slots.shape, np.empty(stencils.slots.shape)
    rows, columns = (np.array_split(np.arange(size), 1 + size // _WINDOW) for size in shape)
    for window in itertools.starmap(Window, itertools.product(rows, columns)):
        wide = window.widened(shape)
        rise = (
            slope.real * np.arange(len(wide.columns))
            + slope.imag * np.arange(len(wide.rows))[:, None]
        )
        load[window.where] = -product(stencils, wide, rise)
    return load.ravel()


def grain_centers(pieces: Outline) -> Array:
    """Return the centroid of each grain's wall.

    The uniform flow's ψ is measured from there, which keeps the penalized terms small.
    """
    lengths, middles = pieces.lengths, pieces.powers[:, 0]
    x, y = (np.bincount(pieces.grain, lengths * part) for part in (middles.real, middles.imag))
    return np.asarray((x + 1j * y) / np.bincount(pieces.grain, lengths))


class _WallTerms(NamedTuple):
    """The misses at the points of some pieces are rows·c + uniform − unit·(the grain's value)."""

    cells: Array
    rows: Array  # (piece, miss, row and column of the coefficient)
    uniform: Array  # (piece, miss)
    unit: Array


def _wall_terms(pieces: Outline, centers: Array, slope: complex) -> _WallTerms:
    t, weights = legendre.leggauss(_WALL_POINTS)
    points, tangents = pieces.at(t), pieces.at(t, 1)
    corner = np.floor(pieces.powers[:, :1].real) + 1j * np.floor(pieces.powers[:, :1].imag)
    x, y = (points - corner).real, (points - corner).imag
    normal = 1j * np.exp(1j * np.angle(tangents))

    def outer(y_order: int, x_order: int) -> Array:
        return np.einsum("pqa,pqc->acpq", _weights(y, y_order), _weights(x, x_order))

    leak, slip = (
        np.sqrt(each * weights * abs(tangents)) for each in (_LEAK_PENALTY, _SLIP_PENALTY)
    )
    rows = leak * outer(0, 0), slip * (normal.real * outer(0, 1) + normal.imag * outer(1, 0))
    uniform = leak * (points - centers[pieces.grain, None]), slip * normal
    return _WallTerms(
        np.hstack([corner.imag, corner.real]).astype(int),
        np.concatenate(rows, axis=-1).reshape(SIDE**2, len(points), -1).transpose(1, 2, 0).copy(),
        (np.hstack(uniform) * slope.conjugate()).real,
        np.hstack([leak, 0 * slip]),
    )


def _in_parts(count: int, most: int = _AT_ONCE) -> list[Array]:
    return np.array_split(np.arange(count), 1 + count // most)


def assemble(problem: Problem) -> System:
    stencils, cut, pieces = _of_whole_cells(problem), problem.cut, problem.pieces
    shape = np.array(stencils.slots.shape)
    for part in _in_parts(len(cut.cells), _MATRICES_AT_ONCE):
        add_cell_matrices(stencils, cut.cells[part], _dissipation(cut.moments[part], problem))
    load = np.zeros(shape.prod())
    if problem.drag:
        load = _load_of_the_uniform_flow(stencils, problem.slope)

    centers = grain_centers(pieces)
    perimeters, on_grains = np.zeros((2, len(centers)))
    coupling, rest = [], problem.drag * problem.aspect * cut.fluid_area
    for part in _in_parts(len(pieces.grain)):
        own = pieces.chosen(part)
        cells, rows, uniform, unit = _wall_terms(own, centers, problem.slope)
        add_squares(stencils, cells, rows)
        row, column = (cells[..., None] + np.arange(SIDE)).swapaxes(0, 1) % shape[:, None, None]
        index = (row[:, :, None] * shape[1] + column[:, None]).ravel()
        np.subtract.at(load, index, (uniform[:, None] @ rows).ravel())
        entries = -(unit[:, None] @ rows).ravel(), (index, own.grain.repeat(SIDE**2))
        coupling.append(sparse.csc_array(entries, (len(load), len(centers))).tocoo(copy=True))
        np.add.at(perimeters, own.grain, np.sum(unit**2, axis=1))
        np.add.at(on_grains, own.grain, np.sum(unit * uniform, axis=1))
        rest += np.sum(uniform**2)
    values, *places = map(
        np.concatenate, zip(*((each.data, *each.coords) for each in coupling), strict=True)
    )
    joined = sparse.csr_array((values, places), coupling[0].shape)
    return System(stencils, joined, perimeters, np.append(load, on_grains), float(rest))
