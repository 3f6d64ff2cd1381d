"""The directions along which a bicubic ψ is monotonic, by the signs of Bernstein coefficients."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel

# A bit for each of eight headings, along the axes and the diagonals: ψ does not fall that way.
ANY_HEADING = 0xFF
SCRATCH = 6, 16  # bicubics, row by row


@inline
def _slope_of_a_bow(net: Array, first: int, stride: int, k: int) -> float:
    """Return the k-th coefficient of the slope along one line of the net, raised to a cubic."""
    own = net[first + stride * k]
    before, after = net[first + stride * max(k - 1, 0)], net[first + stride * min(k + 1, 3)]
    return k * (own - before) + (3 - k) * (after - own)


@inline
def _find_slopes(
    bows: tuple[Array, Array, Array], rises: tuple[Array, Array], row: int, column: int, room: Array
) -> None:
    """Put a cell's slopes along x and y, as bicubics, in room[0] and room[1]."""
    (along_x, along_y, twist), net = bows, room[2]
    for j in range(4):
        for i in range(4):
            up, right, bow = j / 3, i / 3, 0.0
            if 0 < i < 3:
                bow += (1 - up) * along_x[i - 1, row, column] + up * along_x[i - 1, row + 1, column]
            if 0 < j < 3:
                left_edge, right_edge = along_y[j - 1, row, column], along_y[j - 1, row, column + 1]
                bow += (1 - right) * left_edge + right * right_edge
            if 0 < i < 3 and 0 < j < 3:
                bow += twist[j - 1, i - 1, row, column]
            net[4 * j + i] = bow
    for line in range(4):
        far = line / 3
        rise_x = (1 - far) * rises[0][row, column] + far * rises[0][row + 1, column]
        rise_y = (1 - far) * rises[1][row, column] + far * rises[1][row, column + 1]
        for k in range(4):
            room[0, 4 * line + k] = rise_x + _slope_of_a_bow(net, 4 * line, 1, k)
            room[1, 4 * k + line] = rise_y + _slope_of_a_bow(net, line, 4, k)


@inline
def _headings_of(slopes_x: Array, slopes_y: Array) -> int:
    bits = 0
    for of_x, of_y in ((1.0, 0.0), (0.0, 1.0), (1.0, 1.0), (1.0, -1.0)):
        rising = falling = 0
        for k in range(16):
            slope = of_x * slopes_x[k] + of_y * slopes_y[k]
            rising += slope > 0
            falling += slope < 0
        bits = bits << 2 | (falling == 0) << 1 | (rising == 0)
    return bits


@inline
def _on_a_part(matrix: Array, whole: Array, part: Array) -> None:
    """Restrict a bicubic along its first axis, and swap its axes."""
    for j in range(4):
        for i in range(4):
            total = 0.0
            for k in range(4):
                total += matrix[j, k] * whole[4 * k + i]
            part[4 * i + j] = total


@kernel
def find_headings(
    cells: Array,
    bows: tuple[Array, Array, Array],
    rises: tuple[Array, Array],
    to_tiles: Array,
    room: Array,
    headings: Array,
) -> None:
    """Fill (cell, tile along y, tile along x) for the `cells`, which are flat indices.

    `to_tiles` has the matrices from the coefficients of a cubic to those on each of its tiles.
    """
    tiles = len(to_tiles)
    for n in range(len(cells)):
        row, column = divmod(cells[n], rises[0].shape[1])
        _find_slopes(bows, rises, row, column, room)
        for down in range(tiles):
            for axis in range(2):
                _on_a_part(to_tiles[down], room[axis], room[2 + axis])
            for across in range(tiles):
                for axis in range(2):
                    _on_a_part(to_tiles[across], room[2 + axis], room[4 + axis])
                headings[n, down, across] = _headings_of(room[4], room[5])
