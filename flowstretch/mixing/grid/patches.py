"""A concentration on the patches of a grid that hold solute."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.domain import Domain
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.solutes import patches as kernels
from flowstretch.kernels.solutes.patches import ABSENT, PADDED, SIDE, SPARE, Grid, Index

NODES = SIDE * SIDE  # of a patch
AROUND = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1]), axis=-1)  # on (j, i, i or j)
_MOST_FINER = 1.6  # than was asked for, to fit the cells of a medium
_ON_THE_WALL = 0.05  # nodes into a solid, within which the nodes' clearances may misplace a wall


def new_pool() -> ThreadPool:
    return ThreadPool((SPARE, SPARE))


def _fitted(spacing: float, period: float | None, cell: float | None) -> tuple[float, int]:
    """Return the spacing along one axis, and the patches in its period if it has one."""
    count = 0 if period is None else math.ceil(period / (SIDE * spacing) - 1e-9)
    plain = spacing if period is None else period / (SIDE * count)
    if cell is None:
        return plain, count
    # A jump at a face is met best halfway between nodes, so a cell holds a whole number of them.
    unit = 1 if period is None else SIDE // math.gcd(cells := round(period / cell), SIDE)
    nodes = unit * math.ceil(cell / (unit * spacing) - 1e-9)
    if cell / nodes < spacing / _MOST_FINER:
        return plain, count
    return cell / nodes, 0 if period is None else nodes * cells // SIDE


def grid_with(spacing: float, domain: Domain) -> Grid:
    """Return a grid with this spacing, or the next finer one that fits the box and its cells."""
    periods = domain.period or (None, None)
    cells = domain.cell_size if domain.is_cellwise else (None, None)
    (dx, columns), (dy, rows) = map(partial(_fitted, spacing), periods, cells)
    x0, y0 = map(float, domain.region.corner)
    return Grid(x0, y0, float(dx), float(dy), columns, rows)


def distinct(grid: Grid, places: Array) -> Array:
    """Return each place once, in the periodic box if there is one."""
    i, j = (
        places.reshape(-1, 2) % (grid.columns, grid.rows) if grid.columns else places.reshape(-1, 2)
    ).T
    keys = np.unique((j << 32) + (i + 2**31))
    return np.column_stack([(keys & (2**32 - 1)) - 2**31, keys >> 32])


def places_of(grid: Grid, x: Array, y: Array) -> Array:
    """Return the place of the patch that holds each of some finite points."""
    shares = np.column_stack([(x - grid.x0) / grid.dx, (y - grid.y0) / grid.dy]) / SIDE
    return np.floor(shares).astype(np.int64)


def positions(grid: Grid, places: Array, nodes: Array) -> Array:
    """Return x and y, on a first axis, of nodes that are numbered row by row in their patches."""
    b, a = np.divmod(nodes, SIDE)
    x = grid.x0 + (SIDE * places[..., 0] + a + 0.5) * grid.dx
    return np.array([x, grid.y0 + (SIDE * places[..., 1] + b + 0.5) * grid.dy])


def index_of(grid: Grid, places: Array) -> Index:
    slots = np.full(1 << (3 * len(places)).bit_length(), ABSENT, np.int64)
    kernels.fill_slots(index := Index(grid, np.ascontiguousarray(places), slots))
    return index


def find(index: Index, places: Array) -> Array:
    """Return the number of the patch at each place, or ABSENT."""
    found = np.empty(places.shape[:-1], np.int64)
    kernels.find(index, np.ascontiguousarray(places).reshape(-1, 2), found.reshape(-1))
    return found


class Layout:
    """Where the patches are, and how much of each node's cell is fluid."""

    def __init__(self, grid: Grid, places: Array, clearance: Array) -> None:
        """`clearance` is each node's distance to the boundary in nodes, up to two."""
        self.grid, self.places, self.clearance = grid, places, clearance
        self.rows = np.arange(len(places))

    @cached_property
    def index(self) -> Index:
        return index_of(self.grid, self.places)

    @cached_property
    def neighbors(self) -> Array:
        return find(self.index, self.places[:, None, None] + AROUND)

    @cached_property
    def areas(self) -> Array:
        """The area of fluid that each node stands for."""
        areas = np.clip(self.clearance + np.float64(0.5), 0, 1)
        areas *= self.grid.dx * self.grid.dy
        return np.asarray(areas)

    def in_fluid(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are not known to lie beyond the boundary."""
        grid, places = self.grid, places_of(self.grid, x, y)
        (inside,) = np.nonzero((patch := find(self.index, places)) != ABSENT)
        s = (x[inside] - grid.x0) / grid.dx - SIDE * places[inside, 0] - 0.5
        t = (y[inside] - grid.y0) / grid.dy - SIDE * places[inside, 1] - 0.5
        a, b = (np.clip(each.astype(int), 0, SIDE - 2) for each in (s, t))
        below, above = (
            (a + 1 - s) * self.clearance[patch[inside], row, a]
            + (s - a) * self.clearance[patch[inside], row, a + 1]
            for row in (b, b + 1)
        )
        result = np.ones(len(x), bool)
        result[inside] = (b + 1 - t) * below + (t - b) * above > -_ON_THE_WALL
        return result


class Norms(NamedTuple):
    mass: float
    square: float  # ∫c² dA
    roughness: float  # the rms fourth difference over the rms first one


@dataclass(frozen=True)
class Patches:
    """A field. Beyond the boundary, its nodes hold the mirror image of what is in the fluid."""

    layout: Layout
    values: Array  # (patch, b, a)
    pool: ThreadPool

    @cached_property
    def _padded(self) -> Array:
        padded, values = (
            np.empty((len(self.values), PADDED * PADDED)),
            np.asarray(self.values, float),
        )
        self.pool.run(kernels.pad, self.layout.rows, NODES, values, self.layout.neighbors, padded)
        return padded

    def at_rows(self, points: Array) -> Array:
        """Interpolate at points on (row, x or y, NODES)."""
        result, rows = np.empty((len(points), NODES)), np.arange(len(points))
        self.pool.run(
            kernels.interpolate, rows, NODES, self.layout.index, self._padded, points, result
        )
        return result

    def at(self, x: Array, y: Array) -> Array:
        """Interpolate at the points of 1D arrays."""
        points = np.pad([x, y], ((0, 0), (0, -len(x) % NODES))).reshape(2, -1, NODES)
        return self.at_rows(np.ascontiguousarray(points.swapaxes(0, 1))).ravel()[: len(x)]

    def concentration(self, x: Array, y: Array) -> Array:
        """The field as a user sees it: within 0 and 1, and 0 beyond the boundary."""
        values = np.clip(self.at(x, y), 0, 1)
        (some,) = values.nonzero()
        values[some] *= self.layout.in_fluid(x[some], y[some])
        return np.asarray(values)

    @cached_property
    def norms(self) -> Norms:
        sums = np.empty((len(self.values), 4))
        self.pool.run(
            kernels.add_norms, self.layout.rows, NODES, self._padded, self.layout.areas, sums
        )
        mass, square, first, fourth = sums.sum(axis=0)
        # What is left of the differences in an even field is rounding.
        return Norms(mass, square, math.sqrt(fourth / (first + 1e-14 * square)) if square else 0.0)
