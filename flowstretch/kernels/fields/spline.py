"""The jet of a tensor-product B-spline of degree 7 on a uniform grid.

Cell (j, i) is touched by the coefficients `table[j : j + 8, i : i + 8]`, so each row of them
is one vector load.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import (
    DEEPEST,
    PSI,
    PSI_X,
    PSI_XX,
    PSI_XY,
    PSI_Y,
    PSI_YY,
    Field,
    FieldKind,
)
from flowstretch.kernels.fields.weights import BEND_FACTOR, DEGREE, SLOPE_FACTOR, write_weights
from flowstretch.kernels.packs import (
    LANES,
    ROW,
    Pack,
    absolute,
    clamp,
    filled,
    floor,
    load,
    load_columns,
    load_row,
    store,
    where_above,
)

SPLINE = 1

# Rows of the scratch array. Those of the weights along x and along y alternate.
_CORNER, _OFFSET_X, _OFFSET_Y, WEIGHTS_X, WEIGHTS_Y = range(5)
NEXT_ORDER = 2 * ROW
SUMS = WEIGHTS_X + 3 * NEXT_ORDER


@inline
def _clearance(field: Field, scratch: Array, lane: int) -> float:
    corner, width, nodes = scratch[_CORNER, lane], field.table.shape[1], field.clearance
    j = int((corner + 0.5) / width)
    i, x, y = int(corner) - j * width, scratch[_OFFSET_X, lane], scratch[_OFFSET_Y, lane]
    below = (0.5 - x) * nodes[j, i] + (0.5 + x) * nodes[j, i + 1]
    above = (0.5 - x) * nodes[j + 1, i] + (0.5 + x) * nodes[j + 1, i + 1]
    return (0.5 - y) * below + (0.5 + y) * above


@inline
def _locate(field: Field, points: Array, scratch: Array) -> None:
    """Find each lane's cell and its offset from the cell's middle. No data gives a NaN offset."""
    cells_y, cells_x = field.table.shape[0] - DEGREE, field.table.shape[1] - DEGREE
    x = (load(points, 0) - field.x0) * (1.0 / field.dx)
    y = (load(points, 1) - field.y0) * (1.0 / field.dy)
    if field.periodic:
        x -= cells_x * floor(x * (1.0 / cells_x))
        y -= cells_y * floor(y * (1.0 / cells_y))
    # Clamping turns NaN into a bound, so every lane has a cell that is safe to read.
    column, row = clamp(floor(x), 0.0, cells_x - 1.0), clamp(floor(y), 0.0, cells_y - 1.0)
    store(scratch, _CORNER, row * field.table.shape[1] + column)
    x, y = x - column - 0.5, y - row - 0.5
    if not field.periodic:
        y = where_above(absolute(y) - 0.5, field.margin, np.nan, y)
        y = where_above(absolute(x) - 0.5, field.margin, np.nan, y)
    store(scratch, _OFFSET_X, x)
    store(scratch, _OFFSET_Y, y)
    if field.clearance.size:
        for lane in range(LANES):
            if not _clearance(field, scratch, lane) > DEEPEST:
                scratch[_OFFSET_Y, lane] = np.nan


@inline
def _sum_down_columns(table: Array, scratch: Array) -> None:
    """For each lane, ψ and its y derivatives at the eight columns around it."""
    for lane in range(LANES):
        corner = int(scratch[_CORNER, lane])
        row = load_row(table, (0, corner))  # `corner` is an index into the flattened table
        value = row * scratch[WEIGHTS_Y, lane]
        slope = row * scratch[WEIGHTS_Y + NEXT_ORDER, lane]
        bend = row * scratch[WEIGHTS_Y + 2 * NEXT_ORDER, lane]
        for k in range(1, ROW):
            row = load_row(table, (k, corner))
            value += row * scratch[WEIGHTS_Y + 2 * k, lane]
            slope += row * scratch[WEIGHTS_Y + 2 * k + NEXT_ORDER, lane]
            bend += row * scratch[WEIGHTS_Y + 2 * k + 2 * NEXT_ORDER, lane]
        store(scratch, (SUMS, ROW * lane), value)
        store(scratch, (SUMS + ROW, ROW * lane), slope)
        store(scratch, (SUMS + 2 * ROW, ROW * lane), bend)


@inline
def _add_pair(total: Pack, columns: tuple[Pack, Pack], scratch: Array, weights: int) -> Pack:
    return total + columns[0] * load(scratch, weights) + columns[1] * load(scratch, weights + 2)


@inline
def sum_along_rows(scratch: Array, y_order: int) -> tuple[Pack, Pack, Pack]:
    """Return one y derivative of ψ, and its first and second derivatives along x.

    Those whose total order is above two are left at zero.
    """
    value = slope = bend = filled(-0.0)  # the compiler can drop an addition of −0, unlike +0
    for k in range(0, ROW, 2):
        columns, weights = load_columns(scratch, (SUMS + ROW * y_order, k)), WEIGHTS_X + 2 * k
        value = _add_pair(value, columns, scratch, weights)
        if y_order < 2:
            slope = _add_pair(slope, columns, scratch, weights + NEXT_ORDER)
        if y_order < 1:
            bend = _add_pair(bend, columns, scratch, weights + 2 * NEXT_ORDER)
    return value, slope, bend


@inline
def _jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    _locate(field, points, scratch)
    write_weights(scratch, _OFFSET_X, WEIGHTS_X)
    _sum_down_columns(field.table, scratch)
    per_x, per_y = 1.0 / field.dx, 1.0 / field.dy
    psi, psi_x, psi_xx = sum_along_rows(scratch, 0)
    store(jets, PSI, psi)
    store(jets, PSI_X, SLOPE_FACTOR * per_x * psi_x)
    store(jets, PSI_XX, BEND_FACTOR * per_x * per_x * psi_xx)
    psi_y, psi_xy, _ = sum_along_rows(scratch, 1)
    store(jets, PSI_Y, SLOPE_FACTOR * per_y * psi_y)
    store(jets, PSI_XY, SLOPE_FACTOR**2 * per_x * per_y * psi_xy)
    store(jets, PSI_YY, BEND_FACTOR * per_y * per_y * sum_along_rows(scratch, 2)[0])


def _window(field: Field) -> tuple[Pair, Pair]:
    rows, columns = field.table.shape
    # A period may start anywhere. Where the nodes are the centers of cells, it starts with those.
    x, y = (
        0.0 if field.periodic and math.isclose(first, step / 2) else first
        for first, step in ((field.x0, field.dx), (field.y0, field.dy))
    )
    return (x, y), ((columns - DEGREE) * field.dx, (rows - DEGREE) * field.dy)


KIND = FieldKind(SPLINE, _jets, _window, lambda field: (field.dx, field.dy), is_gridded=True)
