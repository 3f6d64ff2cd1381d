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
    load_columns,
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
def _half_series(order: int, k: int, parity: int, square: Pack) -> Pack:
    """The even or the odd terms of one weight, as a polynomial in the offset's square."""
    c = _CENTERED
    inner = c[order, 2 + parity, k] + square * c[order, 4 + parity, k]
    if 6 + parity + order <= DEGREE:
        top = c[order, 4 + parity, k] + square * c[order, 6 + parity, k]
        inner = c[order, 2 + parity, k] + square * top
    return c[order, parity, k] + square * inner


@inline
def _write_weights(offsets: int, order: int, scratch: Array, first: int) -> None:
    """Each coefficient's weight in one derivative. Mirror images share their even and odd parts."""
    for lane in range(0, LANES, ROW):  # whole packs would not fit in the registers
        offset = load_row(scratch, (offsets, lane))
        square = offset * offset
        for k in range(ROW // 2):
            even, odd = (
                _half_series(order, k, 0, square),
                offset * _half_series(order, k, 1, square),
            )
            mirrored = odd - even if order == 1 else even - odd
            store(scratch, (first + ROW * order + k, lane), even + odd)
            store(scratch, (first + ROW * order + DEGREE - k, lane), mirrored)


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
def _sum_down_columns(table: Array, scratch: Array, whole: bool) -> None:
    """For each lane, ψ and its y derivatives at the eight columns around it."""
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
        if whole:  # otherwise the compiler drops all the work on `bend`
            store(scratch, (_SUMS + 2 * ROW, ROW * lane), bend)


@inline
def _sum_along_rows(scratch: Array, y_order: int, first: int, last: int) -> tuple[Pack, Pack, Pack]:
    """The x derivatives of orders `first` to `last`, of one y derivative. The others are zero."""
    value = slope = bend = filled(0.0)
    for k in range(0, ROW, 2):
        left, right = load_columns(scratch, (_SUMS + ROW * y_order, k))
        at = _WEIGHTS_X + k
        if first == 0:
            value = value + left * load(scratch, at) + right * load(scratch, at + 1)
        if last >= 1:
            slope = slope + left * load(scratch, at + ROW) + right * load(scratch, at + ROW + 1)
        if last == 2:
            bend = (
                bend + left * load(scratch, at + 2 * ROW) + right * load(scratch, at + 2 * ROW + 1)
            )
    return value, slope, bend


@inline
def spline_jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    _locate(field, points, scratch)
    for offsets, weights in ((_OFFSET_X, _WEIGHTS_X), (_OFFSET_Y, _WEIGHTS_Y)):
        _write_weights(offsets, 0, scratch, weights)
        _write_weights(offsets, 1, scratch, weights)
        if whole:
            _write_weights(offsets, 2, scratch, weights)
    per_x, per_y = 1.0 / field.dx, 1.0 / field.dy
    if not whole:
        _sum_down_columns(field.table, scratch, False)
        store(jets, PSI_X, per_x * _sum_along_rows(scratch, 0, 1, 1)[1])
        store(jets, PSI_Y, per_y * _sum_along_rows(scratch, 1, 0, 0)[0])
        return
    _sum_down_columns(field.table, scratch, True)
    psi, psi_x, psi_xx = _sum_along_rows(scratch, 0, 0, 2)
    store(jets, PSI, psi)
    store(jets, PSI_X, per_x * psi_x)
    store(jets, PSI_XX, per_x * per_x * psi_xx)
    psi_y, psi_xy, _ = _sum_along_rows(scratch, 1, 0, 1)
    store(jets, PSI_Y, per_y * psi_y)
    store(jets, PSI_XY, per_x * per_y * psi_xy)
    store(jets, PSI_YY, per_y * per_y * _sum_along_rows(scratch, 2, 0, 0)[0])
