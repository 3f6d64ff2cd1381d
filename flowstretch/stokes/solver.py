"""Conjugate gradients for the Stokes system, with a two-level Schwarz preconditioner.

The number of iterations does not grow with the area, so the cost is in proportion to it.

The fine level solves the system exactly on overlapping tiles of coefficients. Splines that barely
touch the fluid make it too ill-conditioned for any simpler smoother. Tiles have four colors, and
those of one color are too far apart to affect each other.

The coarse level has one function for each grain, or for a wide open region. With the grains' values
held, a disturbance dies out within a pore, and the tiles remove it. What reaches far is how the
flux is shared between the gaps. Each function starts as the indicator of the coefficients that are
nearest to its grain. One sweep of the tiles then makes it fit the walls.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_chunks
from flowstretch.kernels.wide_stencils import REACH, fill_band, solve_band, subtract_product
from flowstretch.stokes.assembly import System

_STRIDE = 24  # between tiles, in coefficients
_OVERLAP = 16  # with 20 and 10, a dense pack takes five times the iterations
_COLORS = (0, 0), (1, 1), (0, 1), (1, 0)
_BOOST = 1e-14  # on the diagonal, so that rounding cannot make a tile's matrix indefinite

Place = tuple[int, int]

_FAINT = 0.02  # a tile in which a function is below this is left as it is

Entries = tuple[Array, Array]  # the indices and values of a sparse column

_TOLERANCE = 1e-10  # the dissipation of the error, over that of the flow
_MOST_ITERATIONS = 400


class _Extent(NamedTuple):
    """A tile's extent along one axis."""

    around: Array  # the indices, with 7 more before and 8 after
    is_ring: bool = False  # whether it goes all around a periodic box

    @classmethod
    def of(cls, first: int, count: int, size: int, is_ring: bool = False) -> "_Extent":
        return cls(np.arange(first - REACH, first + count + REACH + 1) % size, is_ring)

    @property
    def own(self) -> Array:
        return self.around[REACH : -REACH - 1]


def _extents(size: int, periodic: bool) -> list[tuple[_Extent, _Extent]]:
    """Return the extent of each tile along one axis, and that of its core.

    The cores fill the axis without overlapping. A periodic axis needs an even number of tiles, so
    that their colors alternate.
    """
    length = size - _OVERLAP * (not periodic)
    count = max(1, 2 * (length // (2 * _STRIDE)) if periodic else length // _STRIDE)
    width = min(size, math.ceil(length / count) + _OVERLAP)
    firsts = [*(np.arange(count) * length // count), size]
    return [
        (
            _Extent.of(first, width, size, periodic and count == 1),
            _Extent.of(first, end - first, size),
        )
        for first, end in itertools.pairwise(firsts)
    ]


def _places(extent: _Extent, *, fold: bool) -> Array:
    """The order of the unknowns along an extent. Folding a ring keeps its two ends near."""
    count = len(extent.own)
    order = np.arange(count)
    if extent.is_ring and fold:
        order = np.minimum(2 * order, 2 * (count - order) - 1)
    if extent.is_ring:
        return np.pad(order, REACH, "wrap")
    return np.pad(order, REACH, constant_values=-1)


class Window:
    """A rectangle of coefficients, with their flat indices and those of all their neighbors."""

    def __init__(self, stencil: Array, rows: _Extent, columns: _Extent) -> None:
        self.stencil, self.rows, self.columns = stencil, rows, columns
        self.around = rows.around[:, None] * stencil.shape[1] + columns.around
        self.own = self.around[REACH : -REACH - 1, REACH : -REACH - 1].copy()

    def residual(self, values: Array, load: Array) -> Array:
        result, around = load.take(self.own), values.take(self.around)
        subtract_product(self.stencil, self.rows.own, self.columns.own, around, result)
        return result


def _band_width(fast: _Extent, slow: _Extent) -> int:
    beyond = len(fast.own) if fast.is_ring else REACH + 1
    return REACH * (1 + slow.is_ring) * len(fast.own) + beyond


class Tile:
    def __init__(self, whole: Window, core: Window) -> None:
        self.whole, self.core = whole, core

    def factorize(self) -> None:
        rows, columns, count = self.whole.rows, self.whole.columns, self.whole.own.size
        widths = _band_width(columns, rows), _band_width(rows, columns)
        by_rows = widths[0] <= widths[1]
        row_place = _places(rows, fold=by_rows) * (len(columns.own) if by_rows else 1)
        column_place = _places(columns, fold=not by_rows) * (1 if by_rows else len(rows.own))
        band = np.zeros((count, min(*widths, count)))
        fill_band(self.whole.stencil, rows.own, columns.own, row_place, column_place, band)
        band[:, 0] *= 1 + _BOOST
        factor, failure = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        if failure:
            raise ArithmeticError("the Stokes system is singular to rounding; change `spacing`")
        self._factor = factor.T.astype(np.float32)  # half the memory, and no more iterations
        self._order = row_place[REACH:-REACH, None] + column_place[REACH:-REACH]

    def relax(self, values: Array, load: Array) -> None:
        """Solve for the tile's own values, with all the others held."""
        work = np.zeros(sum(self._factor.shape))
        work[self._order] = self.whole.residual(values, load)
        solve_band(self._factor, work)
        values[self.whole.own] += work.take(self._order)


class Tiles:
    def __init__(self, stencil: Array, periodic: bool) -> None:
        rows, columns = (_extents(size, periodic) for size in stencil.shape[:2])
        self._counts = len(rows), len(columns)
        self.by_place = {
            (j, i): Tile(
                *(Window(stencil, *each) for each in zip(rows[j], columns[i], strict=True))
            )
            for j, i in np.ndindex(self._counts)
        }
        colors = ([at for at in self.by_place if (at[0] % 2, at[1] % 2) == c] for c in _COLORS)
        self.colors = [each for each in colors if each]

    def near(self, places: set[Place]) -> set[Place]:
        """Return these places, and those of the tiles around them."""
        (rows, columns), steps = self._counts, (-1, 0, 1)
        return {
            ((j + a) % rows, (i + b) % columns) for j, i in places for a in steps for b in steps
        }


def _entries(index: Array, values: Array) -> Entries:
    (kept,) = values.nonzero()
    return index[kept].astype(np.int32), values[kept]


def _matrix(columns: list[Entries], size: int) -> sparse.csc_array:
    index, values = map(np.concatenate, zip(*columns, strict=True))
    ends = np.cumsum([0, *(len(each) for each, _ in columns)], dtype=np.int32)
    columns.clear()
    return sparse.csc_array((values, index, ends), (size, len(ends) - 1))


def _column_of(matrix: sparse.csc_array, column: int) -> Entries:
    own = slice(*matrix.indptr[column : column + 2]) if column < matrix.shape[1] else slice(0)
    return matrix.indices[own], matrix.data[own]


def _smoothed(
    tiles: Tiles, places: set[Place], values: Array, load: Array
) -> tuple[Entries, Entries]:
    """Sweep from these places on. Returns the function and A times it, and zeroes `values`."""
    for color in tiles.colors:
        for place in tiles.near(places).intersection(color):
            tile = tiles.by_place[place]
            if place in places or np.abs(values.take(tile.whole.own)).max() > _FAINT:
                tile.relax(values, load)
                places.add(place)
    near = (tiles.by_place[place].core for place in sorted(tiles.near(places)))
    cores = [core for core in near if values.take(core.around).any() or load.take(core.own).any()]
    index = np.concatenate([core.own.ravel() for core in cores])
    product = np.concatenate([-core.residual(values, load).ravel() for core in cores])
    result = _entries(index, values[index]), _entries(index, product)
    values[index] = 0
    return result


class CoarseLevel:
    """The coarse correction. The first `held` grains have given values, and so no function."""

    def __init__(self, system: System, tiles: Tiles, regions: Array, held: int) -> None:
        count, grains = system.coupling.shape
        total = max(grains, regions.max() + 1)
        members = sparse.csc_array((np.ones(count), (np.arange(count), regions)), (count, total))
        places: list[set[Place]] = [set() for _ in range(total)]
        walls = system.coupling.tocsr()
        for place, tile in tiles.by_place.items():
            own = tile.whole.own.ravel()
            for region in np.union1d(regions[own], walls[own].indices):
                places[region].add(place)
        functions: list[Entries] = [_entries(*np.empty((2, 0)))] * (total - held)
        products = functions.copy()

        def work(chunk: slice) -> Iterator[None]:
            values, load = np.zeros((2, count))
            for region in range(held, total)[chunk]:
                values[_column_of(members, region)[0]] = 1
                wall, coupling = _column_of(system.coupling, region)
                load[wall] = -coupling
                found = _smoothed(tiles, places[region], values, load)
                functions[region - held], products[region - held], load[wall] = *found, 0
                yield

        run_chunks(work, total - held, smallest=1, largest=64, label="coupling the grains")
        self._on_coefficients = _matrix(functions, count)
        self._on_grains = sparse.eye_array(grains, total, format="csc")[:, held:]
        forces = system.coupling.T @ self._on_coefficients
        forces += sparse.diags_array(system.perimeters) @ self._on_grains
        matrix = self._on_coefficients.T @ _matrix(products, count) + self._on_grains.T @ forces
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def correction(self, residual: Array) -> Array:
        first, second = np.split(residual, [self._on_coefficients.shape[0]])
        amounts = self._factors.solve(first @ self._on_coefficients + second @ self._on_grains)
        return np.append(self._on_coefficients @ amounts, self._on_grains @ amounts)


def _for_each(items: Sequence[Any], do: Callable[[Any], None], label: str | None = None) -> None:
    def work(chunk: slice) -> Iterator[None]:
        for item in items[chunk]:
            do(item)
            yield

    run_chunks(work, len(items), smallest=1, largest=64, label=label)


class _Solver:
    def __init__(self, system: System, regions: Array, held: int, periodic: bool) -> None:
        self._system, self._count = system, regions.size
        self._tiles = Tiles(system.stencil, periodic)
        _for_each(list(self._tiles.by_place.values()), Tile.factorize, "factorizing")
        self._coarse = None
        if max(len(system.perimeters), regions.max() + 1) > held:
            self._coarse = CoarseLevel(system, self._tiles, regions.ravel(), held)

    def product(self, z: Array) -> Array:
        (values, on_grains), coupling = np.split(z, [self._count]), self._system.coupling
        load, result = -(coupling @ on_grains), np.empty(self._count)

        def in_core(tile: Tile) -> None:
            result[tile.core.own] = -tile.core.residual(values, load)

        _for_each(list(self._tiles.by_place.values()), in_core)
        return np.append(result, values @ coupling + self._system.perimeters * on_grains)

    def _sweep(self, colors: list[list[Place]], z: Array, residual: Array) -> None:
        load = residual[: self._count] - self._system.coupling @ z[self._count :]
        for color in colors:
            _for_each(color, lambda place: self._tiles.by_place[place].relax(z, load))

    def precondition(self, residual: Array) -> Array:
        z = np.zeros(len(residual))
        self._sweep(self._tiles.colors, z, residual)
        if self._coarse is not None:
            z += self._coarse.correction(residual - self.product(z))
        self._sweep(self._tiles.colors[::-1], z, residual)
        return z


def solve(system: System, regions: Array, held: Array, periodic: bool) -> tuple[Array, int]:
    """Return the coefficients and the number of iterations. The first grains are `held` at values.

    `regions` gives each coefficient its nearest grain, or a higher number where all are far.
    """
    solver, count = _Solver(system, regions, len(held), periodic), regions.size
    z = np.zeros(len(system.load))
    z[count : count + len(held)] = held
    residual = system.load - solver.product(z)
    direction, previous = 0 * z, 1.0
    for iteration in range(_MOST_ITERATIONS):
        step = solver.precondition(residual)
        error, dissipation = residual @ step, system.rest - z @ (system.load + residual)
        if error <= _TOLERANCE * abs(dissipation):
            return z[:count].reshape(regions.shape), iteration
        direction, previous = step + error / previous * direction, error
        change = solver.product(direction)
        length = error / (direction @ change)
        z, residual = z + length * direction, residual - length * change
    raise ArithmeticError(f"the Stokes solver did not converge in {_MOST_ITERATIONS} iterations")
