"""The loops of the Stokes solver.

A stencil has the shape (row, column, 15, 16): the entries of each coefficient's row of the matrix,
by offset from −7 to 7. A sixteenth column of zeros fills up the vector registers. Indices wrap
around, and a bounded grid has zeros where they do.
"""

import numba

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import kernel, summing_kernel
from flowstretch.kernels.fields.weights import DEGREE

REACH, SIDE, WIDTH, SPAN = DEGREE, DEGREE + 1, 2 * DEGREE + 2, 2 * DEGREE + 1


@kernel
def add_cell_matrices(stencil: Array, cells: Array, matrices: Array) -> None:
    """Add the matrices of cells to the stencil.

    `matrices` are on (cell, row, row, column, column) of the 8 × 8 coefficients of a cell.
    """
    rows, columns = stencil.shape[:2]
    for cell in range(len(cells)):
        for a in range(SIDE):
            for c in range(SIDE):
                own = stencil[(cells[cell, 0] + a) % rows, (cells[cell, 1] + c) % columns]
                for b in range(SIDE):
                    for d in range(SIDE):
                        own[REACH + b - a, REACH + d - c] += matrices[cell, a, b, c, d]


@summing_kernel
def subtract_product(
    stencil: Array, rows: Array, columns: Array, around: Array, result: Array
) -> None:
    """Subtract from `result` the product of the matrix and a vector, on one tile.

    `around` holds the vector on the tile, with a margin of 7 before it and 8 after it.
    """
    for j in range(len(rows)):
        for i in range(len(columns)):
            own, total = stencil[rows[j], columns[i]], 0.0
            for down in range(SPAN):
                for across in range(WIDTH):
                    total += own[down, across] * around[j + down, numba.uint64(i + across)]
            result[j, i] -= total


@kernel
def fill_band(
    stencil: Array, rows: Array, columns: Array, row_place: Array, column_place: Array, band: Array
) -> None:
    """Write the lower band of a tile's matrix, on (unknown, offset).

    The places give the part of an unknown's index that is due to its row and to its column. They
    run from 7 before the tile to 7 after it, and are negative outside it.
    """
    for j in range(len(rows)):
        for i in range(len(columns)):
            own, index = (
                stencil[rows[j], columns[i]],
                row_place[j + REACH] + column_place[i + REACH],
            )
            for down in range(SPAN):
                for across in range(SPAN):
                    row, column = row_place[j + down], column_place[i + across]
                    if row >= 0 and column >= 0 and row + column >= index:
                        band[index, row + column - index] = own[down, across]


@summing_kernel
def solve_band(factor: Array, values: Array) -> None:
    """Solve in place with a banded Cholesky factor, which is on (unknown, offset).

    `values` must be padded at its end with zeros, for the width of the band.
    """
    count, width = factor.shape
    for index in range(count):
        column, below = factor[index, 1:], values[index + 1 : index + width]
        value = values[index] = values[index] / factor[index, 0]
        for offset in range(width - 1):
            below[offset] -= value * column[offset]
    for index in range(count - 1, -1, -1):
        column, below, total = factor[index, 1:], values[index + 1 : index + width], 0.0
        for offset in range(width - 1):
            total += column[offset] * below[offset]
        values[index] = (values[index] - total) / factor[index, 0]
