"""The velocity of a 3D flow and its gradient: the *jet*, u_i and then ∂u_i/∂x_j row by row.

On a grid, each component is a spline of one degree more along itself than across. The divergence
is then a spline too, whose coefficients are the differences of theirs, and those are zero.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.fields.weights import BASIS, DEGREE
from flowstretch.kernels.packs import ROW, Pack, aligned_zeros, load_row, prefetch, store, total

JET = 12
MODES, SPLINE, CELLS = range(3)
NO_AXIS = -1
# In a flow of cells, each component is linear along itself and constant across, as in Pollock's
# method, and is then averaged over this share of a cell on each side of a face.
LAYER = 1 / 8

# The weights along one axis are in four rows: a component's own, those of the other two, and the
# slopes of each.
_OWN, _OWN_SLOPE, _OTHERS, _OTHERS_SLOPE, _AXIS = range(0, 5 * ROW, ROW)
_ACROSS = -np.cumsum(BASIS[1], axis=1)  # the slope of a spline is one of a lower degree
_POLYNOMIALS = np.array([*BASIS[:2], _ACROSS, -np.cumsum(BASIS[2], axis=1)])
_NOTHING = np.zeros(ROW)


class Velocity(NamedTuple):
    """A sum of modes has a row (k, a, b) for each a·cos k·x + b·sin k·x, in `table[0, 0]`.

    A grid has its coefficients on (component, z, y, x).
    """

    form: int
    table: Array
    low: Triple  # the corner of the box
    spacing: Triple
    counts: tuple[int, int, int]
    open_axis: int  # along which lines leave a bounded box; a periodic one has none


def new_scratch() -> Array:
    """It is flat, so that each weight lies at a fixed offset."""
    return aligned_zeros(12 * ROW)


@inline
def _of_modes(field: Velocity, point: Triple, jet: Array) -> None:
    for part in range(JET):
        jet[part] = 0.0
    for index in range(field.table.shape[2]):
        mode = field.table[0, 0, index]
        phase = mode[0] * point[0] + mode[1] * point[1] + mode[2] * point[2]
        cosine, sine = math.cos(phase), math.sin(phase)
        for i in range(3):
            jet[i] += mode[3 + i] * cosine + mode[6 + i] * sine
            for j in range(3):
                jet[3 + 3 * i + j] += mode[j] * (mode[6 + i] * cosine - mode[3 + i] * sine)


@inline
def _in_cells(field: Velocity, point: Triple, axis: int) -> float:
    place, count = (point[axis] - field.low[axis]) * (1 / field.spacing[axis]), field.counts[axis]
    turns = np.floor(place * (1 / count)) if field.open_axis == NO_AXIS else 0.0
    return float(place - count * turns)


@inline
def _clamped(place: float, last: int) -> int:
    return int(min(place, last)) if place > 0 else 0  # NaN too gives a place in the table


@inline
def _polynomials(row: int, degree: int, offsets: Triple, scales: Triple, scratch: Array) -> None:
    x = y = z = load_row(_POLYNOMIALS, (row // ROW, degree))
    for power in range(degree - 1, -1, -1):
        term = load_row(_POLYNOMIALS, (row // ROW, power))
        x, y, z = x * offsets[0] + term, y * offsets[1] + term, z * offsets[2] + term
    store(scratch, row, x * scales[0])
    store(scratch, row + _AXIS, y * scales[1])
    store(scratch, row + 2 * _AXIS, z * scales[2])


@inline
def _cell_and_offset(field: Velocity, point: Triple, axis: int) -> tuple[int, float]:
    place = _in_cells(field, point, axis)
    cell = _clamped(place, field.counts[axis] - 1)
    return cell, place - cell


@inline
def _spline_weights(field: Velocity, point: Triple, scratch: Array) -> tuple[int, int, int]:
    (i, x), (j, y), (k, z) = (
        _cell_and_offset(field, point, 0),
        _cell_and_offset(field, point, 1),
        _cell_and_offset(field, point, 2),
    )
    ones, scales = (
        (1.0, 1.0, 1.0),
        (1 / field.spacing[0], 1 / field.spacing[1], 1 / field.spacing[2]),
    )
    _polynomials(_OWN, DEGREE, (x, y, z), ones, scratch)
    _polynomials(_OWN_SLOPE, DEGREE - 1, (x, y, z), scales, scratch)
    _polynomials(_OTHERS, DEGREE - 1, (x, y, z), ones, scratch)
    _polynomials(_OTHERS_SLOPE, DEGREE - 2, (x, y, z), scales, scratch)
    return i, j, k


@inline
def _row_of(axis: int, component: int) -> int:
    return _AXIS * axis + (_OWN if axis == component else _OTHERS)


@inline
def _along_y(w: Array, at: int, rows: tuple[Pack, ...]) -> Pack:
    """The sum is written out, so that its weights stay in registers."""
    a, b, c, d, e, f, g = rows
    return (
        w[at] * a
        + w[at + 1] * b
        + w[at + 2] * c
        + w[at + 3] * d
        + w[at + 4] * e
        + w[at + 5] * f
        + w[at + 6] * g
    )


@inline
def _spline_component(
    field: Velocity, component: int, first: tuple[int, int, int], scratch: Array, jet: Array
) -> None:
    x, y, z = _row_of(0, component), _row_of(1, component), _row_of(2, component)
    value = along_y = along_z = load_row(_NOTHING, 0)
    table, (i, j, _) = field.table, first
    for k in range(DEGREE + (component == 2)):
        at = first[2] + k
        rows = (
            load_row(table, (component, at, j, i)),
            load_row(table, (component, at, j + 1, i)),
            load_row(table, (component, at, j + 2, i)),
            load_row(table, (component, at, j + 3, i)),
            load_row(table, (component, at, j + 4, i)),
            load_row(table, (component, at, j + 5, i)),
            load_row(table, (component, at, j + 6, i)),
        )
        layer, layer_slope = _along_y(scratch, y, rows), _along_y(scratch, y + ROW, rows)
        if component == 1:
            last = load_row(table, (component, at, j + DEGREE, i))
            layer += scratch[y + DEGREE] * last
        value += scratch[z + k] * layer
        if component != 1:
            along_y += scratch[z + k] * layer_slope
        along_z += scratch[z + ROW + k] * layer
    weights, at = load_row(scratch, x), 3 + 3 * component
    jet[component], jet[at] = total(value * weights), total(value * load_row(scratch, x + ROW))
    jet[at + 2] = total(along_z * weights)
    if component != 1:
        jet[at + 1] = total(along_y * weights)


@inline
def _layer_weights(field: Velocity, point: Triple, axis: int, scratch: Array) -> int:
    """The average is under the weight (1 − x²)², of which `step` and `ramp` are the integrals."""
    place = _in_cells(field, point, axis)
    face = _clamped(place + 0.5, field.counts[axis])
    offset, row = place - face, _AXIS * axis
    x, bump, step, ramp = offset / LAYER, 0.0, 1.0 * (offset > 0), max(offset, 0.0)
    if abs(x) < 1:
        square = x * x
        bump = 15 / 16 * (1 - square) ** 2 / LAYER
        step = 0.5 + x * (15 - square * (10 - 3 * square)) / 16
        ramp = LAYER * (5 + 16 * x + square * (15 - square * (5 - square))) / 32
    own, slopes = (ramp - offset, 1 + offset - 2 * ramp, ramp), (step - 1, 1 - 2 * step, step)
    for k in range(3):
        scratch[row + _OWN + k], scratch[row + _OWN_SLOPE + k] = own[k], slopes[k]
    scratch[row + _OTHERS], scratch[row + _OTHERS + 1] = 1 - step, step
    scratch[row + _OTHERS_SLOPE], scratch[row + _OTHERS_SLOPE + 1] = -bump, bump
    return face


@inline
def _cell_component(
    field: Velocity, component: int, first: tuple[int, int, int], scratch: Array, jet: Array
) -> None:
    x, y, z = _row_of(0, component), _row_of(1, component), _row_of(2, component)
    value = along_x = along_y = along_z = 0.0
    for k in range(2 + (component == 2)):
        for j in range(2 + (component == 1)):
            row = slope = 0.0
            for i in range(2 + (component == 0)):
                flux = field.table[component, first[2] + k, first[1] + j, first[0] + i]
                row, slope = row + scratch[x + i] * flux, slope + scratch[x + ROW + i] * flux
            value += scratch[z + k] * scratch[y + j] * row
            along_x += scratch[z + k] * scratch[y + j] * slope
            along_y += scratch[z + k] * scratch[y + ROW + j] * row
            along_z += scratch[z + ROW + k] * scratch[y + j] * row
    at = 3 + 3 * component
    jet[component], jet[at] = value, along_x / field.spacing[0]
    jet[at + 1], jet[at + 2] = along_y / field.spacing[1], along_z / field.spacing[2]


@kernel
def write_jet(field: Velocity, point: Triple, scratch: Array, jet: Array) -> None:
    """Beyond the sides of a bounded box, the polynomials of the outermost cells go on."""
    if field.form == SPLINE:
        first = _spline_weights(field, point, scratch)
        _spline_component(field, 0, first, scratch, jet)
        _spline_component(field, 1, first, scratch, jet)
        _spline_component(field, 2, first, scratch, jet)
        jet[7] = -jet[3] - jet[11]  # there is no divergence
    elif field.form == CELLS:
        first = (
            _layer_weights(field, point, 0, scratch),
            _layer_weights(field, point, 1, scratch),
            _layer_weights(field, point, 2, scratch),
        )
        _cell_component(field, 0, first, scratch, jet)
        _cell_component(field, 1, first, scratch, jet)
        _cell_component(field, 2, first, scratch, jet)
    else:
        _of_modes(field, point, jet)


@inline
def fetch_ahead(field: Velocity, point: Triple, turn: int) -> None:
    """Start to load the coefficients at a point that a line will soon reach, a layer each turn."""
    i = _clamped(_in_cells(field, point, 0), field.counts[0] - 1)
    j = _clamped(_in_cells(field, point, 1), field.counts[1] - 1)
    k = _clamped(_in_cells(field, point, 2), field.counts[2] - 1) + turn % ROW
    for row in range(j, j + ROW):
        prefetch(field.table, (0, k, row, i + DEGREE))
        prefetch(field.table, (1, k, row, i + DEGREE))
        prefetch(field.table, (2, k, row, i + DEGREE))


@kernel
def _write_jets(field: Velocity, points: Array, scratch: Array, jets: Array) -> None:
    for at in range(len(points)):
        write_jet(field, (points[at, 0], points[at, 1], points[at, 2]), scratch, jets[at])


def velocity_and_gradient(field: Velocity, points: Array) -> tuple[Array, Array]:
    """Return them on (…, i) and on (…, i, j), for points on (…, i)."""
    jets = np.empty((*points.shape[:-1], JET))
    flat = np.array(points, float, order="C").reshape(-1, 3)
    _write_jets(field, flat, new_scratch(), jets.reshape(-1, JET))
    return jets[..., :3], jets[..., 3:].reshape(*points.shape, 3)
