"""The jet of a ψ that is bicubic in each of a grid's cells, and is rounded off across their faces.

The cells may be uneven. Where the velocity along a face jumps, it changes monotonically within a
thin layer around that face, so the shear is finite, and its integral is that of the jump.

Along an axis, the table has five entries for each face: ψ, the jumps of its slope and of its
curvature, and the two bows of the next cell. A bow is what an inner Bernstein coefficient has above
the straight line. So cell (j, i) is touched by `table[5j : 5j + 8, 5i : 5i + 8]`.
"""

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import (
    PSI,
    PSI_X,
    PSI_XX,
    PSI_XY,
    PSI_Y,
    PSI_YY,
    Field,
    FieldKind,
)
from flowstretch.kernels.fields.spline import NEXT_ORDER, SUMS, WEIGHTS_X, WEIGHTS_Y, sum_along_rows
from flowstretch.kernels.packs import LANES, ROW, Pack, clamp, filled, load, load_row, store

CELLS = 4

VALUE, SLOPE_JUMP, BEND_JUMP, FIRST_BOW, SECOND_BOW = range(5)
ENTRIES = 5
# The half-width of a face's layer, over the narrower cell beside it. What rounding a corner does to
# the slow cells and walls around it goes with the square of this.
LAYER = 1 / 128

# Rows of the scratch array. The last four come along x, and then along y.
_CORNER, _LEVEL = range(2)
_OFFSET, _WIDTH, _LEFT_LAYER, _RIGHT_LAYER = range(SUMS + 3 * ROW, SUMS + 3 * ROW + 8, 2)
_IS_VALUE = 1.0 * (np.arange(ROW) % ENTRIES == VALUE)
_NEAREST_STOP = 0.25  # in layers; a step that ends just short of one would leave a sliver


@inline
def _cells(field: Field, axis: int) -> int:
    return int(field.table.shape[1 - axis]) // ENTRIES


@inline
def _place(field: Field, axis: int, position: float) -> tuple[int, float]:
    """Return the cell along x or y, and the position from the origin, in mean cells."""
    faces, count = field.faces, _cells(field, axis)
    at = (position - field.y0) / field.dy if axis else (position - field.x0) / field.dx
    if field.periodic:
        at -= count * np.floor(at / count)
    cell = int(min(at, count - 1.0)) if at > 0 else 0
    if not faces[axis, cell + 1] <= at < faces[axis, cell + 2]:
        cell, last = 0, count - 1
        while cell < last:
            middle = (cell + last + 1) // 2
            cell, last = (middle, last) if faces[axis, middle + 1] <= at else (cell, middle - 1)
    return cell, at


@inline
def _layer(faces: Array, axis: int, face: int) -> float:
    before, at, after = faces[axis, face], faces[axis, face + 1], faces[axis, face + 2]
    return float(LAYER * min(at - before, after - at))


@inline
def _locate_along(field: Field, axis: int, position: float, scratch: Array, lane: int) -> int:
    """Write a lane's place in its cell, and return the cell. Outside, the offset is NaN."""
    (cell, at), faces = _place(field, axis, position), field.faces
    offset, width = at - faces[axis, cell + 1], faces[axis, cell + 2] - faces[axis, cell + 1]
    is_outside = not field.periodic and max(-offset, offset - width) > field.margin * width
    scratch[_OFFSET + axis, lane] = np.nan if is_outside else offset
    scratch[_WIDTH + axis, lane] = width
    scratch[_LEFT_LAYER + axis, lane] = _layer(faces, axis, cell)
    scratch[_RIGHT_LAYER + axis, lane] = _layer(faces, axis, cell + 1)
    return cell


@inline
def _neighbor(field: Field, axis: int, cell: int, reach: float, scratch: Array, lane: int) -> int:
    """Return the next cell along an axis, if the lane is within `reach` layers of it."""
    offset, count, beside = scratch[_OFFSET + axis, lane], _cells(field, axis), cell
    if offset <= reach * scratch[_LEFT_LAYER + axis, lane]:
        beside -= 1
    elif scratch[_WIDTH + axis, lane] - offset <= reach * scratch[_RIGHT_LAYER + axis, lane]:
        beside += 1
    return beside % count if field.periodic else min(max(beside, 0), count - 1)


@inline
def _is_open(field: Field, row: int, column: int, scratch: Array, lane: int) -> bool:
    """Whether a line may be there. It ends at a gap, but cuts a solid's corner within the layer."""
    kinds = field.clearance
    if kinds[row, column] > 0:
        return True
    reach = 1.0 if kinds[row, column] < 0 else field.margin / LAYER
    i = _neighbor(field, 0, column, reach, scratch, lane)
    j = _neighbor(field, 1, row, reach, scratch, lane)
    return bool(kinds[row, i] > 0 or kinds[j, column] > 0 or kinds[j, i] > 0)


@inline
def _locate(field: Field, points: Array, scratch: Array) -> None:
    for lane in range(LANES):
        column = _locate_along(field, 0, points[0, lane], scratch, lane)
        row = _locate_along(field, 1, points[1, lane], scratch, lane)
        scratch[_CORNER, lane] = ENTRIES * (row * field.table.shape[1] + column)
        scratch[_LEVEL, lane] = field.table[ENTRIES * row, ENTRIES * column]
        if field.clearance.size and not _is_open(field, row, column, scratch, lane):
            scratch[_OFFSET + 1, lane] = np.nan


@inline
def _write(scratch: Array, first: int, value: Pack, slope: Pack, bend: Pack) -> None:
    store(scratch, first, value)
    store(scratch, first + NEXT_ORDER, slope)
    store(scratch, first + 2 * NEXT_ORDER, bend)


@inline
def _write_layer(scratch: Array, first: int, distance: Pack, layer: Pack, side: float) -> None:
    """Write what a face's two jumps add to the cubic. `side` is the direction away from the face.

    A jump in slope is averaged with the kernel (35/32)(1 − d²)³, at the depth d in layers. Powers
    of the rest, 1 − d, keep the tail accurate, on which the slow side of a face depends.
    """
    per_layer = 1.0 / layer
    depth = clamp(distance * per_layer, 0.0, 1.0)
    rest = 1.0 - depth
    cube = rest * rest * rest
    tail, rise = 35 / 32 * cube * rest, 1.0 + depth
    ramp = tail * rest * (2 / 5 - rest * (2 / 5 - rest * (1 / 7 - rest * (1 / 56))))
    step = tail * (2.0 - rest * (12 / 5 - rest * (1.0 - rest * (1 / 7))))
    peak = 35 / 32 * cube * rise * rise * rise
    _write(scratch, first + 2 * SLOPE_JUMP, layer * ramp, -side * step, per_layer * peak)
    # −d²(1 − d)⁶/4 takes half of the jump in curvature, and fades faster than the ramp does.
    fade = -0.25 * cube * rest
    value = side * layer * layer * fade * (depth * rest) * (depth * rest)
    slope = layer * fade * depth * rest * (2.0 - 8.0 * depth)
    bend = side * fade * (2.0 - depth * (28.0 - 56.0 * depth))
    _write(scratch, first + 2 * BEND_JUMP, value, slope, bend)


@inline
def _write_weights(scratch: Array, axis: int) -> None:
    first, offset, width = (
        WEIGHTS_X + axis,
        load(scratch, _OFFSET + axis),
        load(scratch, _WIDTH + axis),
    )
    per_cell, zero = 1.0 / width, filled(0.0)
    s = offset * per_cell
    r, third, sixth = 1.0 - s, 3.0 * per_cell, 6.0 * per_cell * per_cell
    _write(scratch, first, r, zero - per_cell, zero)
    _write(scratch, first + 2 * ENTRIES, s, per_cell, zero)
    both = 3.0 * s * r
    _write(
        scratch, first + 2 * FIRST_BOW, both * r, third * r * (r - 2.0 * s), sixth * (s - 2.0 * r)
    )
    _write(
        scratch, first + 2 * SECOND_BOW, both * s, third * s * (2.0 * r - s), sixth * (r - 2.0 * s)
    )
    _write_layer(scratch, first, offset, load(scratch, _LEFT_LAYER + axis), 1.0)
    _write_layer(
        scratch, first + 2 * ENTRIES, width - offset, load(scratch, _RIGHT_LAYER + axis), -1.0
    )


@inline
def _sum_down_columns(table: Array, scratch: Array) -> None:
    """For each lane, ψ and its y derivatives at the eight columns around it.

    ψ is taken from the cell's corner, so that a slow cell loses no digits to the flux around it.
    """
    for lane in range(LANES):
        corner = int(scratch[_CORNER, lane])
        level = load_row(_IS_VALUE, 0) * scratch[_LEVEL, lane]
        value = slope = bend = level - level
        for k in range(ROW):
            row = load_row(table, (k, corner))
            if k % ENTRIES == VALUE:
                row -= level
            value += row * scratch[WEIGHTS_Y + 2 * k, lane]
            slope += row * scratch[WEIGHTS_Y + 2 * k + NEXT_ORDER, lane]
            bend += row * scratch[WEIGHTS_Y + 2 * k + 2 * NEXT_ORDER, lane]
        store(scratch, (SUMS, ROW * lane), value)
        store(scratch, (SUMS + ROW, ROW * lane), slope)
        store(scratch, (SUMS + 2 * ROW, ROW * lane), bend)


# Compiled apart, like `straight_run`, so that the code of the other kinds stays small.
@kernel
def _jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    _locate(field, points, scratch)
    for axis in range(2):
        _write_weights(scratch, axis)
    _sum_down_columns(field.table, scratch)
    per_x, per_y = 1.0 / field.dx, 1.0 / field.dy
    psi, psi_x, psi_xx = sum_along_rows(scratch, 0)
    store(jets, PSI, psi + load(scratch, _LEVEL))
    store(jets, PSI_X, per_x * psi_x)
    store(jets, PSI_XX, per_x * per_x * psi_xx)
    psi_y, psi_xy, _ = sum_along_rows(scratch, 1)
    known = 0.0 * psi  # the weights of a slope do not all carry the NaN of a missing point
    store(jets, PSI_Y, per_y * psi_y + known)
    store(jets, PSI_XY, per_x * per_y * psi_xy + known)
    store(jets, PSI_YY, per_y * per_y * sum_along_rows(scratch, 2)[0] + known)


@inline
def _gap_along(field: Field, axis: int, position: float, heading: float) -> float:
    """Return the distance, in mean cells, to the next face or edge of a layer along an axis."""
    (cell, at), faces = _place(field, axis, position), field.faces
    behind, ahead = (cell, cell + 1) if heading > 0 else (cell + 1, cell)
    sign = 1.0 if heading > 0 else -1.0
    own, next_layer = _layer(faces, axis, behind), _layer(faces, axis, ahead)
    gap = own - sign * (at - faces[axis, behind + 1])
    if gap > _NEAREST_STOP * own:
        return float(gap)
    to_face = sign * (faces[axis, ahead + 1] - at)
    if to_face > (1 + _NEAREST_STOP) * next_layer:
        return float(to_face - next_layer)
    return float(to_face if to_face > _NEAREST_STOP * next_layer else to_face + next_layer)


@kernel
def straight_run(field: Field, x: float, y: float, cosine: float, sine: float) -> float:
    """Return how far a step in this direction may go. A longer one could skip a face's shear."""
    along_x = _gap_along(field, 0, x, cosine) * field.dx / abs(cosine)
    return float(min(along_x, _gap_along(field, 1, y, sine) * field.dy / abs(sine)))


@inline
def cell_around(field: Field, axis: int, position: float) -> tuple[float, float, float, float]:
    """Return the two faces around a position along x or y, and the inner edges of their layers."""
    (cell, at), faces = _place(field, axis, position), field.faces
    unit = field.dy if axis else field.dx
    low = position - unit * (at - faces[axis, cell + 1])
    high = position + unit * (faces[axis, cell + 2] - at)
    return (
        low,
        high,
        low + unit * _layer(faces, axis, cell),
        high - unit * _layer(faces, axis, cell + 1),
    )


def _window(field: Field) -> tuple[Pair, Pair]:
    rows, columns = field.table.shape
    return (field.x0, field.y0), (columns // ENTRIES * field.dx, rows // ENTRIES * field.dy)


def _smallest_cell(field: Field) -> Pair:
    rows, columns = (size // ENTRIES for size in field.table.shape)
    x, y = np.diff(field.faces[0, : columns + 2]), np.diff(field.faces[1, : rows + 2])
    return float(x.min() * field.dx), float(y.min() * field.dy)


KIND = FieldKind(CELLS, _jets, _window, _smallest_cell, lambda field: 60, is_gridded=True)
