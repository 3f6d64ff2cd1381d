"""The *jet* of a 3D flow at a point: a pack of u, ∂u/∂x, ∂u/∂y and ∂u/∂z.

Each of those has a quad of the pack, whose last lane is zero.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, QUAD, ROW, filled, store
from flowstretch.kernels.three_d.spline import new_scratch, spline_jet
from flowstretch.kernels.three_d.velocity import (
    AXIS,
    CELLS,
    LAYER,
    NO_AXIS,
    OTHERS,
    OTHERS_SLOPE,
    OWN,
    OWN_SLOPE,
    SPLINE,
    Velocity,
    row_of,
)


@inline
def _of_modes(field: Velocity, point: Triple, jet: Array) -> None:
    store(jet, 0, filled(0.0))
    for index in range(field.table.shape[2]):
        mode = field.table[0, 0, index]
        phase = mode[0] * point[0] + mode[1] * point[1] + mode[2] * point[2]
        cosine, sine = math.cos(phase), math.sin(phase)
        for i in range(3):
            jet[i] += mode[3 + i] * cosine + mode[6 + i] * sine
            for j in range(3):
                jet[QUAD * (1 + j) + i] += mode[j] * (mode[6 + i] * cosine - mode[3 + i] * sine)


@inline
def _in_cells(field: Velocity, point: Triple, axis: int) -> float:
    place, count = (point[axis] - field.low[axis]) * (1 / field.spacing[axis]), field.counts[axis]
    turns = np.floor(place * (1 / count)) if field.open_axis == NO_AXIS else 0.0
    return float(place - count * turns)


@inline
def _clamped(place: float, last: int) -> int:
    return int(min(place, last)) if place > 0 else 0  # NaN too gives a place in the table


@inline
def _layer_weights(field: Velocity, point: Triple, axis: int, scratch: Array) -> int:
    """The average is under the weight (1 − x²)², of which `step` and `ramp` are the integrals."""
    place = _in_cells(field, point, axis)
    face = _clamped(place + 0.5, field.counts[axis])
    offset, row = place - face, AXIS * axis
    x, bump, step, ramp = offset / LAYER, 0.0, 1.0 * (offset > 0), max(offset, 0.0)
    if abs(x) < 1:
        square = x * x
        bump = 15 / 16 * (1 - square) ** 2 / LAYER
        step = 0.5 + x * (15 - square * (10 - 3 * square)) / 16
        ramp = LAYER * (5 + 16 * x + square * (15 - square * (5 - square))) / 32
    own, slopes = (ramp - offset, 1 + offset - 2 * ramp, ramp), (step - 1, 1 - 2 * step, step)
    for k in range(3):
        scratch[row + OWN + k], scratch[row + OWN_SLOPE + k] = own[k], slopes[k]
    scratch[row + OTHERS], scratch[row + OTHERS + 1] = 1 - step, step
    scratch[row + OTHERS_SLOPE], scratch[row + OTHERS_SLOPE + 1] = -bump, bump
    return face


@inline
def _cell_component(
    field: Velocity, component: int, first: tuple[int, int, int], scratch: Array, jet: Array
) -> None:
    x, y, z = row_of(0, component), row_of(1, component), row_of(2, component)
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
    jet[component], jet[QUAD + component] = value, along_x / field.spacing[0]
    jet[2 * QUAD + component] = along_y / field.spacing[1]
    jet[3 * QUAD + component] = along_z / field.spacing[2]


@kernel
def write_jet(field: Velocity, point: Triple, scratch: Array, jet: Array) -> None:
    """Beyond the sides of a bounded box, the polynomials of the outermost cells go on."""
    if field.form == SPLINE:
        store(jet, 0, spline_jet(field, point, scratch))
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
    jets = np.empty((*points.shape[:-1], QUAD, QUAD))
    flat = np.array(points, float, order="C").reshape(-1, 3)
    _write_jets(field, flat, new_scratch(), jets.reshape(-1, LANES))
    return jets[..., 0, :3], jets[..., 1:, :3].mT
