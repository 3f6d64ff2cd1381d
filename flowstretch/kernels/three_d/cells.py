"""The jet of the flow through a map of cells, from the fluxes between their volumes.

Pollock's velocity is linear along each component, with a kink at each face, and constant across.
Here each kink is rounded. Between the volumes of one cell that takes a volume on each side, which
makes the velocity smooth and of second order. At the cell's own faces it takes a thin layer, and
the slopes within the cell go on up to that. Else the layer would get their shear, and lines that
run along it would stretch exponentially.

The weights across a component are the slopes of those along it, so there is no divergence.
"""

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.packs import ROW, Pack, load_row, store
from flowstretch.kernels.three_d.equations import plus
from flowstretch.kernels.three_d.velocity import (
    AXIS,
    CELLS,
    LAYER,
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

AIM = 0.9  # of the clear way, which is the most that a step tries for, since lines bend
_LEEWAY = LAYER / 16  # beyond the side of a layer
REACH = 2  # of the weights, in volumes on each side of the nearest face
_UNITS = np.eye(ROW)
_SLOPES, _KINKS = np.diff(_UNITS, axis=0), np.diff(_UNITS, 2, axis=0)  # as weights of the fluxes
_WIDE_LIFT = 3 / 20  # at the face itself

# Rounding replaces the kink max(x, 0) by its average under a weight. A *lift* is the average less
# the kink, with its two derivatives. Distances are in volumes.


@inline
def _thin_lift(away: float) -> Triple:
    """The lift at a face of a cell, under the weight (1 − x²)² across its layer."""
    x = min(away / LAYER, 1.0)
    rest = 1 - x
    cube = rest * rest * rest
    return (
        LAYER / 32 * cube * rest * (5 + x * (4 + x)),
        -cube * (8 + x * (9 + 3 * x)) / 16,
        15 / 16 / LAYER * (1 - x * x) ** 2,
    )


@inline
def _wide_lift(away: float) -> Triple:
    """The lift at a face within a cell. Over all faces, its weight (1 − x)²(1 + 2x) sums to 1."""
    x = min(away, 1.0)
    rest = 1 - x
    cube = rest * rest * rest
    return cube * rest * (3 + 2 * x) / 20, -cube * (1 + x) / 2, rest * rest * (1 + 2 * x)


@inline
def _outer_lift(depth: float) -> Triple:
    """Correct the wide lift of a cell's first inner face, so that slopes go on to its outer one."""
    t = min(max(depth / 2, 0.0), 1.0)
    rest = 1 - t
    # The wide lifts leave a bias, which rises smoothly here from nothing at the cell's face.
    bias = (
        t * t * t * (20 - t * (45 - t * (36 - 10 * t))),
        30 * t * t * rest * rest * rest,
        15 * t * rest * rest * (2 - 5 * t),
    )
    if depth >= 1:
        return plus((-_WIDE_LIFT, 0.0, 0.0), _WIDE_LIFT, bias)
    # Up to that face, the wide lift gives way to a parabola, whose own kink is rounded thinly.
    ramp, step, bump = _thin_lift(abs(depth))
    ramp, step = (ramp + depth, step + 1) if depth > 0 else (ramp, -step)
    half, (lift, slope, bend) = (depth - 1) / 2, _wide_lift(1 - depth)
    parabola = ramp * half - lift, step * half + ramp / 2 + slope, bump * half + step - bend
    return plus(parabola, _WIDE_LIFT, bias)


@inline
def _mirrored(lift: Triple) -> Triple:
    return lift[0], -lift[1], lift[2]


@inline
def _lift(beyond: float, is_before: bool, part: int, parts: int) -> Triple:
    """The lift at the distance `beyond` a face that has `part` volumes of its cell before it."""
    lift = _wide_lift(abs(beyond)) if part else _thin_lift(abs(beyond))
    lift = _mirrored(lift) if is_before else lift
    if part == 1:
        lift = plus(lift, 1.0, _outer_lift(1 + beyond))
    if part == parts - 1 > 0:
        lift = plus(lift, 1.0, _mirrored(_outer_lift(1 - beyond)))
    return lift


@inline
def _in_volumes(field: Velocity, point: Triple, axis: int) -> float:
    place, count = (point[axis] - field.low[axis]) * (1 / field.spacing[axis]), field.counts[axis]
    turns = np.floor(place * (1 / count)) if field.open_axis == NO_AXIS else 0.0
    return float(place - count * turns)


@inline
def over_clear_way(field: Velocity, point: Triple, move: Triple) -> float:
    """Return a move's length, over the way to the next side of a thin layer. Other flows give 0.

    A longer step could pass the layer unseen, or misjudge its error at the side.
    """
    most = 0.0
    for axis in range(3 * (field.form == CELLS)):
        parts, place = field.parts[axis], _in_volumes(field, point, axis)
        past = ((place if move[axis] > 0 else -place) + LAYER) % parts
        way = (2 * LAYER if past < 2 * LAYER else parts) - past + _LEEWAY
        most = max(most, abs(move[axis]) / (way * field.spacing[axis]))
    return most


@inline
def _write_weights(field: Velocity, point: Triple, axis: int, scratch: Array) -> int:
    """Return the nearest face."""
    place, parts = _in_volumes(field, point, axis), field.parts[axis]
    face = int(min(place + 0.5, field.counts[axis])) if place > 0 else 0  # NaN too gives a face
    offset = place - face
    volume = REACH - (offset < 0)
    own = load_row(_UNITS, REACH) + offset * load_row(_SLOPES, volume)
    own_slope, others = load_row(_SLOPES, volume), load_row(_UNITS, volume)
    others_slope, part = zero_row(), (face + parts - 1) % parts
    for k in range(3):
        beyond = offset + (1 - k)
        lift, slope, bend = _lift(beyond, k >= volume, part, parts)
        own, own_slope = own + lift * load_row(_KINKS, k), own_slope + slope * load_row(_KINKS, k)
        others += slope * load_row(_SLOPES, k)
        others_slope += bend * load_row(_SLOPES, k)
        part = part + 1 if part + 1 < parts else 0
    row, scale = AXIS * axis, 1 / field.spacing[axis]
    store(scratch, row + OWN, own)
    store(scratch, row + OWN_SLOPE, scale * own_slope)
    store(scratch, row + OTHERS, others)
    store(scratch, row + OTHERS_SLOPE, scale * others_slope)
    return face


@inline
def _component(
    field: Velocity, component: int, first: tuple[int, int, int], scratch: Array
) -> Rows:
    y, z = row_of(1, component), row_of(2, component)
    value = along_y = along_z = zero = zero_row()
    for k in range(2 * REACH + (component == 2)):
        layer = slope = zero
        for j in range(2 * REACH + (component == 1)):
            row = load_row(field.table, (component, first[2] + k, first[1] + j, first[0]))
            layer, slope = layer + scratch[y + j] * row, slope + scratch[y + ROW + j] * row
        value += scratch[z + k] * layer
        along_y += scratch[z + k] * slope
        along_z += scratch[z + ROW + k] * layer
    return weighted_along_x(scratch, component, value, along_y, along_z)


@inline
def cell_jet(field: Velocity, point: Triple, scratch: Array) -> Pack:
    first = (
        _write_weights(field, point, 0, scratch),
        _write_weights(field, point, 1, scratch),
        _write_weights(field, point, 2, scratch),
    )
    return jet_of(
        _component(field, 0, first, scratch),
        _component(field, 1, first, scratch),
        _component(field, 2, first, scratch),
    )
