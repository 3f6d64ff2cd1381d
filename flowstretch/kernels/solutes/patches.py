"""A field on those square patches of an even grid that hold solute, and its values between nodes.

Kernels that start with `rows` and `spare` work on some of the patches, for a `ThreadPool`.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, ROW, filled, floor, load, load_quad, load_row, store
from flowstretch.kernels.random import scrambled

SIDE = LANES  # nodes along a patch, so that a row of them is one pack
RIM = 4  # nodes from the neighbors, around a padded patch
PADDED = SIDE + 2 * RIM
ABSENT = -1
SPARE = 4096  # numbers of room that a thread needs

# Lagrange's weights for eight nodes are products of the offsets from the other seven, times these.
_FACTORS = tuple(1 / math.prod(k - other for other in range(ROW) if other != k) for k in range(ROW))
_FIRST = RIM - ROW // 2 + 1  # of the eight, in a padded patch, for a point after its first node


class Grid(NamedTuple):
    """Node (a, b) of patch (i, j) lies at x0 + (SIDE·i + a + ½)·dx, and likewise along y."""

    x0: float
    y0: float
    dx: float
    dy: float
    columns: int = 0  # of patches in a periodic box, and else 0
    rows: int = 0


class Index(NamedTuple):
    """Finds a patch by its place."""

    grid: Grid
    places: Array  # (patch, i or j)
    slots: Array  # a hash table of the patches, whose size is a power of two


@inline
def _slot(index: Index, i: int, j: int) -> int:
    """Return the slot that holds this place, or the empty one that would."""
    if index.grid.columns:
        i, j = i % index.grid.columns, j % index.grid.rows
    mask = len(index.slots) - 1
    slot = np.int64(scrambled(np.uint64((i << 32) + j))) & mask
    while index.slots[slot] != ABSENT:
        if index.places[index.slots[slot], 0] == i and index.places[index.slots[slot], 1] == j:
            break
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def fill_slots(index: Index) -> None:
    for patch in range(len(index.places)):
        index.slots[_slot(index, index.places[patch, 0], index.places[patch, 1])] = patch


@kernel
def find(index: Index, places: Array, found: Array) -> None:
    for each in range(len(places)):
        found[each] = index.slots[_slot(index, places[each, 0], places[each, 1])]


@inline
def gather(values: Array, neighbors: Array, padded: Array, first: int) -> None:
    """Write a patch and its rim into a flat array. `neighbors` are the 3 × 3 patches around it."""
    zero = load_quad(values, (0, 0, 0)) * 0.0
    for row in range(PADDED):
        band, own = divmod(row + SIDE - RIM, SIDE)
        left, middle, right = neighbors[band, 0], neighbors[band, 1], neighbors[band, 2]
        at = first + row * PADDED
        store(padded, at, zero if left == ABSENT else load_quad(values, (left, own, SIDE - RIM)))
        store(padded, at + RIM, filled(0.0) if middle == ABSENT else load(values, (middle, own)))
        store(padded, at + RIM + SIDE, zero if right == ABSENT else load_quad(values, (right, own)))


@kernel
def pad(rows: Array, spare: Array, values: Array, neighbors: Array, padded: Array) -> None:
    for patch in rows:
        gather(values, neighbors[patch], padded[patch], 0)


@inline
def _write_weights(position: Array, spare: Array, first: int) -> None:
    """From a pack of positions in nodes, write the node before each, and then eight weights."""
    node = floor(position)
    offset, product = position - node + (ROW // 2 - 1), filled(1.0)
    store(spare, first, node)
    for k in range(ROW):
        store(spare, first + (k + 1) * LANES, _FACTORS[k] * product)
        product *= offset - k
    product = filled(1.0)
    for k in range(ROW - 1, -1, -1):
        store(spare, first + (k + 1) * LANES, load(spare, first + (k + 1) * LANES) * product)
        product *= offset - k


@kernel
def interpolate(
    rows: Array, spare: Array, index: Index, padded: Array, points: Array, result: Array
) -> None:
    """Evaluate at `points`, on (row, x or y, point). It is 0 off the patches, and at NaN."""
    grid, along_y, sums = index.grid, (ROW + 1) * LANES, 2 * (ROW + 1) * LANES
    i, j, patch = 0, 0, index.slots[_slot(index, 0, 0)]
    for row in rows:
        for first in range(0, points.shape[2], LANES):
            x, y = load(points, (row, 0, first)), load(points, (row, 1, first))
            _write_weights((x - grid.x0) * (1 / grid.dx) - 0.5, spare, 0)
            _write_weights((y - grid.y0) * (1 / grid.dy) - 0.5, spare, along_y)
            for lane in range(LANES):
                value = 0.0
                if abs(spare[lane]) + abs(spare[along_y + lane]) < 2.0**34:
                    new_i, a = divmod(int(spare[lane]), SIDE)
                    new_j, b = divmod(int(spare[along_y + lane]), SIDE)
                    if new_i != i or new_j != j:
                        i, j, patch = new_i, new_j, index.slots[_slot(index, new_i, new_j)]
                    if patch != ABSENT:
                        corner = (b + _FIRST) * PADDED + a + _FIRST
                        total = load_row(padded, (patch, corner)) * spare[along_y + LANES + lane]
                        for k in range(1, ROW):
                            weight = spare[along_y + (k + 1) * LANES + lane]
                            total += load_row(padded, (patch, corner + k * PADDED)) * weight
                        store(spare, sums, total)
                        for k in range(ROW):
                            value += spare[sums + k] * spare[(k + 1) * LANES + lane]
                result[row, first + lane] = value


@kernel
def survey(
    rows: Array, spare: Array, values: Array, floor_value: float, extents: Array, tops: Array
) -> None:
    """Find where each patch's values are above a floor, and the highest node in each quarter.

    `extents` are the least and the greatest a, and then b. `tops` are ABSENT below the floor.
    """
    for patch in rows:
        left, right, low, high = SIDE, -1, SIDE, -1
        for quarter in range(4):
            highest, tops[patch, quarter] = floor_value, ABSENT
            for b in range(quarter // 2 * SIDE // 2, (quarter // 2 + 1) * SIDE // 2):
                for a in range(quarter % 2 * SIDE // 2, (quarter % 2 + 1) * SIDE // 2):
                    value = values[patch, b, a]
                    if value > floor_value:
                        left, right, low, high = (
                            min(left, a),
                            max(right, a),
                            min(low, b),
                            max(high, b),
                        )
                        if value > highest:
                            highest, tops[patch, quarter] = value, b * SIDE + a
        extents[patch, 0], extents[patch, 1] = left, right
        extents[patch, 2], extents[patch, 3] = low, high


@kernel
def add_norms(rows: Array, spare: Array, padded: Array, weights: Array, sums: Array) -> None:
    """Write each patch's weighted sums of c, c², and the squared first and fourth differences."""
    for patch in rows:
        mass = square = first = fourth = filled(0.0)
        for b in range(SIDE):
            at, weight = (b + RIM) * PADDED + RIM, load(weights, (patch, b))
            here = load(padded, (patch, at))
            mass, square = mass + weight * here, square + weight * here * here
            for step in (1, PADDED):
                ahead, behind = load(padded, (patch, at + step)), load(padded, (patch, at - step))
                far = load(padded, (patch, at + 2 * step)) + load(padded, (patch, at - 2 * step))
                difference = far - 4.0 * (ahead + behind) + 6.0 * here
                first += weight * (ahead - here) * (ahead - here)
                fourth += weight * difference * difference
        for part, total in enumerate((mass, square, first, fourth)):
            store(spare, 0, total)
            sums[patch, part] = 0.0
            for lane in range(LANES):
                sums[patch, part] += spare[lane]
