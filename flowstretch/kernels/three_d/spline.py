"""The jet of a smooth flow on a 3D grid. The sums go along z, then along y, and then along x."""

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.fields.weights import DEGREE, basis
from flowstretch.kernels.packs import (
    ROW,
    Pack,
    aligned_zeros,
    clamp,
    floor,
    load_row,
    prefetch,
    store,
    through_memory,
)
from flowstretch.kernels.shuffles import one_lane_on, packed
from flowstretch.kernels.three_d.layers import over_layers
from flowstretch.kernels.three_d.velocity import (
    AXIS,
    NO_AXIS,
    OTHERS,
    OTHERS_SLOPE,
    OWN,
    OWN_SLOPE,
    Rows,
    Velocity,
    jet_of,
    row_of,
    weighted_along_x,
    zero_row,
)

# After the weights, the scratch array has three rows of sums for each component, and constants.
_SUMS, _CONSTANTS, _SIZE = 3 * AXIS, 3 * AXIS + 9 * ROW, 3 * AXIS + 17 * ROW
# The constants are the weights of degree 5, power by power, and a row for each higher degree.
_CONSTANT_ROWS = np.zeros((ROW, ROW))
_CONSTANT_ROWS[:6, :6] = basis(5)[0]
_CONSTANT_ROWS[6:] = [1 - np.arange(ROW) / degree for degree in (6, 7)]

Cell = tuple[int, int, int]


def new_scratch() -> Array:
    """It is flat, so that each row lies at a fixed offset, and on a cache line of its own."""
    scratch = aligned_zeros(_SIZE)
    scratch[_CONSTANTS:] = _CONSTANT_ROWS.ravel()
    return scratch


@inline
def _per_cell(field: Velocity) -> Pack:
    return 1.0 / packed((*field.spacing, 1.0))


@inline
def _cell_and_offsets(field: Velocity, point: Triple) -> tuple[Cell, Pack]:
    """The offsets are the next thing that a step waits for, so they are found before the wrap."""
    nx, ny, nz = field.counts
    counts = packed((float(nx), float(ny), float(nz), 1.0))
    place = (packed((*point, 0.0)) - packed((*field.low, 0.0))) * _per_cell(field)
    whole = floor(place)
    if field.open_axis == NO_AXIS:
        wrapped = whole - counts * floor((whole + 0.5) * (1.0 / counts))
        cell = clamp(wrapped, 0.0, counts - 1.0)  # NaN too gives a place in the table
    else:
        whole = cell = clamp(whole, 0.0, counts - 1.0)
    return (int(cell[0]), int(cell[1]), int(cell[2])), place - whole


@inline
def _quintic(scratch: Array, offset: float) -> Pack:
    """Estrin's scheme has half the wait of Horner's."""
    at, square = _CONSTANTS, offset * offset
    low = load_row(scratch, at) + offset * load_row(scratch, at + ROW)
    middle = load_row(scratch, at + 2 * ROW) + offset * load_row(scratch, at + 3 * ROW)
    high = load_row(scratch, at + 4 * ROW) + offset * load_row(scratch, at + 5 * ROW)
    return low + square * (middle + square * high)


@inline
def _raised(scratch: Array, degree: int, offset: float, lower: Pack) -> tuple[Pack, Pack]:
    """Cox and de Boor's recurrence: weights and their slopes, from those of the degree below."""
    slopes = one_lane_on(lower, lower) - lower
    shares = load_row(scratch, _CONSTANTS + degree * ROW) + offset * (1 / degree)
    return (1 + 1 / degree) * lower + shares * slopes, slopes


@inline
def _write_weights(scratch: Array, axis: int, offsets: Pack, per_cell: Pack) -> None:
    row, offset = AXIS * axis, offsets[axis]
    others, slopes = _raised(scratch, DEGREE - 1, offset, _quintic(scratch, offset))
    store(scratch, row + OTHERS, others)
    store(scratch, row + OTHERS_SLOPE, per_cell[axis] * slopes)
    own, slopes = _raised(scratch, DEGREE, offset, others)
    store(scratch, row + OWN, own)
    store(scratch, row + OWN_SLOPE, per_cell[axis] * slopes)


@inline
def _along_y(w: Array, at: int, rows: Rows, is_own: bool) -> Pack:
    a, b, c, d, e, f, g, h = rows
    first = w[at] * a + w[at + 1] * b + w[at + 2] * c + w[at + 3] * d
    last = w[at + 4] * e + w[at + 5] * f + w[at + 6] * g
    return first + (last + w[at + 7] * h if is_own else last)


@inline
def _write_sums(field: Velocity, component: int, cell: Cell, scratch: Array) -> None:
    """Write the rows of the component and of its slopes along y and z, but for ∂w/∂z."""
    y, z, (i, j, k) = row_of(1, component), row_of(2, component), cell
    through_memory()  # the loop needs all the registers
    sums = over_layers(field.table, (component, k, j, i), DEGREE + (component == 2), scratch, z)
    values, slopes, is_own, at = sums[:8], sums[8:], component == 1, _SUMS + 3 * ROW * component
    store(scratch, at, _along_y(scratch, y, values, is_own))
    store(scratch, at + ROW, _along_y(scratch, y + ROW, values, is_own))
    if component != 2:
        store(scratch, at + 2 * ROW, _along_y(scratch, y, slopes, is_own))


@inline
def _along_x(scratch: Array, component: int) -> Rows:
    at = _SUMS + 3 * ROW * component
    along_y, along_z = load_row(scratch, at + ROW), load_row(scratch, at + 2 * ROW)
    return weighted_along_x(scratch, component, load_row(scratch, at), along_y, along_z)


@inline
def spline_jet(field: Velocity, point: Triple, scratch: Array) -> Pack:
    cell, offsets = _cell_and_offsets(field, point)
    _write_weights(scratch, 2, offsets, _per_cell(field))
    _write_weights(scratch, 1, offsets, _per_cell(field))
    _write_weights(scratch, 0, offsets, _per_cell(field))
    _write_sums(field, 0, cell, scratch)
    _write_sums(field, 2, cell, scratch)
    _write_sums(field, 1, cell, scratch)
    u, v, w = _along_x(scratch, 0), _along_x(scratch, 1), _along_x(scratch, 2)
    return jet_of(u, v, (w[0], w[1], w[2], zero_row() - u[1] - v[2]))  # there is no divergence


@inline
def fetch_ahead(field: Velocity, point: Triple, turn: int) -> None:
    """Start to load the coefficients at a point that a line will soon reach, a layer each turn."""
    i, j, k = _cell_and_offsets(field, point)[0]
    k += turn % ROW
    for row in range(j, j + ROW):
        prefetch(field.table, (0, k, row, i + DEGREE))
        prefetch(field.table, (1, k, row, i + DEGREE))
        prefetch(field.table, (2, k, row, i + DEGREE))
