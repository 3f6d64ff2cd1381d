"""The coarse level of the Stokes solver: one function for each grain, or for a wide open region.

With the grains' values held, a disturbance dies out within a pore, and the tiles remove it. What
reaches far is how the flux is shared between the gaps. Each function starts as the indicator of the
coefficients that are nearest to its grain. One sweep of the tiles then makes it fit the walls.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_chunks
from flowstretch.flows.stokes.assembly import System
from flowstretch.flows.stokes.stokes_tiles import Place, Tiles

_FAINT = 0.02  # a tile in which a function is below this is left as it is

Entries = tuple[Array, Array]  # the indices and values of a sparse column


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
