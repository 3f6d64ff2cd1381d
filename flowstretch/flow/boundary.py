"""Sorts a flow's walls and gaps into bins, in which compiled code can find them."""

import math

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array, numbered_within
from flowstretch.flow.domain import Domain
from flowstretch.kernels.solutes.boundary import Boundary

_MOST_BINS = 4e6
_FEWEST_BINS = 8  # along a side, so that a piece has one nearest image in a periodic box
_LONGEST_ROOM = 32  # in bins; more would save nothing, and cost a wide rim of periodic images


def _no_longer_than(ends: Array, is_gap: Array, length: float) -> tuple[Array, Array, Array]:
    """Cut pieces into equal parts, and return their middles, their halves and `is_gap`."""
    spans = ends[1] - ends[0]
    counts = np.ceil(np.abs(spans) / length - 1e-9).astype(int)
    piece, part = numbered_within(counts)
    halves = spans[piece] / counts[piece] / 2
    return ends[0, piece] + (2 * part + 1) * halves, halves, is_gap[piece]


def _room(is_occupied: Array, sides: Array, periodic: bool) -> Array:
    """Return for each bin a distance from all of its points to any piece that is not too long."""
    rim = _LONGEST_ROOM if periodic else 0
    between = ndimage.distance_transform_edt(~np.pad(is_occupied, rim, "wrap"), sides[::-1])
    between = between[rim : rim + len(is_occupied), rim : rim + is_occupied.shape[1]]
    between = np.minimum(between, _LONGEST_ROOM * sides.min())
    return np.asarray(np.maximum(between - math.hypot(*sides) - sides.min() / 2, 0))


def boundary_of(domain: Domain) -> Boundary:
    corner, size = np.array(domain.region.corner, float), np.array(domain.region.size, float)
    periodic, (ends, is_gap) = domain.period is not None, domain.walls.pieces()
    side = max(min(domain.cell), math.sqrt(size.prod() / _MOST_BINS))
    counts = np.maximum(size // side, _FEWEST_BINS).astype(int)
    sides, pieces = size / counts, np.empty((0, 5))
    firsts, room = np.zeros(2, np.int64), np.zeros((1, 1))
    if ends.size:
        middles, halves, is_gap = _no_longer_than(ends, is_gap, sides.min())
        places = (np.column_stack([middles.real, middles.imag]) - corner) / sides
        cells = np.floor(places).astype(int)
        columns, rows = (cells % counts if periodic else np.clip(cells, 0, counts - 1)).T
        order = np.argsort(bins := rows * counts[0] + columns, kind="stable")
        pieces = np.column_stack([middles.real, middles.imag, halves.real, halves.imag, is_gap])
        pieces, occupancy = pieces[order], np.bincount(bins, minlength=counts.prod())
        firsts = np.append(0, np.cumsum(occupancy))
        room = _room(occupancy.reshape(counts[::-1]) > 0, sides, periodic)
        rows, columns = np.nonzero(room)
        x, y = (corner + (np.column_stack([columns, rows]) + 0.5) * sides).T
        room[rows, columns] *= np.where(domain.walls.in_fluid(x, y), 1, -1)
    x0, y0, width, height = map(float, (*corner, *size))
    return Boundary(
        x0, y0, width, height, domain.bounded, periodic, float(sides.min()),
        pieces, firsts, room, bool(is_gap.any()),
    )  # fmt: skip
