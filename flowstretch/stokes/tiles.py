"""Overlapping tiles of coefficients, on each of which the Stokes system is solved exactly.

Splines that barely touch the fluid make the system too ill-conditioned for any simpler smoother.
A tile is narrow, since the cost of each of its unknowns goes with the square of its width, and
long, so that few of them are in an overlap. Tiles have four colors, and those of one color are too
far apart to affect each other.

The factors take 3 kB for each cell, and as long to make as five solves with them. So only a fixed
number of bytes is spent on keeping them, and the others are made anew for each solve. Single
precision would not do: it misses slivers of fluid, which dissipate nothing but set the wall shear.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_chunks
from flowstretch.kernels import skyline, wide_stencils
from flowstretch.kernels.packs import LANES, aligned_zeros
from flowstretch.kernels.wide_stencils import IN_A_GRAIN, REACH, SIDE, Stencils

Item = TypeVar("Item")
Result = TypeVar("Result")
Place = tuple[int, int]
Room = Callable[[int], AbstractContextManager[Array]]

KEPT_BYTES = 200e6
_STRIDE = 17  # between tiles along x, in coefficients
_LENGTH = 96  # the most between tiles along y
_OVERLAP = 10  # with 8 there are a third more iterations, and with 12 each costs a fifth more
_COLORS = (0, 0), (1, 1), (0, 1), (1, 0)


class Window(NamedTuple):
    """A rectangle of coefficients. It may wrap around."""

    rows: Array
    columns: Array

    @property
    def where(self) -> tuple[Array, Array]:
        return self.rows[:, None], self.columns

    def widened(self, shape: tuple[int, ...]) -> "Window":
        """Return the window with the rim that `product` needs."""
        rows, columns = (
            np.arange(own[0] - before, own[0] + len(own) + after) % size
            for own, size, (before, after) in zip(self, shape, _RIMS, strict=True)
        )
        return Window(rows, columns)


_RIMS = (REACH, REACH), (2 * REACH, REACH + SIDE)
WITHIN_RIM = tuple(slice(before, -after) for before, after in _RIMS)


def product(stencils: Stencils, wide: Window, values: Array) -> Array:
    """Multiply values on a widened window by the matrix, and return that on the window itself.

    They are one vector, or are on (pack, row, column, lane).
    """
    slots, result = stencils.slots[wide.where], aligned_zeros(*values.shape)
    if values.ndim == 2:
        wide_stencils.multiply(slots, stencils.table, values, result)
        return result[WITHIN_RIM]
    for pack, own in zip(values, result, strict=True):
        wide_stencils.multiply_packs(slots, stencils.table, pack, own)
    return result[:, *WITHIN_RIM]


def numbered(is_marked: Array) -> Array:
    """Number the marked entries from 0, row by row. The others get −1."""
    return np.where(is_marked, is_marked.cumsum().reshape(is_marked.shape) - 1, -1)


def for_each(items: Sequence[Item], do: Callable[[Item], Result]) -> list[Result]:
    results: dict[int, Result] = {}

    def work(chunk: slice) -> Iterator[None]:
        for index in range(chunk.start, chunk.stop):
            results[index] = do(items[index])
            yield

    run_chunks(work, len(items), smallest=2, largest=64)
    return [results[index] for index in range(len(items))]


def _extents(size: int, count: int, periodic: bool) -> list[tuple[Array, Array]]:
    """Return the indices of each tile along one axis, and those of its core.

    The cores fill the axis without overlapping.
    """
    length = size - _OVERLAP * (not periodic)
    firsts = (np.arange(count + 1) * length // count).tolist()
    return [
        (
            np.arange(first, min(end + _OVERLAP, first + size)) % size,
            np.arange(first, size if end == length else end),
        )
        for first, end in itertools.pairwise(firsts)
    ]


def _counts(shape: tuple[int, ...], periodic: bool) -> list[int]:
    """A periodic axis needs an even number of tiles, so that their colors alternate, or one."""
    lengths, group = np.subtract(shape, _OVERLAP * (not periodic)), 1 + periodic
    most = group * (lengths // (group * _STRIDE))
    along_y = min(group * math.ceil(lengths[0] / (group * _LENGTH)), most[0])
    return [max(1, int(each)) for each in (along_y, most[1])]


class _Factor(NamedTuple):
    lower: Array
    inverses: Array


class Tile:
    def __init__(self, stencils: Stencils, own: Window, core: Window, periodic: bool) -> None:
        self.own, self.core, self._stencils = own, core, stencils
        self.wide, self.wide_core = (each.widened(stencils.slots.shape) for each in (own, core))
        self._is_unknown = stencils.slots[own.where] != IN_A_GRAIN
        self.unknowns = int(self._is_unknown.sum())
        numbers = numbered(self._is_unknown).astype(np.int32)
        self._numbers = np.pad(numbers, REACH, constant_values=-1)
        for axis, size in enumerate(stencils.slots.shape):
            if periodic and len(own[axis]) == size:  # it goes all around the box
                self._numbers = self._numbers.take(
                    np.arange(-REACH, size + REACH) % size + REACH, axis
                )
        ends = LANES * np.arange(1, 1 + math.ceil(self.unknowns / LANES))
        wide_stencils.find_first_columns(self._numbers, firsts := ends - LANES)
        firsts -= firsts % skyline.COLUMNS_AT_ONCE
        self._shape = skyline.Skyline(firsts, np.cumsum(ends - firsts) - ends)
        self.entries = LANES * int(np.sum(ends - firsts))
        self._kept: _Factor | None = None

    def _factor(self, lower: Array) -> _Factor:
        """`lower` is zeros, one for each entry."""
        (slots, table), inverses = self._stencils, np.empty(LANES * len(self._shape.firsts))
        wide_stencils.fill_skyline(slots[self.own.where], table, self._numbers, self._shape, lower)
        skyline.factorize(self._shape, lower, inverses)
        return _Factor(lower, inverses)

    def keep_factor(self, zeros: Array) -> None:
        self._kept = self._factor(zeros)

    def solved(self, loads: Array, room: Room) -> Array:
        """Solve with all other coefficients held at zero. `loads` are as for `product`."""
        if self._kept:
            return self._solved(loads, self._kept)
        with room(self.entries) as lower:
            return self._solved(loads, self._factor(lower))

    def _solved(self, loads: Array, factor: _Factor) -> Array:
        result = np.zeros(loads.shape)
        is_one = loads.ndim == 2
        for load, own in [(loads, result)] if is_one else zip(loads, result, strict=True):
            values = aligned_zeros(len(factor.inverses), *load.shape[2:])
            values[: self.unknowns] = load[self._is_unknown]
            (skyline.solve if is_one else skyline.solve_packs)(self._shape, *factor, values)
            own[self._is_unknown] = values[: self.unknowns]
        return result


class Tiles:
    def __init__(self, stencils: Stencils, periodic: bool) -> None:
        self.stencils, self.periodic = stencils, periodic
        self._counts = _counts(stencils.slots.shape, periodic)
        rows, columns = map(_extents, stencils.slots.shape, self._counts, [periodic] * 2)

        def lay(place: Place) -> Tile:
            own, core = map(Window, rows[place[0]], columns[place[1]])
            return Tile(stencils, own, core, periodic)

        places = [(j, i) for j, i in np.ndindex(*self._counts)]
        laid = zip(places, for_each(places, lay), strict=True)
        self.by_place = {place: tile for place, tile in laid if tile.unknowns}
        colors = ([at for at in self.by_place if (at[0] % 2, at[1] % 2) == c] for c in _COLORS)
        self.colors = [each for each in colors if each]
        tiles = list(self.by_place.values())
        entries = np.array([each.entries for each in tiles])
        self._largest, self._spare = int(entries.max()), list[Array]()
        ends = entries.cumsum()
        ends = ends[8 * ends <= KEPT_BYTES]
        stores = np.split(aligned_zeros(ends.max(initial=0)), ends)[:-1]  # in large pages
        for_each(list(zip(tiles, stores, strict=False)), lambda each: each[0].keep_factor(each[1]))

    @contextmanager
    def room(self, entries: int) -> Iterator[Array]:
        """Lend zeros. They are used again and again, since new pages would cost more."""
        try:
            room = self._spare.pop()
        except IndexError:
            room = aligned_zeros(self._largest)
        room[:entries] = 0
        yield room[:entries]
        self._spare.append(room)

    def around(self, place: Place) -> list[Place]:
        """Return the places of the tiles that reach into this one or its rim, with its own."""
        (j, i), (rows, columns), steps = place, self._counts, (-1, 0, 1)
        near = {((j + a) % rows, (i + b) % columns) for a in steps for b in steps}
        return sorted(near & self.by_place.keys())

    def product(self, values: Array) -> Array:
        result = np.zeros(values.shape)

        def in_core(tile: Tile) -> None:
            wide = tile.wide_core
            result[tile.core.where] = product(self.stencils, wide, values[wide.where])

        for_each(list(self.by_place.values()), in_core)
        return result

    def sweep(self, values: Array, load: Array) -> None:
        """Solve for each tile's values in turn, with all the others held."""

        def relax(place: Place) -> None:
            tile = self.by_place[place]
            forces = product(self.stencils, tile.wide, values[tile.wide.where])
            values[tile.own.where] += tile.solved(load[tile.own.where] - forces, self.room)

        for color in self.colors:
            for_each(color, relax)
