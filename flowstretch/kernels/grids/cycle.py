"""The steps of a multigrid cycle, for the matrices and shares of `coarsening.py`.

Shares without entries stand for an axis that is not coarsened.
"""

from numba import uint64

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.grids.coarsening import EAST, FALLING, NORTH, OWN, RISING


@inline
def _subtract_sides(
    result: Array, to_left: Array, left: Array, to_right: Array, right: Array
) -> None:
    """Take off the terms of the columns on both sides. A coupling is stored at its left end."""
    last = len(result) - 1
    result[0] -= to_left[last] * left[last] + to_right[0] * right[1]
    for i in range(last - 1):
        here, after = uint64(i + 1), uint64(i + 2)
        result[here] -= to_left[i] * left[i] + to_right[here] * right[after]
    result[last] -= to_left[last - 1] * left[last - 1] + to_right[last] * right[0]


@inline
def _subtract_other_rows(matrix: Array, j: int, load: Array, values: Array, result: Array) -> None:
    below, above = values[j - 1], values[(j + 1) % len(values)]
    down, up, own = matrix[NORTH, j - 1], matrix[NORTH, j], load[j]
    for i in range(len(result)):
        result[i] = own[i] - down[i] * below[i] - up[i] * above[i]
    if len(matrix) > RISING:
        _subtract_sides(result, matrix[RISING, j - 1], below, matrix[FALLING, j - 1], below)
        _subtract_sides(result, matrix[FALLING, j], above, matrix[RISING, j], above)


@kernel
def relax(
    rows: Array, spare: Array, matrix: Array, load: Array, values: Array, first_parity: int
) -> None:
    """Gauss–Seidel on rows that are not neighbors: every other column, and then the rest."""
    width = values.shape[1]
    known, rest = spare[:width], spare[width : 2 * width]
    for j in rows:
        row, diagonal, east = values[j], matrix[OWN, j], matrix[EAST, j]
        _subtract_other_rows(matrix, j, load, values, known)
        for step in range(2):
            # All columns are worked out and half are kept, since whole rows fill vector registers.
            for i in range(width):
                rest[i] = known[i]
            _subtract_sides(rest, east, row, east, row)
            for i in range(width):
                kept, relaxed = row[i], rest[i] / diagonal[i]
                row[i] = kept if (i + step + first_parity) & 1 else relaxed


@kernel
def restrict_residual(
    rows: Array, spare: Array, matrix: Array, load: Array, values: Array, shares: Array, half: Array
) -> None:
    """Compute the residual, and restrict it to the even columns."""
    width, odd = values.shape[1], shares.shape[2]
    for j in rows:
        residual, row, diagonal = spare[:width] if odd else half[j], values[j], matrix[OWN, j]
        _subtract_other_rows(matrix, j, load, values, residual)
        _subtract_sides(residual, matrix[EAST, j], row, matrix[EAST, j], row)
        for i in range(width):
            residual[i] -= diagonal[i] * row[i]
        if odd:
            result, to_left, to_right = half[j], shares[0, j], shares[1, j]
            result[-1] = residual[-1] if width % 2 else 0.0
            for i in range(odd):
                result[i] = residual[uint64(2 * i)] + to_left[i] * residual[uint64(2 * i + 1)]
            for i in range(odd - 1):
                result[uint64(i + 1)] += to_right[i] * residual[uint64(2 * i + 1)]
            result[odd % len(result)] += to_right[odd - 1] * residual[2 * odd - 1]


@inline
def _add_product(result: Array, first: Array, second: Array) -> None:
    for i in range(len(result)):
        result[i] += first[i] * second[i]


@kernel
def restrict_rows(rows: Array, spare: Array, shares: Array, half: Array, coarse: Array) -> None:
    odd = shares.shape[1]
    for j in rows:
        result, own, before = coarse[j], half[2 * j if odd else j], (j - 1) % len(coarse)
        for i in range(len(result)):
            result[i] = own[i]
        if j < odd:
            _add_product(result, shares[0, j], half[2 * j + 1])
        if before < odd:
            _add_product(result, shares[1, before], half[2 * before + 1])


@kernel
def add_interpolated(
    rows: Array, spare: Array, row_shares: Array, shares: Array, coarse: Array, values: Array
) -> None:
    width, odd = coarse.shape[1], shares.shape[2]
    for j in rows:
        below, row = j // 2 if row_shares.size else j, values[j]
        even = coarse[below]
        if row_shares.size and j % 2:
            lower, upper, even = even, coarse[(below + 1) % len(coarse)], spare[:width]
            from_lower, from_upper = row_shares[0, below], row_shares[1, below]
            for i in range(width):
                even[i] = from_lower[i] * lower[i] + from_upper[i] * upper[i]
        if not odd:
            for i in range(width):
                row[i] += even[i]
            continue
        from_left, from_right = shares[0, j], shares[1, j]
        for i in range(width - 1):
            row[uint64(2 * i)] += even[i]
            row[uint64(2 * i + 1)] += from_left[i] * even[i] + from_right[i] * even[uint64(i + 1)]
        row[2 * width - 2] += even[-1]
        if odd == width:
            row[-1] += from_left[-1] * even[-1] + from_right[-1] * even[0]
