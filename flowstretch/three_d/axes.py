"""Differences along one axis of a 3D grid, and the spline that keeps their fluxes in balance.

The potential is at the centers of the cells, and each component of the flux at their faces. Its
derivative is BΔ, where Δ is the difference across a cell, and B turns the means over cells into
values at their centers. So Σ BᵢΔᵢqᵢ = 0, and the fluxes of which qᵢ are the values under the two
other B balance exactly. The spline has those fluxes through the faces, and so has no divergence.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_chunks
from flowstretch.darcy.flux_balance import OPEN_ENDS, ORDER, PERIODIC, WALLS, stencils
from flowstretch.kernels.fields.weights import BASIS, DEGREE
from flowstretch.kernels.packs import ROW
from flowstretch.kernels.three_d.cells import REACH
from flowstretch.kernels.three_d.velocity import NO_AXIS

INTERPOLATION_POINTS = 8
_AT_A_KNOT = BASIS[0, 0, :DEGREE]  # also the means over a cell of the splines of one degree less
_BEFORE = DEGREE // 2  # coefficients before the one of the first face
_VALUES_AT_ONCE = 2**16


class Axis(NamedTuple):
    """The operators are for a unit spacing. A periodic axis has as many faces as cells."""

    kind: str
    to_faces: sparse.csr_array
    slope: sparse.csr_array  # from centers to faces
    to_centers: sparse.csr_array  # B
    difference: sparse.csr_array  # Δ

    @property
    def is_periodic(self) -> bool:
        return self.kind == PERIODIC

    @property
    def shares(self) -> Array:
        """The weights that integrate values at the centers."""
        return np.asarray(splu(self.to_centers.T.tocsc()).solve(np.ones(self.slope.shape[1])))


def _sliding(weights: Array, rows: int, columns: int, first: int = 0) -> sparse.csr_array:
    """Return the matrix that slides these weights along, and around the end."""
    row, tap = np.divmod(np.arange(rows * len(weights)), len(weights))
    return sparse.csr_array((weights[tap], (row, (first + row + tap) % columns)), (rows, columns))


def build_axis(cells: int, kind: str, *, is_smooth: bool) -> Axis:
    """A smooth K gets differences of high order, and a map of cells those of two points."""
    period = cells if kind == PERIODIC else None
    centers, faces = np.arange(cells) + 0.5, np.arange(cells + (period is None), dtype=float)
    difference = _sliding(np.array([-1.0, 1.0]), cells, len(faces))
    if is_smooth:
        to_faces = stencils(centers, faces, INTERPOLATION_POINTS, 0, period)
        terms = (stencils(centers, centers, ORDER - 1, power, period) for power in (0, 2, 4))
        to_centers = sum(map(np.multiply, (1, -1 / 12, 7 / 240), terms))
    else:
        halves = abs(difference.T.tocsr())
        to_faces = (sparse.diags_array(1 / halves.sum(axis=1)) @ halves).tocsr()
        to_centers = sparse.eye_array(cells)
    points = ORDER if is_smooth else 2
    if kind == OPEN_ENDS:  # the potential is zero on them
        slope = stencils(np.r_[0, centers, cells], faces, points, 1)[:, 1:-1]
    else:
        slope = stencils(centers, faces, points, 1, period)
    return Axis(kind, to_faces, slope, sparse.csr_array(to_centers), difference)


def close_walls(conductivity: Array, axis: Axis, along: int) -> None:
    if axis.kind == WALLS:
        conductivity.swapaxes(0, along)[[0, -1]] = 0


def _conditions(axis: Axis, is_own: bool) -> sparse.csr_array:
    """Return the matrix from a spline's coefficients to the values that it must have.

    On a bounded axis, six more rows ask that it be one polynomial over four cells at each end.
    """
    rows = axis.slope.shape[0 if is_own else 1]
    if axis.is_periodic:
        matrix = _sliding(_AT_A_KNOT, rows, rows, -_BEFORE)
        return matrix if is_own else axis.to_centers @ matrix
    matrix, order = _sliding(_AT_A_KNOT, rows, columns := rows + DEGREE - 1), DEGREE + is_own
    jump = np.array([(-1.0) ** k * math.comb(order, k) for k in range(order + 1)]) / 2**order
    ends = (_sliding(jump, _BEFORE, columns, at) for at in (0, columns - order - _BEFORE))
    return sparse.vstack([matrix if is_own else axis.to_centers @ matrix, *ends])


def _solved_along(values: Array, matrix: sparse.csr_array, along: int) -> Array:
    factors, count = splu(matrix.tocsc(), "NATURAL"), matrix.shape[0]
    result = np.empty((*values.shape[:along], count, *values.shape[along + 1 :]))
    source, target = np.moveaxis(values, along, 2), np.moveaxis(result, along, 2)

    def work(part: slice) -> Iterator[None]:
        lines = np.zeros(target[part].shape)
        lines[..., : source.shape[2]] = source[part]
        target[part] = factors.solve(lines.reshape(-1, count).T).T.reshape(lines.shape)
        yield

    at_once = math.ceil(_VALUES_AT_ONCE / target[0].size)
    run_chunks(work, len(source), smallest=at_once, largest=at_once)
    return result


def write_spline(table: Array, flux: Array, axes: list[Axis], component: int) -> None:
    """Write one component's coefficients, from its values on (z, y, x). `axes` are x, y and z."""
    for index, axis in enumerate(axes):
        flux = _solved_along(flux, _conditions(axis, index == component), 2 - index)
    if axes[0].is_periodic:
        flux = np.pad(flux, (_BEFORE, DEGREE - _BEFORE), "wrap")
    table[tuple(map(slice, flux.shape))] = flux


def remove_divergence(table: Array, steps: Array, open_axis: int) -> None:
    """Pass on, along the axes, what the solver's residual leaves in a spline."""
    is_periodic = open_axis == NO_AXIS
    ends = np.subtract(table.shape[1:], DEGREE if is_periodic else 1)
    cells, left = tuple(map(slice, ends)), np.zeros(ends)
    for index, own in enumerate(table):
        after = tuple(
            slice(at == 2 - index, end + (at == 2 - index)) for at, end in enumerate(ends)
        )
        left += (own[after] - own[cells]) / steps[index]
    for index in range(3) if is_periodic else [open_axis]:
        rest = left.mean(2 - index, keepdims=True) * is_periodic
        passed = np.cumsum(left - rest, 2 - index) * steps[index]
        places = [np.arange(size) for size in table.shape[1:]]
        places[2 - index] = places[2 - index] - 1
        for along, own in enumerate(places):
            passed = passed.take(own, along, mode="wrap")
        if not is_periodic:  # the flux through the first side stays as it is
            lines = passed.swapaxes(0, 2 - index)
            lines[0] = 0
            lines -= np.tensordot(_AT_A_KNOT, lines[:DEGREE], 1)
        table[index] -= passed
        left = rest


def cell_table(flux_of: Callable[[int], Array], counts: Sequence[int], periodic: bool) -> Array:
    """Return the table of a flow of cells. Beyond the sides of a bounded box, it is mirrored."""
    table = np.zeros((3, *np.add(counts, (2 * REACH + 1, 2 * REACH + 1, ROW))))
    for component, own in enumerate(table):
        if periodic:
            flux = np.pad(flux_of(component), (REACH, REACH + 1), "wrap")
        else:
            along = np.where(np.arange(3)[::-1, None] == component, [REACH, REACH], 0)
            flux = np.pad(flux_of(component), along, "reflect", reflect_type="odd")
            flux = np.pad(flux, REACH - along, "symmetric")
        own[tuple(map(slice, flux.shape))] = flux
    return table
