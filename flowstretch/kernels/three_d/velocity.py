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
from flowstretch.kernels.packs import ROW, Pack, aligned_zeros, load_row, store, total

JET = 12
MODES, SPLINE, CELLS = range(3)
NO_AXIS = -1
# In a flow of cells, each component is linear along itself and constant across, as in Pollock's
# method, and is then averaged over this share of a cell on each side of a face.
LAYER = 1 / 8

# The weights along one axis are in four rows: a component's own, those of the other two, and the
# slopes of each.
_OWN, _OWN_SLOPE, _OTHERS, _OTHERS_SLOPE = range(4)
_ACROSS = -np.cumsum(BASIS[1], axis=1)  # the slope of a spline is one of a lower degree
_POLYNOMIALS = np.array([*BASIS[:2], _ACROSS, -np.cumsum(BASIS[2], axis=1)])
_WEIGHTS = 4 * ROW  # the first row of the scratch array after those polynomials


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
    scratch = aligned_zeros(_WEIGHTS + 12, ROW)
    scratch[:_WEIGHTS] = _POLYNOMIALS.reshape(-1, ROW)
    return scratch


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
    place, count = (point[axis] - field.low[axis]) / field.spacing[axis], field.counts[axis]
    return place - count * np.floor(place / count) if field.open_axis == NO_AXIS else place


@inline
def _clamped(place: float, last: int) -> int:
    return int(min(place, last)) if place > 0 else 0  # NaN too gives a place in the table


@inline
def _spline_weights(field: Velocity, point: Triple, axis: int, scratch: Array) -> int:
    place = _in_cells(field, point, axis)
    cell = _clamped(place, field.counts[axis] - 1)
    for row in range(4):
        weights = load_row(scratch, ROW * row + DEGREE)
        for power in range(DEGREE - 1, -1, -1):
            weights = weights * (place - cell) + load_row(scratch, ROW * row + power)
        store(scratch, _WEIGHTS + 4 * axis + row, weights)
    return cell


@inline
def _row_of(axis: int, component: int) -> int:
    return _WEIGHTS + 4 * axis + (_OWN if axis == component else _OTHERS)


@inline
def _spline_component(
    field: Velocity, component: int, first: tuple[int, int, int], scratch: Array, jet: Array
) -> None:
    x, y, z = _row_of(0, component), _row_of(1, component), _row_of(2, component)
    zero: Pack = load_row(scratch, 0) * 0.0
    value = along_y = along_z = zero
    for k in range(DEGREE + (component == 2)):
        layer = layer_slope = zero
        for j in range(DEGREE + (component == 1)):
            row = load_row(field.table, (component, first[2] + k, first[1] + j, first[0]))
            layer += scratch[y, j] * row
            layer_slope += scratch[y + 1, j] * row
        value += scratch[z, k] * layer
        along_y += scratch[z, k] * layer_slope
        along_z += scratch[z + 1, k] * layer
    weights, at = load_row(scratch, x), 3 + 3 * component
    jet[component] = total(value * weights)
    jet[at] = total(value * load_row(scratch, x + 1)) / field.spacing[0]
    jet[at + 1] = total(along_y * weights) / field.spacing[1]
    jet[at + 2] = total(along_z * weights) / field.spacing[2]


@inline
def _layer_weights(field: Velocity, point: Triple, axis: int, scratch: Array) -> int:
    """The average is under the weight (1 − x²)², of which `step` and `ramp` are the integrals."""
    place = _in_cells(field, point, axis)
    face = _clamped(place + 0.5, field.counts[axis])
    offset, row = place - face, _WEIGHTS + 4 * axis
    x, bump, step, ramp = offset / LAYER, 0.0, 1.0 * (offset > 0), max(offset, 0.0)
    if abs(x) < 1:
        square = x * x
        bump = 15 / 16 * (1 - square) ** 2 / LAYER
        step = 0.5 + x * (15 - square * (10 - 3 * square)) / 16
        ramp = LAYER * (5 + 16 * x + square * (15 - square * (5 - square))) / 32
    own, slopes = (ramp - offset, 1 + offset - 2 * ramp, ramp), (step - 1, 1 - 2 * step, step)
    for k in range(3):
        scratch[row + _OWN, k], scratch[row + _OWN_SLOPE, k] = own[k], slopes[k]
    scratch[row + _OTHERS, 0], scratch[row + _OTHERS, 1] = 1 - step, step
    scratch[row + _OTHERS_SLOPE, 0], scratch[row + _OTHERS_SLOPE, 1] = -bump, bump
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
                row, slope = row + scratch[x, i] * flux, slope + scratch[x + 1, i] * flux
            value += scratch[z, k] * scratch[y, j] * row
            along_x += scratch[z, k] * scratch[y, j] * slope
            along_y += scratch[z, k] * scratch[y + 1, j] * row
            along_z += scratch[z + 1, k] * scratch[y, j] * row
    at = 3 + 3 * component
    jet[component], jet[at] = value, along_x / field.spacing[0]
    jet[at + 1], jet[at + 2] = along_y / field.spacing[1], along_z / field.spacing[2]


@kernel
def write_jet(field: Velocity, point: Triple, scratch: Array, jet: Array) -> None:
    """Beyond the sides of a bounded box, the polynomials of the outermost cells go on."""
    if field.form == SPLINE:
        first = (
            _spline_weights(field, point, 0, scratch),
            _spline_weights(field, point, 1, scratch),
            _spline_weights(field, point, 2, scratch),
        )
        _spline_component(field, 0, first, scratch, jet)
        _spline_component(field, 1, first, scratch, jet)
        _spline_component(field, 2, first, scratch, jet)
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
