"""Makes the matrix of a grid with half the rows. A transposed view halves the columns.

A symmetric matrix is stored on (entry, row, column). `EAST` and `NORTH` join a node to the next
column and to the next row. `RISING` and `FALLING` are the diagonals of the cell between those,
and a five-point matrix leaves them out. Indices wrap around, and a bounded grid has zeros there.

The even rows are kept. An odd row takes shares of the two beside it, in proportion to its
coupling with each, so that the flux is continuous where the coefficient is not.
"""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel

OWN, EAST, NORTH, RISING, FALLING = range(5)


@inline
def _diagonals(matrix: Array, j: int, i: int) -> tuple[float, float]:
    if len(matrix) > RISING:
        return matrix[RISING, j, i], matrix[FALLING, j, i]
    return 0.0, 0.0


@inline
def _coupling(left: float, middle: float, right: float) -> float:
    """Return the strength of a node's coupling with three nodes of a neighboring row.

    Entries of opposite signs may cancel in the sum, which must not hide a strong one.
    """
    return max(abs(left + middle + right), abs(left), abs(right))


@inline
def _directions(axis: int) -> tuple[int, int]:
    """The entries along the rows of the view, and across them."""
    return (NORTH, EAST) if axis else (EAST, NORTH)


@inline
def _place(axis: int, line: int, step: int) -> tuple[int, int]:
    """The row and column in the view, for loops that follow the order of memory."""
    return (step, line) if axis else (line, step)


@kernel
def find_shares(lines: Array, spare: Array, axis: int, matrix: Array, shares: Array) -> None:
    """Compute the interpolation weights of the odd rows.

    `shares` is on (below or above, odd row, column). `lines` are its rows in memory.
    """
    along, across = _directions(axis)
    for line in lines:
        for step in range(shares.shape[2 - axis]):
            odd, i = _place(axis, line, step)
            j = 2 * odd + 1
            left_below, right_below = _diagonals(matrix, j - 1, i - 1), _diagonals(matrix, j - 1, i)
            left_above, right_above = _diagonals(matrix, j, i - 1), _diagonals(matrix, j, i)
            below = _coupling(left_below[0], matrix[across, j - 1, i], right_below[1])
            above = _coupling(left_above[1], matrix[across, j, i], right_above[0])
            total = below + above
            if above == 0:  # the last row, which may also be coupled to a wall
                beside = matrix[along, j, i - 1] + matrix[along, j, i]
                total = max(total, matrix[OWN, j, i] + beside)
            shares[0, odd, i], shares[1, odd, i] = below / total, above / total


@kernel
def galerkin(
    lines: Array, spare: Array, axis: int, matrix: Array, shares: Array, coarse: Array
) -> None:
    """PᵀAP, where P interpolates by `shares`. `lines` are the rows of `coarse` in memory."""
    (along, across), (_, rows, width) = _directions(axis), coarse.shape
    for line in lines:
        for step in range(coarse.shape[2 - axis]):
            row, i = _place(axis, line, step)
            j, right = 2 * row, i + 1 if i + 1 < width else 0
            own, east, north = matrix[OWN, j, i], matrix[along, j, i], matrix[across, j, i]
            rising, falling = _diagonals(matrix, j, i)
            if (odd := row - 1 if row else rows - 1) < shares.shape[1]:  # the odd row below
                k, b, next_b = 2 * odd + 1, shares[1, odd, i], shares[1, odd, right]
                to_right, to_left = _diagonals(matrix, k, i)
                own += b * (2 * matrix[across, k, i] + b * matrix[OWN, k, i])
                east += next_b * (to_left + b * matrix[along, k, i]) + b * to_right
            if row < shares.shape[1]:  # the odd row above
                a, next_a = shares[0, row, i], shares[0, row, right]
                b, next_b = shares[1, row, i], shares[1, row, right]
                to_right, to_left = _diagonals(matrix, j + 1, i)
                middle, beside = matrix[OWN, j + 1, i], matrix[along, j + 1, i]
                own += a * (2 * north + a * middle)
                east += next_a * (rising + a * beside) + a * falling
                north = b * (north + a * middle) + a * matrix[across, j + 1, i]
                rising = next_b * (rising + a * beside) + a * to_right
                falling = b * (falling + next_a * beside) + next_a * to_left
            coarse[OWN, row, i], coarse[along, row, i], coarse[across, row, i] = own, east, north
            coarse[RISING, row, i], coarse[FALLING, row, i] = rising, falling
