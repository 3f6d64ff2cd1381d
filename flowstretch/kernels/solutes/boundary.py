"""Where the fluid ends: the edges of a box, and walls and gaps as short straight pieces."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel

# Columns of a piece. It runs from its middle less the half to its middle plus the half, and has the
# fluid on its left. The flow passes through the outline of a gap, and not through a wall.
MIDDLE_X, MIDDLE_Y, HALF_X, HALF_Y, IS_GAP = range(5)

NO_HIT = math.inf
_OVERLAP = 1 + 1e-7  # of pieces that meet, so that rounding opens no crack between them
_STANDOFF = 1e-6  # in bins: how far from a wall a reflection happens, on the fluid's side
_TIE = 1e-6  # of two pieces that share their nearest point, the one that is faced squarely wins
_MOST_MIRRORS = 4


class Boundary(NamedTuple):
    """The pieces are sorted into bins by their middles, and none is longer than a bin."""

    x0: float
    y0: float
    width: float
    height: float
    bounded: bool
    periodic: bool
    bin_size: float  # the shorter side of a bin
    pieces: Array
    firsts: Array  # the first piece of each bin, row by row, and then the number of pieces
    room: Array  # on (y, x): no point of the bin is nearer to a piece. It is negative in a solid
    has_gaps: bool


@inline
def _bin(boundary: Boundary, x: float, y: float) -> tuple[int, int]:
    rows, columns = boundary.room.shape
    across, up = (x - boundary.x0) / boundary.width, (y - boundary.y0) / boundary.height
    if boundary.periodic:
        across, up = across - np.floor(across), up - np.floor(up)
    row = int(min(up * rows, rows - 1.0)) if up > 0 else 0
    return row, int(min(across * columns, columns - 1.0)) if across > 0 else 0


@inline
def room_at(boundary: Boundary, x: float, y: float) -> float:
    """Return a distance within which there is no piece; negative if that is in a solid."""
    if not len(boundary.pieces):
        return math.inf
    row, column = _bin(boundary, x, y)
    return float(boundary.room[row, column])


@inline
def _pieces_in(boundary: Boundary, row: int, column: int) -> tuple[int, int]:
    rows, columns = boundary.room.shape
    if not (0 <= row < rows and 0 <= column < columns):
        if not boundary.periodic:
            return 0, 0
        row, column = row % rows, column % columns
    return boundary.firsts[row * columns + column], boundary.firsts[row * columns + column + 1]


@inline
def _from_middle(boundary: Boundary, piece: int, x: float, y: float) -> tuple[float, float]:
    x, y = x - boundary.pieces[piece, MIDDLE_X], y - boundary.pieces[piece, MIDDLE_Y]
    if boundary.periodic:
        x -= boundary.width * np.rint(x * (1 / boundary.width))
        y -= boundary.height * np.rint(y * (1 / boundary.height))
    return x, y


@inline
def _first_edge(
    boundary: Boundary, x: float, y: float, dx: float, dy: float
) -> tuple[float, float, float]:
    x, y, hit = x - boundary.x0, y - boundary.y0, (NO_HIT, 0.0, 0.0)
    if (dx < 0 and x + dx < 0) or (dx > 0 and x + dx > boundary.width):
        hit = max(((boundary.width if dx > 0 else 0.0) - x) / dx, 0.0), -np.sign(dx), 0.0
    if (dy < 0 and y + dy < 0) or (dy > 0 and y + dy > boundary.height):
        share = max(((boundary.height if dy > 0 else 0.0) - y) / dy, 0.0)
        if share < hit[0]:
            hit = share, 0.0, -np.sign(dy)
    return hit


@inline
def _share_to(boundary: Boundary, piece: int, x: float, y: float, dx: float, dy: float) -> float:
    """Return the share of a move at which it passes a piece from the fluid's side."""
    half_x, half_y = boundary.pieces[piece, HALF_X], boundary.pieces[piece, HALF_Y]
    closing = half_y * dx - half_x * dy
    if closing <= 0:
        return NO_HIT
    px, py = _from_middle(boundary, piece, x, y)
    height, slack = half_x * py - half_y * px, standoff(boundary) * (abs(half_x) + abs(half_y))
    if abs(py * dx - px * dy) > _OVERLAP * closing or height < -slack:
        return NO_HIT
    return float(max(height, 0.0) / closing)


@kernel
def _first_piece(
    boundary: Boundary, x: float, y: float, dx: float, dy: float, only_gaps: bool
) -> tuple[float, float, float]:
    per_length, pieces = 1 / math.sqrt(dx * dx + dy * dy), boundary.pieces
    least, nearest, done = 1.0, -1, 0.0
    while done < least:
        at_x, at_y = x + done * dx, y + done * dy
        room = room_at(boundary, at_x, at_y)
        if room < boundary.bin_size / 2:
            # A piece that the next half bin of the path meets has its middle in one of nine bins.
            row, column = _bin(boundary, at_x, at_y)
            for near in range(9):
                first, end = _pieces_in(boundary, row + near // 3 - 1, column + near % 3 - 1)
                for piece in range(first, end):
                    share = done + _share_to(boundary, piece, at_x, at_y, dx, dy)
                    if share <= least and (pieces[piece, IS_GAP] > 0 or not only_gaps):
                        least, nearest = share, piece
        done += max(room, boundary.bin_size / 2) * per_length
    if nearest < 0:
        return NO_HIT, 0.0, 0.0
    half_x, half_y = pieces[nearest, HALF_X], pieces[nearest, HALF_Y]
    half = math.hypot(half_x, half_y)
    return least, -half_y / half, half_x / half


@inline
def first_hit(
    boundary: Boundary, x: float, y: float, dx: float, dy: float, only_open: bool
) -> tuple[float, float, float]:
    """Return the share of a straight move at which it leaves the fluid, and the inward normal.

    `only_open` passes over the walls, and leaves the edges and the gaps.
    """
    hit = _first_edge(boundary, x, y, dx, dy) if boundary.bounded else (NO_HIT, 0.0, 0.0)
    if (only_open and not boundary.has_gaps) or room_at(boundary, x, y) > abs(dx) + abs(dy):
        return hit
    other = _first_piece(boundary, x, y, dx, dy, only_open)
    return other if other[0] < hit[0] else hit


@inline
def standoff(boundary: Boundary) -> float:
    return _STANDOFF * boundary.bin_size


@inline
def _from_piece(boundary: Boundary, piece: int, x: float, y: float) -> tuple[float, float, float]:
    """Return the vector from a piece to a point, and the point's height above the piece's line."""
    half_x, half_y = boundary.pieces[piece, HALF_X], boundary.pieces[piece, HALF_Y]
    (px, py), squared = _from_middle(boundary, piece, x, y), half_x * half_x + half_y * half_y
    along = min(max((px * half_x + py * half_y) / squared, -1.0), 1.0)
    height = (half_x * py - half_y * px) / math.sqrt(squared)
    return px - along * half_x, py - along * half_y, height


@inline
def _nearest_in_ring(
    boundary: Boundary, x: float, y: float, ring: int, least: float, nearest: int
) -> tuple[float, int]:
    """Improve on the least squared distance, and its piece, in a square ring of bins."""
    row, column = _bin(boundary, x, y)
    for j in range(-ring, ring + 1):
        for i in range(-ring, ring + 1, 1 if abs(j) == ring else 2 * ring):
            first, end = _pieces_in(boundary, row + j, column + i)
            for piece in range(first, end):
                away_x, away_y, height = _from_piece(boundary, piece, x, y)
                square = away_x * away_x + away_y * away_y - _TIE * height * height
                if square < least:
                    least, nearest = square, piece
    return least, nearest


@kernel
def nearest_piece(
    boundary: Boundary, x: float, y: float, reach: float
) -> tuple[float, float, float]:
    """Return the signed distance to the nearest piece, and the vector from there to the point.

    The distance is positive in the fluid. Beyond `reach` it may be any that is beyond `reach`.
    """
    room = room_at(boundary, x, y)
    if abs(room) > reach or room == math.inf:
        return room, 0.0, 0.0
    least, nearest = math.inf, -1
    for ring in range(max(boundary.room.shape) + 1):
        least, nearest = _nearest_in_ring(boundary, x, y, ring, least, nearest)
        seen = (ring - 0.5) * boundary.bin_size  # all the pieces within this distance
        if seen >= math.sqrt(least):
            break
        if room != 0 and seen > reach:
            return math.copysign(seen, room), 0.0, 0.0
    away_x, away_y, height = _from_piece(boundary, nearest, x, y)
    return math.copysign(math.hypot(away_x, away_y), height), away_x, away_y


@inline
def _folded(position: float, first: float, size: float) -> float:
    return float(first + size - abs((position - first) % (2 * size) - size))


@inline
def beyond_edges(boundary: Boundary, x: float, y: float) -> float:
    """Return how far a point lies outside the box of a bounded flow; negative inside it."""
    if not boundary.bounded:
        return -math.inf
    x, y = x - boundary.x0, y - boundary.y0
    return max(-x, x - boundary.width, -y, y - boundary.height)


@kernel
def mirrored(boundary: Boundary, x: float, y: float, reach: float) -> tuple[float, float]:
    """Return a point itself if it is in the fluid, and else its mirror image there.

    It is NaN if the point lies farther than `reach` from the fluid.
    """
    if beyond_edges(boundary, x, y) > reach:
        return math.nan, math.nan
    for mirrors in range(_MOST_MIRRORS + 1):
        if beyond_edges(boundary, x, y) > 0:
            x = _folded(x, boundary.x0, boundary.width)
            y = _folded(y, boundary.y0, boundary.height)
        if room_at(boundary, x, y) > 0:
            break
        distance, away_x, away_y = nearest_piece(boundary, x, y, reach)
        if distance >= 0:
            break
        if distance < -reach:
            return math.nan, math.nan
        # In a gap that is too narrow for its image, a point ends on the wall.
        factor = 2.0 if mirrors < _MOST_MIRRORS else 1 - standoff(boundary) / distance
        x, y = x - factor * away_x, y - factor * away_y
    return x, y
