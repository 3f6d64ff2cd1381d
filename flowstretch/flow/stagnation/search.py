"""Finds the zeros of the velocity, in square tiles of cells.

A cell is ruled out when the velocity at its center is too large for the gradient to bring it to
zero within the cell. The others are quartered a few times, and Newton's method starts from all
that remain. Two zeros can be far closer than that, but only along the direction in which the
velocity changes least, so each such zero sends out more starts along it.

Lengths here are in cells, so that long, thin cells need no special care.
"""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import run_chunks
from flowstretch.flow.flow import Flow
from flowstretch.flow.kinematics import continued, unmasked
from flowstretch.flow.region import Region
from flowstretch.flow.stagnation.in_cells import zeros_in_cells
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY
from flowstretch.kernels.jets import jets_at, jets_per_slice

SIDE = 32  # cells along a tile
_BYTES_PER_TILE = 2000  # allows for a dozen stagnation points in each

_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
_STEPS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
_QUARTERINGS = 3
_NEWTON_STEPS = 60  # toward a double zero, each step only halves the distance
_PARTNER_STARTS = np.outer([-1, 1], 4.0 ** -np.arange(1, 9)).ravel()
_SAME_POINT = 1e-6  # zeros that are nearer than this count as one
_SAME_FLAT_POINT = 0.05  # rounding places a flat zero far less well
# With less curvature than this along its valley, relative to that across it, a zero cannot be told
# from a line of zero speed: a spline's second derivatives are no more accurate.
_FLAT = 1e-6
_AT_REST = 1e-10  # of the rms speed
_SLOW = 0.3  # of the rms speed: a minimum below this delays lines noticeably

_known_zeros: WeakKeyDictionary[Flow, Array] = WeakKeyDictionary()  # of cell-wise flows


class Tiling:
    """A flow's tiles, indexed by (column, row). They go on through a periodic box's images."""

    def __init__(self, flow: Flow) -> None:
        self.cell = np.array(flow.domain.cell)
        self.origin = np.array(flow.domain.region.corner)
        self.size = SIDE * self.cell
        # A textbook flow is at rest only at its origin, and a bounded one ends at its edges.
        endless = flow.domain.has_eddies and not flow.domain.bounded
        self._count = None if endless else np.ceil(flow.domain.region.size / self.size - 1e-9)

    def _existing(self, tiles: Array) -> Array:
        if self._count is None:
            return tiles
        return tiles[((tiles >= 0) & (tiles < self._count)).all(axis=1)]

    def covering(self, region: Region, margin: float = 0.0) -> Array:
        """The tiles of the smallest upright rectangle that holds a region and its margin."""
        corners = region.corners
        first = np.floor((corners.min(axis=0) - margin - self.origin) / self.size)
        last = np.maximum(
            first + 1, np.ceil((corners.max(axis=0) + margin - self.origin) / self.size)
        )
        if self._count is not None:
            first, last = np.clip([first, last], 0, self._count)
        count = float(np.prod(last - first))
        request = f"searching {count * SIDE**2:,.0f} cells for stagnation points"
        require_memory(_BYTES_PER_TILE * count, request, "give smaller `bounds`")
        columns, rows = np.meshgrid(*map(np.arange, first, last))
        return np.column_stack([columns.ravel(), rows.ravel()]).astype(int)

    def around(self, points: Array) -> Array:
        """The tiles that come within a quarter of their side of any of the points."""
        quarters = np.floor(4 * (points - self.origin) / self.size)
        visited = np.unique(quarters @ [1, 1j])
        near = visited[:, None] + np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])
        tiles = np.unique(near.real // 4 + 1j * (near.imag // 4))
        return self._existing(np.column_stack([tiles.real, tiles.imag])).astype(int)


class Found(NamedTuple):
    """Positions, each with shape (n, 2)."""

    saddles: Array
    centers: Array
    slow_spots: Array  # the cells in which the speed has a low minimum, be it zero or not


class _LocalShape(NamedTuple):
    """The slope and curvature of ψ along the principal axes of its curvature, soft axis first."""

    axes: Array  # (point, axis, xy)
    slope: Array  # (point, axis)
    curvature: Array

    @classmethod
    def of(cls, jets: Array) -> "_LocalShape":
        mean, difference = (jets[PSI_XX] + jets[PSI_YY]) / 2, (jets[PSI_XX] - jets[PSI_YY]) / 2
        sign = np.where(mean < 0, -1, 1)
        spread = sign * np.hypot(difference, jets[PSI_XY])
        stiff = np.exp(0.5j * np.arctan2(sign * jets[PSI_XY], sign * difference))
        turned = np.column_stack([1j * stiff, stiff])
        axes = np.stack([turned.real, turned.imag], axis=-1)
        slope = turned.real * jets[PSI_X, :, None] + turned.imag * jets[PSI_Y, :, None]
        return cls(axes, slope, np.column_stack([mean - spread, mean + spread]))

    @property
    def is_flat(self) -> Array:
        return np.abs(self.curvature[:, 0]) <= _FLAT * np.abs(self.curvature[:, 1])


def _hessian_norm(hessian: Array) -> Array:
    """The norm of (ψ_xx, ψ_xy, ψ_yy), given on the first axis."""
    return np.sqrt(hessian[0] ** 2 + 2 * hessian[1] ** 2 + hessian[2] ** 2)


class _Search:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.tiling = flow, Tiling(flow)
        self.field = unmasked(flow.field)  # Newton's method may step outside, and come back
        dx, dy = self.tiling.cell
        self.per_cell = np.array([1, dx, dy, dx * dx, dx * dy, dy * dy])
        self.noise = _AT_REST * flow.scales.speed * min(dx, dy)

    def positions(self, points: Array) -> Array:
        return self.tiling.origin + self.tiling.cell * points

    def jets(self, points: Array) -> Array:
        x, y = np.moveaxis(self.positions(points), -1, 0)
        return (jets_at(self.field, x, y).T * self.per_cell).T

    def shape(self, points: Array) -> _LocalShape:
        return _LocalShape.of(self.jets(points))

    def scan(self, tiles: Array) -> tuple[Array, Array, Array]:
        """The cells that may hold a zero, how much the gradient changes in each, and slow spots."""
        rim = np.arange(-1, SIDE + 1) + 0.5
        centers = SIDE * tiles[:, None, None] + np.stack(np.meshgrid(rim, rim), axis=-1)
        jets = self.jets(centers)
        inner, hessian = np.s_[:, 1:-1, 1:-1], jets[PSI_XX:]

        # A zero is at most 0.71 cells from a center, so this leaves a factor of two to spare.
        steepest = np.fmax.reduce(_hessian_norm(hessian), axis=(1, 2), keepdims=True)
        slow = (jets[PSI_X] ** 2 + jets[PSI_Y] ** 2)[inner] <= (1.5 * steepest) ** 2
        tile, row, column = (np.argwhere(slow) + np.array([0, 1, 1])).T
        own = jets[:, tile, row, column]
        beside = hessian[:, tile, row + _STEPS[:, :1], column + _STEPS[:, 1:]]
        change = _hessian_norm(beside - own[PSI_XX:, None]).max(axis=0)
        cells = centers[tile, row, column]
        possible = self.may_hold_zero(_LocalShape.of(own), change, 1.0)
        possible[possible] = self.near_fluid(cells[possible])

        dx, dy = self.tiling.cell
        squared_speed = (jets[PSI_X] / dx) ** 2 + (jets[PSI_Y] / dy) ** 2
        lowest = squared_speed[inner] < (_SLOW * self.flow.scales.speed) ** 2
        for down, across in np.ndindex(3, 3):
            shifted = squared_speed[:, down : down + SIDE, across : across + SIDE]
            lowest &= squared_speed[inner] <= shifted
        return cells[possible], change[possible], centers[inner][lowest]

    def near_fluid(self, points: Array) -> Array:
        """Return a mask of the points at which a zero may belong to the fluid.

        A masked wall may lie up to a cell off. Along an exact one, all zeros are the wall's own.
        """
        walls = self.flow.domain.walls
        return walls.clearance(*self.positions(points).T) > (0.5 if walls.is_exact else -1)

    def may_hold_zero(self, shape: _LocalShape, change: Array, side: float) -> Array:
        """Return a mask of the squares of this side in which the velocity may vanish.

        `change` is how much the gradient changes over the cell that holds each square.
        """
        # Taylor's remainder is about half of the change times the distance. Allow twice that.
        reach = (np.abs(shape.curvature) + side * change[:, None]) * side / np.sqrt(2)
        return (np.abs(shape.slope) <= 1.01 * reach).all(axis=1) & (reach[:, 1] > self.noise)

    def zeros_from(self, starts: Array) -> Array:
        """Where Newton's method ends, for the starts from which it reaches a zero nearby."""
        points, moving = starts.copy(), np.arange(len(starts))
        for _ in range(_NEWTON_STEPS):
            shape = self.shape(points[moving])
            with np.errstate(divide="ignore", invalid="ignore"):
                steps = np.clip(np.nan_to_num(-shape.slope / shape.curvature), -0.25, 0.25)
            steps[shape.is_flat, 0] = 0
            points[moving] += np.einsum("pa,pax->px", steps, shape.axes)
            near = np.abs(points[moving] - starts[moving]).max(axis=1) < 1
            if not (moving := moving[near & (np.abs(steps).max(axis=1) > 1e-10)]).size:
                break
        return points[np.hypot(*self.shape(points).slope.T) <= self.noise]

    def with_partners(self, zeros: Array) -> Array:
        """Add the zeros that lie too near to these for the quartering to have told them apart."""
        for _ in range(2):  # the second round finds the middle one of three
            shape = self.shape(zeros)
            crowded = ~shape.is_flat & ~self.is_alone(zeros, shape)
            if not crowded.any():
                break
            starts = zeros[crowded, None] + _PARTNER_STARTS[:, None] * shape.axes[crowded, :1]
            zeros = np.concatenate([zeros, self.zeros_from(starts.reshape(-1, 2))])
            zeros = zeros[distinct(zeros, _SAME_POINT)]
        return zeros

    def is_alone(self, zeros: Array, shape: _LocalShape) -> Array:
        """Whether the gradient changes too little within a quarter cell to make another zero."""
        jets = self.jets(zeros[:, None] + np.vstack([[0, 0], _CORNERS]) / 4)[PSI_XX:]
        return _hessian_norm(jets[:, :, 1:] - jets[:, :, :1]).max(axis=1) < np.abs(
            shape.curvature[:, 0]
        )

    def valley_curvature(self, zeros: Array) -> Array:
        """The soft curvature of flat zeros, from ψ on both sides; 0 unless they are isolated."""
        shape, rises = self.shape(zeros), []
        for side in (-0.25, 0.25):
            floor = zeros + side * shape.axes[:, 0]
            for _ in range(3):
                there = self.shape(floor)
                with np.errstate(divide="ignore", invalid="ignore"):
                    floor -= there.slope[:, 1:] / there.curvature[:, 1:] * there.axes[:, 1]
            rises.append(2 * (self.jets(floor)[PSI] - self.jets(zeros)[PSI]) / side**2)
        least, stiff = np.abs(rises).min(axis=0), np.abs(shape.curvature[:, 1])
        isolated = (rises[0] * rises[1] > 0) & (least > _FLAT * stiff + self.noise)
        return np.where(isolated & distinct(zeros, _SAME_FLAT_POINT), rises[0], 0)

    def classified(self, zeros: Array) -> tuple[Array, Array]:
        """The saddles and the centers."""
        shape = self.shape(zeros)
        flat, (soft, stiff) = shape.is_flat, shape.curvature.T.copy()
        if flat.any():
            soft[flat] = self.valley_curvature(zeros[flat])
        return zeros[np.sign(soft) * stiff < 0], zeros[np.sign(soft) * stiff > 0]

    def run(self, tiles: Array) -> Found:
        cells, change, slow_spots = self.scan(tiles)
        # Along a line of zero speed, quartering would rule out nothing.
        flat = self.shape(cells).is_flat
        whole, cells, change = cells[flat], cells[~flat], change[~flat]
        for side in 0.5 ** np.arange(1, _QUARTERINGS + 1):
            cells, change = (cells[:, None] + side / 2 * _CORNERS).reshape(-1, 2), change.repeat(4)
            possible = self.may_hold_zero(self.shape(cells), change, side)
            cells, change = cells[possible], change[possible]
        zeros = self.zeros_from(np.concatenate([cells, whole]))
        zeros = self.with_partners(zeros[distinct(zeros, _SAME_POINT)])
        # Deep in a dead end, the flow is weaker than the error of ψ.
        zeros = zeros[_hessian_norm(self.jets(zeros)[PSI_XX:]) >= self.flow.domain.walls.leak]
        return Found(*self.classified(zeros), slow_spots)


def distinct(points: Array, radius: float) -> Array:
    """A mask that keeps the first of any points that lie within `radius` of each other."""
    kept = np.ones(len(points), dtype=bool)
    kept[KDTree(points).query_pairs(radius, output_type="ndarray")[:, 1]] = False
    return kept


def zeros_in_the_box(flow: Flow) -> Array:
    """Return the zeros of a cell-wise flow, each once."""
    if flow not in _known_zeros:
        zeros, box, cell = zeros_in_cells(flow.field), flow.domain.region, Tiling(flow).cell
        if flow.periodic:  # a zero on the box's edge counts on the lower side only
            corner = box.corner - _SAME_POINT * cell
            zeros = corner + (zeros - corner) % box.size
        _known_zeros[flow] = zeros[distinct(zeros / cell, _SAME_POINT)]
    return _known_zeros[flow]


def _among_cells(flow: Flow, tiles: Array) -> Found:
    tiling, box, zeros = Tiling(flow), flow.domain.region, zeros_in_the_box(flow)
    if flow.periodic and len(tiles):
        low, high = tiles.min(axis=0) * tiling.size, (tiles.max(axis=0) + 1) * tiling.size
        wanted = Region(tuple(tiling.origin + low), tuple(high - low))
        zeros = (zeros + box.images_around(wanted)[:, None]).reshape(-1, 2)
    places = zeros - tiling.origin + _SAME_POINT * tiling.cell
    if flow.domain.bounded:
        places = np.clip(places, 0, box.size - tiling.cell / 2)
    zeros = zeros[np.isin(places // tiling.size @ [1, 1j], tiles @ [1, 1j])]
    is_saddle = continued(flow.field, zeros).saddle_rate > 0
    return Found(zeros[is_saddle], zeros[~is_saddle], zeros)


def search(flow: Flow, tiles: Array) -> Found:
    """Find the zeros and slow spots in these tiles, and some that lie just beyond them.

    That includes up to a cell inside a solid, since a wall is placed no better.
    """
    if flow.domain.is_cellwise:
        return _among_cells(flow, tiles)
    searcher = _Search(flow)
    parts = {-1: Found(*np.empty((3, 0, 2)))}

    def work(chunk: slice) -> Iterator[None]:
        parts[chunk.start] = searcher.run(tiles[chunk])
        yield

    size = int(np.clip(5 * jets_per_slice(flow.field) // SIDE**2, 1, 64))
    run_chunks(work, len(tiles), smallest=size, largest=size, label="finding stagnation points")
    kinds, rounding = [], _SAME_POINT * searcher.tiling.cell.min()
    for pieces in zip(*(parts[first] for first in sorted(parts)), strict=True):
        points = np.concatenate(pieces)
        points = points[searcher.near_fluid(points)]
        points = searcher.positions(points[distinct(points, _SAME_POINT)])
        kinds.append(
            points[flow.domain.region.contains(points, rounding)] if flow.domain.bounded else points
        )
    return Found(*kinds)
