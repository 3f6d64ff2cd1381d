"""The linear system for ψ: the least dissipation, with a penalty for any flow at the walls.

Lengths are in cells, and the mean speed is 1. ψ is the uniform flow's, plus a spline. Each grain
has a value of ψ of its own, which is an unknown too.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from flowstretch.common.arrays import Array
from flowstretch.flow.outline import Outline
from flowstretch.kernels.fields.weights import BASIS
from flowstretch.kernels.wide_stencils import REACH, SIDE, SPAN, WIDTH, add_cell_matrices
from flowstretch.stokes.cut_cells import MOMENTS, CutCells

# The penalties on the errors of ψ and of its normal slope at a wall. Heavier ones give a tighter
# wall, but a rougher shear.
_LEAK_PENALTY = 3e7
_SLIP_PENALTY = 2e5
# This share of the dissipation in the solids holds the coefficients that barely touch the fluid.
_IN_SOLIDS = 1e-9
_WALL_POINTS = 3  # on each piece, which is at most 0.7 cells long
_AT_ONCE = 512  # cells or pieces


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

    stencil: Array
    coupling: sparse.csc_array  # (coefficient, grain)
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
    terms = {(2, 0): 1, (1, 1): 2, (0, 2): 1, (1, 0): problem.drag, (0, 1): problem.drag}
    along_y = np.concatenate(
        [
            factor * problem.aspect ** (1 - 2 * y) * _PRODUCTS[y] @ moments
            for (_, y), factor in terms.items()
        ],
        axis=-1,
    )
    along_x = np.hstack([_PRODUCTS[x] for x, _ in terms])
    return np.asarray(along_y.reshape(-1, along_x.shape[1]) @ along_x.T).reshape(-1, *[SIDE] * 4)


def _add_whole_cells(stencil: Array, problem: Problem) -> None:
    whole = np.zeros((1, MOMENTS, MOMENTS))
    whole[0, 0, 0] = 1
    matrix = _dissipation(whole, problem)[0]
    by_offset = np.zeros((SIDE, SIDE, SPAN, WIDTH))
    for a, c in np.ndindex(SIDE, SIDE):
        by_offset[a, c, REACH - a : SPAN - a, REACH - c : SPAN - c] = matrix[a, :, c]
    share = 1.0 * problem.cut.is_fluid
    share[*problem.cut.cells.T] = 0
    share += _IN_SOLIDS
    padded = np.pad(share, (REACH, 0), "wrap") if problem.periodic else np.pad(share, REACH)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (SIDE, SIDE))[..., ::-1, ::-1]
    for row, cells in zip(stencil, windows, strict=True):
        np.matmul(
            cells.reshape(-1, SIDE**2), by_offset.reshape(SIDE**2, -1), row.reshape(len(row), -1)
        )


def _load_of_the_uniform_flow(stencil: Array, slope: complex) -> Array:
    """Return the load that the uniform flow puts on the spline.

    Its coefficients rise linearly, and a constant costs nothing, so only their offsets count.
    """
    rise = slope.real * (np.arange(WIDTH) - REACH) + slope.imag * (np.arange(SPAN)[:, None] - REACH)
    return np.asarray(-stencil.reshape(-1, rise.size) @ rise.ravel())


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


def _in_parts(count: int) -> list[Array]:
    return np.array_split(np.arange(count), 1 + count // _AT_ONCE)


def assemble(problem: Problem) -> System:
    shape = np.add(problem.cut.is_fluid.shape, 0 if problem.periodic else REACH)
    stencil, cut, pieces = np.empty((*shape, SPAN, WIDTH)), problem.cut, problem.pieces
    _add_whole_cells(stencil, problem)
    for part in _in_parts(len(cut.cells)):
        add_cell_matrices(stencil, cut.cells[part], _dissipation(cut.moments[part], problem))
    load = np.zeros(shape.prod())
    if problem.drag:
        load = _load_of_the_uniform_flow(stencil, problem.slope)

    centers = grain_centers(pieces)
    perimeters, on_grains = np.zeros((2, len(centers)))
    coupling, rest = [], problem.drag * problem.aspect * cut.fluid_area
    for part in _in_parts(len(pieces.grain)):
        own = pieces.chosen(part)
        cells, rows, uniform, unit = _wall_terms(own, centers, problem.slope)
        matrices = (rows.mT @ rows).reshape(-1, *[SIDE] * 4).swapaxes(2, 3)
        add_cell_matrices(stencil, cells, np.ascontiguousarray(matrices))
        row, column = (cells[..., None] + np.arange(SIDE)).swapaxes(0, 1) % shape[:, None, None]
        index = (row[:, :, None] * shape[1] + column[:, None]).ravel()
        np.subtract.at(load, index, (uniform[:, None] @ rows).ravel())
        entries = -(unit[:, None] @ rows).ravel(), (index, own.grain.repeat(SIDE**2))
        coupling.append(sparse.csc_array(entries, (len(load), len(centers))).tocoo())
        np.add.at(perimeters, own.grain, np.sum(unit**2, axis=1))
        np.add.at(on_grains, own.grain, np.sum(unit * uniform, axis=1))
        rest += np.sum(uniform**2)
    values, index, grain = np.hstack([(each.data, *each.coords) for each in coupling])
    joined = sparse.csc_array((values, (index.astype(int), grain.astype(int))), coupling[0].shape)
    return System(stencil, joined, perimeters, np.append(load, on_grains), float(rest))
