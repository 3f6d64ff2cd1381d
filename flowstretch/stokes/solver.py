"""Flexible conjugate gradients for the Stokes system, with a two-level Schwarz preconditioner.

That is the coarse level and then one sweep of the tiles. A second sweep would make it symmetric,
and gain less than it costs. The number of iterations hardly grows with the area.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.progress import share_of
from flowstretch.stokes.assembly import System
from flowstretch.stokes.coarse import CoarseLevel
from flowstretch.stokes.tiles import Tiles

_TOLERANCE = 1e-9  # the dissipation of a step, over that of the flow; the error left is far less
_MOST_ITERATIONS = 400
_REMEMBERED = 4  # directions, to which a new one is made conjugate
# The first steps undo the penalties on the uniform flow, and their rounding would spoil a residual
# that is only updated. So it is computed afresh after those that dissipate more than this.
_LARGE_STEP = 1e-3
_SETUP_SHARE = 0.2  # of the time


class _Solver:
    """A vector holds the coefficients, and then the grains' values."""

    def __init__(self, system: System, regions: Array, held: int, periodic: bool, bar: Any) -> None:
        self._system, self._tiles = system, Tiles(system.stencils, periodic)
        self._coarse = CoarseLevel(system, self._tiles, regions, held, bar)

    def parts(self, z: Array) -> tuple[Array, Array]:
        """Return views of the coefficients, on their grid, and of the grains' values."""
        slots = self._system.stencils.slots
        return z[: slots.size].reshape(slots.shape), z[slots.size :]

    def product(self, z: Array) -> Array:
        (values, on_grains), coupling = self.parts(z), self._system.coupling
        return np.append(
            self._tiles.product(values).ravel() + coupling @ on_grains,
            values.ravel() @ coupling + self._system.perimeters * on_grains,
        )

    def precondition(self, residual: Array) -> Array:
        z = np.zeros(len(residual))
        (values, on_grains), (load, _) = self.parts(z), self.parts(residual)
        values[:], on_grains[:] = self._coarse.correction(*self.parts(residual))
        load = load - (self._system.coupling @ on_grains).reshape(load.shape)
        self._tiles.sweep(values, load)
        return z


def solve(
    system: System, regions: Array, held: Array, periodic: bool, bar: Any
) -> tuple[Array, int]:
    """Return the coefficients and the number of iterations.

    The first grains are `held` at values. `regions` gives each coefficient its nearest grain.
    `bar` advances by 1.
    """
    solver = _Solver(system, regions, len(held), periodic, share_of(bar, _SETUP_SHARE))
    z = np.zeros(len(system.load))
    solver.parts(z)[1][: len(held)] = held
    residual = system.load - solver.product(z)
    earlier, done = deque[tuple[Array, Array]](maxlen=_REMEMBERED), 0.0
    for iteration in range(1, _MOST_ITERATIONS + 1):
        direction = solver.precondition(residual)
        for old, old_change in earlier:
            direction -= (direction @ old_change) * old
        change = solver.product(direction)
        if (energy := direction @ change) == 0:  # nothing is left to solve for
            return solver.parts(z)[0], iteration
        earlier.append((direction, change / energy))
        length = residual @ direction / energy
        z += length * direction
        residual -= length * change
        # A short step along a poor direction is no sign of convergence.
        step = max(length**2, 1) * abs(energy / (system.rest - z @ (system.load + residual)))
        if step <= _TOLERANCE:
            return solver.parts(z)[0], iteration
        if step > _LARGE_STEP:
            residual = system.load - solver.product(z)
        gained = max(math.log(step, _TOLERANCE) - done, 0)
        bar.update((1 - _SETUP_SHARE) * gained)
        done += gained
    raise ArithmeticError(f"the Stokes solver did not converge in {_MOST_ITERATIONS} iterations")
