"""Where a flow of cells comes to rest, and how its bows are kept from adding such places.

The flow does not rest in a patch over which ψ is monotonic along one heading. Each cell is cut into
tiles, and a patch is any 2 × 2 of them, so the patches also cover the faces and corners, where the
velocity is a blend. Whole cells as tiles would be too strict: they would cut the bows wherever the
flow turns at a corner, and take up to a third off the elongation in a rough map.
"""

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.cubics import Bows
from flowstretch.kernels.grids.headings import ANY_HEADING, SCRATCH, find_headings

_TILES = 4  # along a cell
_SHARES = np.array([0, 0.3, 0.55, 0.7, 0.8, 0.88, 0.95, 1])  # of a bow; most need only a small cut
_ALIKE = 1.1  # cells whose fluxes differ by less give way together, so rounding picks none
_NO_FLOW = 1e-9  # of a cell's flux; a face that has less is a wall


def near_stagnation(rise_x: Array, rise_y: Array) -> Array:
    """Mark the cells around the saddles and centers that the rises of ψ themselves show."""
    outward = rise_x[1:-1, 1:], rise_y[1:, 1:-1], -rise_x[1:-1, :-1], -rise_y[:-1, 1:-1]
    east, north, west, south = np.sign(outward)
    at_corners = np.pad(
        (east * west >= 0) & (north * south >= 0) & (east + west != 0) & (north + south != 0), 1
    )
    marks = (rise_x[1:] * rise_x[:-1] < 0) & (rise_y[:, 1:] * rise_y[:, :-1] < 0)
    marks |= at_corners[1:, 1:] | at_corners[1:, :-1] | at_corners[:-1, 1:] | at_corners[:-1, :-1]
    return np.asarray(ndimage.maximum_filter(marks, 3))


def may_rest(rise_x: Array, rise_y: Array) -> Array:
    """Mark the cells that may hold a stagnation point, which may also lie on a wall of theirs."""
    pairs = (rise_x[1:], rise_x[:-1]), (rise_y[:, 1:], rise_y[:, :-1])
    flux = np.abs(pairs).max(axis=(0, 1))
    turns = [first * last <= _NO_FLOW * flux**2 for first, last in pairs]
    return np.asarray((turns[0] & turns[1]) | near_stagnation(rise_x, rise_y))


def _to_tiles(tiles: int) -> Array:
    """Return the matrices from a cubic's Bernstein coefficients to those on each of its tiles."""
    at, power = np.linspace(0, 1, 4)[:, None], np.arange(4)

    def basis(places: Array) -> Array:
        return np.asarray([1, 3, 3, 1] * places**power * (1 - places) ** (3 - power))

    parts = [np.linalg.solve(basis(at), basis((tile + at) / tiles)) for tile in range(tiles)]
    return np.round(parts, 12)  # a slope that is zero along a wall has to stay so


def _update_headings(
    headings: Array, bows: Bows, rises: tuple[Array, Array], cells: Array, tiles: int
) -> None:
    """Find the headings along which ψ is monotonic, on each tile of the marked cells."""
    flat = np.flatnonzero(cells)
    found = np.empty((len(flat), tiles, tiles), dtype=np.uint8)
    find_headings(flat, (*bows,), rises, _to_tiles(tiles), np.empty(SCRATCH), found)
    headings.swapaxes(1, 2)[cells] = found.repeat(_TILES // tiles, 1).repeat(_TILES // tiles, 2)


def _doubtful_patches(headings: Array) -> Array:
    """Return the cells of each patch without a common heading, as flat indices on (4, patch)."""
    rows, _, columns, _ = headings.shape
    tiles = headings.reshape(rows * _TILES, columns * _TILES)
    pairs = tiles[1:] & tiles[:-1]
    row, column = np.divmod(np.flatnonzero(pairs[:, 1:] & pairs[:, :-1] == 0), pairs.shape[1] - 1)
    down, across = np.indices((2, 2)).reshape(2, 4, 1)
    return np.asarray((row + down) // _TILES * columns + (column + across) // _TILES)


def _on_edges(of_cells: Array, axis: int) -> Array:
    """Return the lesser value of the cells on both sides of each edge across `axis`."""
    padded = np.pad(of_cells, np.outer(np.arange(2) == axis, [1, 1]), "edge").swapaxes(0, axis)
    return np.minimum(padded[1:], padded[:-1]).swapaxes(0, axis)


def limited(bows: Bows, rise_x: Array, rise_y: Array, moving: Array) -> Bows:
    """Cut the bows back until the flow comes to rest in none of the `moving` cells.

    In each patch the slowest cells give way first, since the others' bows carry more of the flow.
    A patch that is still in doubt without any bows is as in Pollock's field.
    """
    # One layout, so that one compiled kernel serves.
    kept = bows = Bows(*map(np.ascontiguousarray, bows))
    rises = np.ascontiguousarray(rise_x), np.ascontiguousarray(rise_y)
    steps_left = np.full(moving.shape, len(_SHARES) - 1)
    flux = np.abs([rise_x[1:], rise_x[:-1], rise_y[:, 1:], rise_y[:, :-1]]).sum(axis=0)
    headings = np.full((len(moving), _TILES, moving.shape[1], _TILES), ANY_HEADING, np.uint8)
    _update_headings(headings, bows, rises, moving, _TILES // 2)  # quick, and clears most cells
    changed = np.zeros(moving.shape, dtype=bool)
    changed.flat[_doubtful_patches(headings)] = True
    while True:
        _update_headings(headings, kept, rises, changed & moving, _TILES)
        cells = _doubtful_patches(headings)
        can_yield = moving.flat[cells] & (steps_left.flat[cells] > 0)
        slowest = flux.flat[cells].min(axis=0, where=can_yield, initial=np.inf)
        offends = np.zeros(moving.shape, dtype=bool)
        offends.flat[cells[can_yield & (flux.flat[cells] <= _ALIKE * slowest)]] = True
        if not offends.any():
            return kept
        steps_left -= offends
        share = _SHARES[steps_left]
        factors = _on_edges(share, 0), _on_edges(share, 1), share
        kept = Bows(*(each * factor for each, factor in zip(bows, factors, strict=True)))
        changed = ndimage.binary_dilation(offends)
