"""The jet of a tensor-product B-spline of degree 7 on a uniform grid.

Cell (j, i) is touched by the coefficients `table[j : j + 8, i : i + 8]`, so each row of them
is one vector load.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field
from flowstretch.kernels.packs import (
    LANES,
    ROW,
    Pack,
    clamp,
    filled,
    floor,
    load,
    load_column,
    load_row,
    store,
)

DEGREE = ROW - 1

# Rows of the scratch array
_COLUMN, _ROW, _OFFSET_X, _OFFSET_Y = range(4)
_WEIGHTS_X, _WEIGHTS_Y, _SUMS = range(4, 4 + 9 * ROW, 3 * ROW)


def _basis() -> Array:
    """The weights of a cell's eight coefficients, by (derivative, power of the offset)."""
    basis = np.zeros((3, ROW, ROW))
    for spline in range(ROW):
        for power in range(ROW):
            # Whole-number arithmetic on the truncated-power form keeps every weight exact.
            whole = math.comb(DEGREE, power) * sum(
                (-1) ** knot * math.comb(ROW, knot) * (DEGREE - spline - knot) ** (DEGREE - power)
                for knot in range(ROW - spline)
            )
            for order in range(min(power, 2) + 1):
                weight = whole * math.perm(power, order) / math.factorial(DEGREE)
                basis[order, power - order, spline] = weight
    return basis


BASIS = _basis()


def _centered_basis() -> Array:
    """BASIS in powers of the offset from the cell's middle, where its two halves mirror."""
    shift = [[math.comb(old, new) * 0.5 ** (old - new) for old in range(ROW)] for new in range(ROW)]
    return np.array(shift) @ BASIS


_CENTERED = _centered_basis()


@inline
def _write_weights(offset: Pack, order: int, scale: float, scratch: Array, first: int) -> None:
    """Each coefficient's weight in one derivative. Mirror images share their even and odd parts."""
    square, c = offset * offset, _CENTERED
    odd_scale, mirror = scale * offset, -scale if order == 1 else scale
    for k in range(ROW // 2):
        even = c[order, 4, k] + square * c[order, 6, k] if order < 2 else filled(c[order, 4, k])
        odd = c[order, 5, k] + square * c[order, 7, k] if order < 1 else filled(c[order, 5, k])
        even = c[order, 0, k] + square * (c[order, 2, k] + square * even)
        odd = c[order, 1, k] + square * (c[order, 3, k] + square * odd)
        store(scratch, first + ROW * order + k, scale * even + odd_scale * odd)
        store(scratch, first + ROW * order + DEGREE - k, mirror * (even - offset * odd))


@inline
def _locate(field: Field, points: Array, scratch: Array) -> None:
    """Each lane's cell, and its offset from the middle of it, which is NaN if there is no data."""
    cells_y, cells_x = field.table.shape[0] - DEGREE, field.table.shape[1] - DEGREE
    x = (load(points, 0) - field.x0) * (1.0 / field.dx)
    y = (load(points, 1) - field.y0) * (1.0 / field.dy)
    margin = field.margin
    if field.periodic:
        x -= cells_x * floor(x * (1.0 / cells_x))
        y -= cells_y * floor(y * (1.0 / cells_y))
        margin = 1.0
    # Clamping turns NaN into a bound, so every lane has a cell that is safe to read.
    column, row = clamp(floor(x), 0.0, cells_x - 1.0), clamp(floor(y), 0.0, cells_y - 1.0)
    store(scratch, _COLUMN, column)
    store(scratch, _ROW, row)
    store(scratch, _OFFSET_X, x - column - 0.5)
    store(scratch, _OFFSET_Y, y - row - 0.5)
    if not field.periodic or field.masked.size:
        for lane in range(LANES):
            outside = max(abs(scratch[_OFFSET_X, lane]), abs(scratch[_OFFSET_Y, lane])) - 0.5
            j, i = int(scratch[_ROW, lane]), int(scratch[_COLUMN, lane])
            if outside > margin or (field.masked.size and field.masked[j, i]):
                scratch[_OFFSET_Y, lane] = np.nan


@inline
def _sum_down_columns(table: Array, scratch: Array) -> None:
    """For each lane, ψ and its two y derivatives at the eight columns around it."""
    for lane in range(LANES):
        j, i = int(scratch[_ROW, lane]), int(scratch[_COLUMN, lane])
        row = load_row(table, (j, i))
        value = row * scratch[_WEIGHTS_Y, lane]
        slope = row * scratch[_WEIGHTS_Y + ROW, lane]
        bend = row * scratch[_WEIGHTS_Y + 2 * ROW, lane]
        for k in range(1, ROW):
            row = load_row(table, (j + k, i))
            value += row * scratch[_WEIGHTS_Y + k, lane]
            slope += row * scratch[_WEIGHTS_Y + ROW + k, lane]
            bend += row * scratch[_WEIGHTS_Y + 2 * ROW + k, lane]
        store(scratch, (_SUMS, ROW * lane), value)
        store(scratch, (_SUMS + ROW, ROW * lane), slope)
        store(scratch, (_SUMS + 2 * ROW, ROW * lane), bend)


@inline
def _sum_along_rows(scratch: Array, jets: Array) -> None:
    psi = psi_x = psi_xx = filled(0.0)
    for k in range(ROW):
        value = load_column(scratch, (_SUMS, k))
        psi += value * load(scratch, _WEIGHTS_X + k)
        psi_x += value * load(scratch, _WEIGHTS_X + ROW + k)
        psi_xx += value * load(scratch, _WEIGHTS_X + 2 * ROW + k)
    store(jets, PSI, psi)
    store(jets, PSI_X, psi_x)
    store(jets, PSI_XX, psi_xx)
    psi_y = psi_xy = psi_yy = filled(0.0)
    for k in range(ROW):
        slope, weight = load_column(scratch, (_SUMS + ROW, k)), load(scratch, _WEIGHTS_X + k)
        psi_y += slope * weight
        psi_xy += slope * load(scratch, _WEIGHTS_X + ROW + k)
        psi_yy += load_column(scratch, (_SUMS + 2 * ROW, k)) * weight
    store(jets, PSI_Y, psi_y)
    store(jets, PSI_XY, psi_xy)
    store(jets, PSI_YY, psi_yy)


@inline
def spline_jets(field: Field, points: Array, scratch: Array, jets: Array) -> None:
    _locate(field, points, scratch)
    for offsets, spacing, weights in (
        (_OFFSET_X, field.dx, _WEIGHTS_X),
        (_OFFSET_Y, field.dy, _WEIGHTS_Y),
    ):
        offset, per_length = load(scratch, offsets), 1.0 / spacing
        _write_weights(offset, 0, 1.0, scratch, weights)
        _write_weights(offset, 1, per_length, scratch, weights)
        _write_weights(offset, 2, per_length * per_length, scratch, weights)
    _sum_down_columns(field.table, scratch)
    _sum_along_rows(scratch, jets)
