"""Conjugate gradients for the Stokes system, with a two-level Schwarz preconditioner.

The number of iterations does not grow with the area, so the cost is in proportion to it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_chunks
from flowstretch.flows.stokes.assembly import System
from flowstretch.flows.stokes.coarse_level import CoarseLevel
from flowstretch.flows.stokes.stokes_tiles import Place, Tile, Tiles

_TOLERANCE = 1e-10  # the dissipation of the error, over that of the flow
_MOST_ITERATIONS = 400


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
