"""Solves ∇·(K(∇φ + G)) = 0 on a 3D grid. Lengths are in cells along x, and φ is minus the head.

In a permeameter the mean gradient G is fixed, and the flow is scaled afterwards. In a periodic box
the mean velocity is given, so G is three more unknowns, whose equations are the mean fluxes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemv

from flowstretch.common.arrays import Array
from flowstretch.darcy.flux_balance import OPEN_ENDS
from flowstretch.darcy.solver import TOLERANCE, NotConverged
from flowstretch.flow.resampling import resampled, taps_of
from flowstretch.kernels.grids.taps import Taps
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.three_d import fluxes
from flowstretch.kernels.three_d.networks import Network
from flowstretch.three_d.axes import Axis, close_walls
from flowstretch.three_d.edges import Edges
from flowstretch.three_d.multigrid import Multigrid, conjugate_gradients

_MOST_ITERATIONS = 300


def _on_rows(matrix: sparse.csr_array, axis: int, shape: tuple[int, ...]) -> Taps:
    """Extend a matrix along x, y or z to a grid whose layers lie end to end as rows."""
    layers, rows = sparse.eye_array(shape[0]), sparse.eye_array(shape[1])
    if axis:
        matrix = sparse.kron(*((layers, matrix) if axis == 1 else (matrix, rows)), format="csr")
    return taps_of(matrix)


def _as_rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def applied(pool: ThreadPool, matrix: sparse.csr_array, axis: int, values: Array) -> Array:
    """Apply a matrix along x, y or z, to values on (z, y, x)."""
    shape = [*values.shape[: 2 - axis], matrix.shape[0], *values.shape[3 - axis :]]
    taps, rows = _on_rows(matrix, axis, values.shape), _as_rows(values)
    return (resampled(pool, rows, y=taps) if axis else resampled(pool, rows, x=taps)).reshape(shape)


class _Operator:
    """A vector holds φ and then G. Its product holds the cells' convergences and summed fluxes."""

    def __init__(
        self,
        pool: ThreadPool,
        log: Array,
        axes: list[Axis],
        steps: Array,
        is_smooth: bool,
        edges: Edges | None,
    ) -> None:
        self._pool, self.shape, self._axes, self._steps = pool, log.shape, axes, steps
        self._edges = edges
        # A smooth ln K is interpolated. Between cells, the resistances of their halves add.
        values, self._on_faces = log if is_smooth else np.exp(-log), []
        for index, axis in enumerate(axes):
            own = applied(pool, axis.to_faces, index, values)
            self._on_faces.append((np.exp if is_smooth else np.reciprocal)(own, out=own))
            close_walls(own, axis, 2 - index)
            if edges:
                edges.open(own, index)
        self._fluxes = tuple(np.empty(_as_rows(each).shape) for each in self._on_faces[1:])
        self.room = self._fluxes[0].ravel()
        self._slopes, convergences = [], []
        for index, (axis, step) in enumerate(zip(axes, steps, strict=True)):
            self._slopes.append(_on_rows(axis.slope / step, index, log.shape))
            convergences.append(
                _on_rows(axis.to_centers @ axis.difference / -step, index, log.shape)
            )
        self._convergences = tuple(convergences)
        # With these, one-sided differences conserve mass, and the operator stays positive.
        self._shares = []
        if is_smooth and not axes[0].is_periodic:
            self._shares = [axes[0].shares, np.outer(axes[2].shares, axes[1].shares).reshape(-1, 1)]

    def _parts(self, vector: Array, index: int) -> tuple[Any, ...]:
        potential = vector[:-3].reshape(-1, self.shape[2])
        return self._slopes[index], _as_rows(self._on_faces[index]), vector[index - 3], potential

    def __call__(self, vector: Array) -> Array:
        result = np.empty(len(vector))
        for index, flux in enumerate(self._fluxes, 1):
            parts = *self._parts(vector, index), flux
            result[index - 3] = self._pool.total(flux.shape, fluxes.fluxes_across_rows, *parts)
        cells = result[:-3].reshape(-1, self.shape[2])
        parts = *self._parts(vector, 0), self._convergences, self._fluxes, cells
        result[-3] = self._pool.total(cells.shape, fluxes.convergences, *parts)
        for shares in self._shares:
            cells *= shares
        return result

    def flux(self, vector: Array, index: int) -> Array:
        slope = self._axes[index].slope / self._steps[index]
        flux = applied(self._pool, slope, index, vector[:-3].reshape(self.shape))
        flux += vector[index - 3]
        return np.multiply(flux, self._on_faces[index], out=flux)

    def corner_share(self, vector: Array) -> float | None:
        """Return the share of the dissipation that is in the gains at the edges of cells."""
        if not (edges := self._edges):
            return None
        gained = whole = 0.0
        for index, faces in enumerate(self._on_faces):
            own = self.flux(vector, index) ** 2
            np.divide(own, faces, out=own, where=faces > 0)
            gained, whole = gained + edges.gained(own, index), whole + own.sum()
        return gained / whole

    def network(self) -> Network:
        """Return the conductances of the seven-point scheme. A link through a side is zero."""
        others, links = (np.empty((*self.shape, 3, 2), kind) for kind in (np.int32, np.float32))
        cells = np.arange(math.prod(self.shape), dtype=np.int32).reshape(self.shape)
        grounds = np.zeros(self.shape, np.float32)
        for index, (axis, step) in enumerate(zip(self._axes, self._steps, strict=True)):
            along, count = 2 - index, self.shape[2 - index]
            faces = np.multiply(self._on_faces[index], step**-2, dtype=np.float32)
            for side in (0, 1):
                own = faces.take(np.arange(count) + side, along, mode="wrap")
                if not axis.is_periodic:
                    outermost = own.swapaxes(0, along)[-side]
                    grounds.swapaxes(0, along)[-side] += 2 * outermost
                    outermost[:] = 0
                others[..., index, side] = np.roll(cells, 1 - 2 * side, along)
                links[..., index, side] = own
        firsts = np.arange(0, others.size + 1, 6, dtype=np.int32)
        return Network(firsts, others.ravel(), links.ravel(), grounds.ravel())


class _Preconditioner:
    """Multigrid for φ. For G, it has rough flows under a unit gradient along each axis."""

    def __init__(self, pool: ThreadPool, operator: _Operator) -> None:
        self._operator, self._multigrid = (
            operator,
            Multigrid(pool, operator.network(), operator.room),
        )
        self._flows: Array | None = None

    def include_gradient(self) -> None:
        flows, energies = np.zeros((3, math.prod(self._operator.shape) + 3)), np.empty((3, 3))
        flows[:, -3:] = np.eye(3)
        for index, flow in enumerate(flows):
            residual = -self._operator(flow)
            for error in conjugate_gradients(self._operator, self, flow, residual):
                if not error > -flow @ residual:  # the step gained less energy than is left
                    break
            energies[index, : index + 1] = energies[: index + 1, index] = (
                -flows[: index + 1] @ residual
            )
        self._flows, self._inverse = flows, np.linalg.inv(energies)

    def __call__(self, residual: Array) -> Array:
        result = np.empty(len(residual))
        self._multigrid(residual[:-3], result[:-3])
        result[-3:] = 0
        if self._flows is not None:
            amounts = self._inverse @ (self._flows @ residual)
            dgemv(1, self._flows.T, amounts, 1, result, overwrite_y=True)
        return result


class Solver:
    """Finds the flow whose mean velocity is the unit vector `direction`."""

    def __init__(
        self,
        pool: ThreadPool,
        log: Array,
        axes: list[Axis],
        steps: Array,
        is_smooth: bool,
        edges: Edges | None,
    ) -> None:
        self._pool, self._axes, self._decades = pool, axes, np.ptp(log) / math.log(10)
        self._operator = _Operator(pool, log, axes, steps, is_smooth, edges)
        # These are the least energies of a unit gradient and of a unit velocity, as in layers.
        self._least_energy = log.size / np.exp(log if axes[0].is_periodic else -log).mean()

    def solve(self, direction: Array, bar: Any) -> "Solution":
        """`bar` advances by 1."""
        operator, count = self._operator, math.prod(self._operator.shape)
        vector, precondition = np.zeros(count + 3), _Preconditioner(self._pool, operator)
        if is_periodic := self._axes[0].is_periodic:
            precondition.include_gradient()
            residual = np.zeros(count + 3)
            residual[-3:] = count * direction
        else:
            vector[-3:] = direction
            residual = -operator(vector)
        done, errors = 0.0, conjugate_gradients(operator, precondition, vector, residual)
        for iterations, energy in enumerate(errors, 1):
            if (error := math.sqrt(energy / self._least_energy)) <= TOLERANCE:
                break
            if iterations == _MOST_ITERATIONS or not math.isfinite(error):
                raise NotConverged(
                    f"the Darcy solver stopped at a residual of {error:.1e}, above "
                    f"{TOLERANCE:.0e}, after {iterations} iterations. K spans {self._decades:.0f} "
                    "decades; give it a finer grid, or a larger `smoothing`"
                )
            bar.update(gained := max(math.log(error, TOLERANCE) - done, 0))
            done += gained
        if not is_periodic:
            vector /= self._speed_through(vector)
        del precondition, errors, residual  # the share needs their room
        share = operator.corner_share(vector)
        return Solution(vector, error, iterations, 1 / float(vector[-3:] @ direction), share)

    def _speed_through(self, vector: Array) -> float:
        index = next(i for i, axis in enumerate(self._axes) if axis.kind == OPEN_ENDS)
        rows, columns = (axis.shares for axis in self._axes[::-1] if axis.kind != OPEN_ENDS)
        inlet = self._operator.flux(vector, index).take(0, 2 - index)
        return abs(float(rows @ inlet @ columns)) / inlet.size

    def flux(self, solution: "Solution", index: int) -> Array:
        return self._operator.flux(solution.vector, index)


class Solution(NamedTuple):
    vector: Array
    residual: float
    iterations: int
    conductivity: float  # effective, along the mean flow
    corner_share: float | None  # of a map of cells
