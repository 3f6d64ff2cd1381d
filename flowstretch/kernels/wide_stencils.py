"""The matrix of the Stokes solver, which joins each coefficient to those within 7 of it.

It is symmetric, so a coefficient's stencil holds only its own row of the grid and the 7 after it,
by offset from −7 to 7. A sixteenth column of zeros fills up a pack. Indices wrap around, and a
bounded grid has zeros where they do.
"""

from typing import NamedTuple

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.kernels.packs import LANES, filled, load, load_row, store, total
from flowstretch.kernels.skyline import Skyline, entry_of

REACH, SIDE, WIDTH = DEGREE, DEGREE + 1, LANES
IN_A_GRAIN, IN_THE_OPEN, FIRST_OF_ITS_OWN = range(3)  # slots of the table


class Stencils(NamedTuple):
    """Coefficients deep in a grain are no unknowns, and those far from walls share one stencil."""

    slots: Array  # on (row, column)
    table: Array  # on (slot, row's offset, column's offset)


@inline
def _slot_at(stencils: Stencils, row: int, column: int) -> int:
    return stencils.slots[row % len(stencils.slots), column % stencils.slots.shape[1]]


@kernel
def add_cell_matrices(stencils: Stencils, cells: Array, matrices: Array) -> None:
    """`matrices` are on (cell, row, row, column, column) of the 8 × 8 coefficients of a cell."""
    table = stencils.table
    for cell in range(len(cells)):
        for a in range(SIDE):
            for c in range(SIDE):
                slot = _slot_at(stencils, cells[cell, 0] + a, cells[cell, 1] + c)
                for b in range(a, SIDE):
                    at = slot, b - a, REACH - c
                    store(table, at, load_row(table, at) + load_row(matrices, (cell, a, b, c)))


@kernel
def add_squares(stencils: Stencils, cells: Array, terms: Array) -> None:
    """Add the squares of linear terms, on (cell, term, row and column of the coefficient)."""
    table = stencils.table
    for cell in range(len(cells)):
        for a in range(SIDE):
            for c in range(SIDE):
                slot = _slot_at(stencils, cells[cell, 0] + a, cells[cell, 1] + c)
                for b in range(a, SIDE):
                    entries = load_row(table, (slot, b - a, REACH - c))
                    for term in range(terms.shape[1]):
                        weight = terms[cell, term, a * SIDE + c]
                        entries += weight * load_row(terms, (cell, term, b * SIDE))
                    store(table, (slot, b - a, REACH - c), entries)


@kernel
def multiply(slots: Array, table: Array, values: Array, result: Array) -> None:
    """Add the product of the matrix and a vector, on a window.

    It is whole from 7 rows and 14 columns after the start, to 7 rows and 15 columns before the end.
    """
    # Down the columns, since a pack that overlaps one just stored would have to wait for it.
    for i in range(REACH, slots.shape[1] - SIDE):
        for j in range(len(slots) - REACH):
            slot = slots[j, i]
            if slot != IN_A_GRAIN:
                own, sums = filled(values[j, i]), load(table, slot) * load(values, (j, i - REACH))
                for down in range(1, SIDE):
                    entries, at = load(table, (slot, down)), (j + down, i - REACH)
                    sums += entries * load(values, at)
                    store(result, at, load(result, at) + entries * own)
                result[j, i] += total(sums)


@kernel
def multiply_packs(slots: Array, table: Array, values: Array, result: Array) -> None:
    """Do the same for sixteen vectors at once, which are on (row, column, lane)."""
    for j in range(len(slots) - REACH):
        for i in range(REACH, slots.shape[1] - SIDE, 2):
            # Two neighbors share their loads and stores. The column of zeros pads both stencils.
            if slots[j, i] == slots[j, i + 1] == IN_A_GRAIN:
                continue
            left, right = table[slots[j, i]], table[slots[j, i + 1]]
            of_left, of_right = load(values, (j, i)), load(values, (j, i + 1))
            to_left, to_right = load(result, (j, i)), load(result, (j, i + 1))
            for down in range(SIDE):
                for across in range(WIDTH):
                    one, other = left[down, across], right[down, (across - 1) % WIDTH]
                    at = j + down, i - REACH + across
                    to_left += one * load(values, at)
                    to_right += other * load(values, at)
                    if down:
                        store(result, at, load(result, at) + one * of_left + other * of_right)
            store(result, (j, i), to_left)
            store(result, (j, i + 1), to_right)


@kernel
def find_first_columns(numbers: Array, firsts: Array) -> None:
    """Lower each block's first column to that of the first unknown that one of its own meets.

    `numbers` are those of a tile's unknowns, with a rim of 7, and are negative where there is none.
    """
    for j in range(len(numbers) - 2 * REACH):
        for i in range(numbers.shape[1] - 2 * REACH):
            own = numbers[j + REACH, i + REACH]
            if own >= 0:
                for down in range(SIDE):
                    for across in range(2 * REACH + 1):
                        other = numbers[j + REACH + down, i + across]
                        if other >= 0:
                            block = max(own, other) // LANES
                            firsts[block] = min(firsts[block], own, other)


@kernel
def fill_skyline(slots: Array, table: Array, numbers: Array, shape: Skyline, lower: Array) -> None:
    """Write the lower triangle of a tile's matrix. `slots` are the tile's own, without a rim."""
    for j in range(len(slots)):
        for i in range(slots.shape[1]):
            own = numbers[j + REACH, i + REACH]
            if own >= 0:
                for down in range(SIDE):
                    entries, others = table[slots[j, i], down], numbers[j + REACH + down, i:]
                    for across in range(2 * REACH + 1):
                        other = others[across]
                        if other >= 0:
                            at = entry_of(shape, max(own, other), min(own, other))
                            lower[at] = entries[across]
