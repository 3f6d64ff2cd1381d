"""The coarse level of the Stokes solver: one function for each grain, and splines in the pores.

With the grains' values held, a disturbance dies out within a pore, where the splines and the tiles
remove it. What reaches far is how the flux is shared between the gaps. A grain's function starts
as the indicator of the coefficients that are nearest to it. Sweeps of the tiles then make it fit
the walls, and it is kept as that indicator and the changes that each tile made.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.kernels.packs import LANES, aligned_zeros
from flowstretch.kernels.wide_stencils import IN_A_GRAIN, IN_THE_OPEN, REACH
from flowstretch.stokes.assembly import System
from flowstretch.stokes.open_areas import OpenAreas
from flowstretch.stokes.tiles import WITHIN_RIM, Place, Tiles, Window, for_each, product

_SWEEPS = 2  # with one, a dense pack takes three times the iterations
_FAINT = 0.1  # a tile in which a function is below this is left as it is
_BOOST = 1e-9  # on the splines' diagonal, since those that share a small pore are nearly alike


class _Changes(NamedTuple):
    functions: Array  # their numbers, ascending
    values: Array  # on (function, row, column) of a tile


def _shared(one: Array, other: Array, size: int) -> list[tuple[slice, slice]]:
    """Return the runs in which two runs of indices around a ring of this size are the same."""
    runs = []
    for shift in range((other[0] - one[0]) % size - size, len(one), size):
        if (first := max(shift, 0)) < (end := min(shift + len(other), len(one))):
            runs.append((slice(first, end), slice(first - shift, end - shift)))
    return runs


def _packed(values: Array) -> Array:
    """Put values from (function, row, column) on (pack, row, column, lane)."""
    packs = aligned_zeros(math.ceil(len(values) / LANES), *values.shape[1:], LANES)
    for pack, first in zip(packs, range(0, len(values), LANES), strict=True):
        own = values[first : first + LANES]
        pack[..., : len(own)] = np.moveaxis(own, 0, 2)
    return packs


def _unpacked(packs: Array, like: _Changes) -> Array:
    return np.moveaxis(packs, 3, 1).reshape(-1, *packs.shape[1:3])[: len(like.functions)]


class CoarseLevel:
    """The first `held` grains have given values, and so no function."""

    def __init__(self, system: System, tiles: Tiles, regions: Array, held: int, bar: Any) -> None:
        """`bar` advances by 1."""
        self._system, self._tiles, self._held = system, tiles, held
        self._regions = np.where(system.stencils.slots == IN_A_GRAIN, -1, regions)
        is_on_a_wall = np.diff(system.coupling.indptr).reshape(regions.shape) > 0
        self._open = OpenAreas(is_on_a_wall | (self._regions < 0), tiles.periodic)
        self._grains = len(system.perimeters)
        self._count = self._grains + self._open.count
        self._changes: dict[Place, _Changes] = {}
        for color in tiles.colors * _SWEEPS:
            self._changes.update(zip(color, for_each(color, self._fitted), strict=True))
            bar.update(0.8 / (_SWEEPS * len(tiles.colors)))
        self._factors = None
        if (matrix := self._matrix()[held:, held:]).size:
            self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        bar.update(0.2)

    def _weights(self, window: Window) -> Array:
        """A spline that barely touches the fluid may have a huge coefficient, and not matter."""
        slots, table = self._system.stencils
        diagonal = table[slots[window.where], 0, REACH] / table[IN_THE_OPEN, 0, REACH]
        return np.asarray(np.sqrt(np.clip(diagonal, 0, 1)))

    def _walls(self, window: Window) -> sparse.csr_array:
        """Return the coupling of a window's coefficients to the grains."""
        flat = np.ravel_multi_index(window.where, self._regions.shape)
        walls = self._system.coupling[flat.ravel()]
        walls.resize(flat.size, self._count)
        return walls

    def _on(self, place: Place, wide: Window, walls: sparse.csr_array) -> _Changes:
        """Return the grains' functions that reach a window, or whose walls do."""
        regions = self._regions[wide.where]
        near = [each for each in self._tiles.around(place) if each in self._changes]
        numbers = [regions.ravel(), walls.indices, *(self._changes[at].functions for at in near)]
        functions = np.flatnonzero(np.bincount(np.concatenate(numbers) + 1)[1:])
        values = (regions == functions[:, None, None]).astype(float)
        for other in near:
            changes, own = self._changes[other], self._tiles.by_place[other].own
            which = np.searchsorted(functions, changes.functions)
            rows, columns = map(_shared, wide, own, self._regions.shape)
            for (j, their_j), (i, their_i) in ((a, b) for a in rows for b in columns):
                values[which, j, i] += changes.values[:, their_j, their_i]
        return _Changes(functions, values)

    def _forces(
        self, wide: Window, found: _Changes, walls: sparse.csr_array
    ) -> tuple[Array, Array]:
        """Return the matrix times the functions, and the part of that from their grains' values."""
        forces = _unpacked(product(self._system.stencils, wide, _packed(found.values)), found)
        of_grains = walls[:, found.functions].T.toarray().reshape(forces.shape)
        return forces + of_grains, of_grains

    def _fitted(self, place: Place) -> _Changes:
        tile = self._tiles.by_place[place]
        functions, values = self._on(place, tile.wide, walls := self._walls(tile.own))
        matters = np.abs(values[:, *WITHIN_RIM] * self._weights(tile.own)).max(axis=(1, 2)) > _FAINT
        matters = (matters | np.isin(functions, walls.indices)) & (functions >= self._held)
        if before := self._changes.get(place):
            matters |= np.isin(functions, before.functions)
        found = _Changes(functions[matters], values[matters])
        if not matters.any():
            return found._replace(values=found.values[:, *WITHIN_RIM])
        forces, _ = self._forces(tile.wide, found, walls)
        changes = _unpacked(tile.solved(_packed(-forces), self._tiles.room), found).copy()
        if before:
            changes[np.searchsorted(found.functions, before.functions)] += before.values
        return found._replace(values=changes)

    def _matrix(self) -> sparse.csr_array:
        """Return the energies of the functions, summed over the tiles' cores."""

        def in_core(place: Place) -> tuple[Array, Array]:
            tile = self._tiles.by_place[place]
            functions, values = self._on(place, tile.wide_core, walls := self._walls(tile.core))
            matters = values.any(axis=(1, 2)) | np.isin(functions, walls.indices)
            splines, of_splines = self._open.on(tile.wide_core)
            numbers = np.append(functions[matters], self._grains + splines)
            found = _Changes(numbers, np.concatenate([values[matters], of_splines]))
            parts = *self._forces(tile.wide_core, found, walls), found.values[:, *WITHIN_RIM]
            forces, of_grains, own = (each.reshape(-1, walls.shape[0]) for each in parts)
            return found.functions, own @ forces.T + of_grains @ own.T

        grains = np.arange(self._grains)
        entries = [(self._system.perimeters, grains, grains)]
        for functions, block in for_each(list(self._tiles.by_place), in_core):
            entries.append(
                (block.ravel(), functions.repeat(len(block)), np.tile(functions, len(block)))
            )
        values, *index = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, index), (self._count, self._count))
        is_spline = np.arange(self._count) >= self._grains
        return matrix + sparse.diags_array(_BOOST * is_spline * matrix.diagonal())

    def correction(self, on_coefficients: Array, on_grains: Array) -> tuple[Array, Array]:
        """Return the sum of functions that best removes this residual, in the same two parts."""
        if self._factors is None:
            return 0 * on_coefficients, 0 * on_grains
        tiles, regions = self._tiles.by_place, self._regions + 1
        loads = (
            on_grains + np.bincount(regions.ravel(), on_coefficients.ravel(), self._grains + 1)[1:]
        )
        for place, (functions, values) in self._changes.items():
            loads[functions] += np.tensordot(values, on_coefficients[tiles[place].own.where])
        loads = np.append(loads[self._held :], self._open.products_with(on_coefficients))
        amounts = np.append(np.zeros(self._held), self._factors.solve(loads))
        result = np.append(0, amounts)[regions] + self._open.summed(amounts[self._grains :])
        for place, (functions, values) in self._changes.items():
            result[tiles[place].own.where] += np.tensordot(amounts[functions], values, 1)
        return result, amounts[: self._grains]
