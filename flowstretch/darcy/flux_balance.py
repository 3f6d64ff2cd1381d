"""The operator −∇·(R∇ψ), from staggered differences. Positions are in cells.

The differences are of high order. If K jumps, ψ is bilinear in each cell instead.

ψ lives on nodes, and its derivative on the faces between them. On a periodic axis the nodes are
the points at which K is given. On a bounded one they are the edges of K's cells, and stencils
become one-sided near the ends, so the order holds up to the boundary.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.resampling import resampled, taps_of
from flowstretch.kernels.grids import taps
from flowstretch.kernels.grids.coarsening import EAST, NORTH, OWN
from flowstretch.kernels.grids.thread_pool import ThreadPool

PERIODIC = "periodic"
WALLS = "walls"
OPEN_ENDS = "open ends"
ORDER = 6
_INTERPOLATION_POINTS = 8


def stencils(
    sources: Array, targets: Array, points: int, derivative: int, period: int | None = None
) -> sparse.csr_array:
    """Return the matrix from values at `sources` to a local polynomial's at `targets`.

    The polynomial goes through the nearest `points` sources. A `derivative` of 1 gives its slope.
    """
    index = np.searchsorted(sources, targets)[:, None] + np.arange(points) - points // 2
    if period is None:
        index += np.maximum(-index[:, :1], 0) - np.maximum(index[:, -1:] + 1 - len(sources), 0)
        offsets = sources[index] - targets[:, None]
    else:
        turns, index = np.divmod(index, period)
        offsets = sources[index] + period * turns - targets[:, None]
    is_new = np.append(True, np.diff(offsets, axis=0).any(axis=1))  # most rows repeat the last
    powers = offsets[is_new, None, :] ** np.arange(points)[:, None]
    weights = np.linalg.solve(powers, np.eye(points)[derivative])[is_new.cumsum() - 1]
    rows = np.repeat(np.arange(len(targets)), points)
    return sparse.csr_array((weights.ravel(), (rows, index.ravel())), (len(targets), len(sources)))


class Axis(NamedTuple):
    """Operators along one axis, per unit length. They act on the nodes at which ψ is free."""

    spacing: float
    free: slice  # of all nodes
    to_nodes: sparse.csr_array  # from the points of K
    to_faces: sparse.csr_array
    slope: sparse.csr_array  # from nodes to faces
    convergence: sparse.csr_array  # from faces to nodes: minus the slope, times the node's share
    coarse_slope: sparse.csr_array  # the two-point version
    share: Array  # the share of a cell that each node stands for
    is_sharp: bool = False  # whether K is constant within each cell, and not smooth

    @property
    def is_periodic(self) -> bool:
        return bool(self.slope.shape[0] == self.slope.shape[1])  # as many faces as nodes


def build_axis(cells: int, spacing: float, kind: str) -> Axis:
    period = cells if kind == PERIODIC else None
    nodes, faces = np.arange(cells + (period is None), dtype=float), np.arange(cells) + 0.5
    centers = faces if period is None else nodes
    free = slice(1, -1) if kind == WALLS else slice(None)
    slope, coarse = (stencils(nodes, faces, n, 1, period)[:, free] / spacing for n in (ORDER, 2))
    share = np.ones(len(nodes))
    if kind == OPEN_ENDS:
        # The head is constant along an open end, so R·∂ψ/∂n is known there: it is zero.
        divergence = stencils(np.r_[0, faces, cells], nodes, ORDER, 1)[:, 1:-1]
        share[[0, -1]] = 0.5
    else:
        divergence = stencils(faces, nodes[free], ORDER, 1, period)
    to_nodes, to_faces = (
        stencils(centers, targets, _INTERPOLATION_POINTS, 0, period)
        for targets in (nodes[free], faces)
    )
    convergence = (sparse.diags_array(-share[free] / spacing) @ divergence).tocsr()
    return Axis(spacing, free, to_nodes, to_faces, slope, convergence, coarse, share[free])


def sharp_axis(cells: int, spacing: float, kind: str) -> Axis:
    """Two-point differences, for a K that jumps. The nodes are the edges of K's cells."""
    count, faces = cells + (kind != PERIODIC), np.arange(cells)
    ends = np.tile(faces, 2), np.append(faces, (faces + 1) % count)
    steps = sparse.csr_array((np.repeat([-1.0, 1.0], cells), ends), (cells, count))
    free = slice(1, -1) if kind == WALLS else slice(None)
    halves, slope = abs(steps[:, free]).T / 2, steps[:, free] / spacing
    share = halves.sum(axis=1)
    to_nodes = (sparse.diags_array(1 / share) @ halves).tocsr()
    to_faces = sparse.eye_array(cells, format="csr")
    convergence = slope.T.tocsr()
    return Axis(spacing, free, to_nodes, to_faces, slope, convergence, slope, share, is_sharp=True)


def _two_point_terms(axis: Axis) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the maps from the faces' resistances to a node's diagonal entry and its next one."""
    slope = axis.coarse_slope.T.tocsr()
    return slope * slope, slope * slope[np.roll(np.arange(slope.shape[0]), -1)]


def twist_weight(dx: float, dy: float) -> float:
    """Return w, by which a bilinear ψ dissipates w·R·(∂²ψ/∂x∂y)² less than five points make it.

    Without that term the scheme is MODFLOW's, which smears the flow at the corners of unlike cells.
    In long cells w is capped, so that ψ still has no peak at a node, and no line closes.
    """
    return min((dx**2 + dy**2) / 6, min(dx, dy) ** 2 / 2)


@np.errstate(all="ignore")  # each thread has its own setting
def _to_resistance(rows: Array, spare: Array, level: float, log_conductivity: Array) -> None:
    band = log_conductivity[rows[0] : rows[-1] + 1] if len(rows) else log_conductivity[:0]
    np.exp(np.subtract(level, band, out=band), out=band)


class FluxBalance:
    """The operator −∇·(R∇ψ) on one grid.

    ψ is on the free nodes, without the mean flow. R is in units of exp(−`level`).
    """

    def __init__(
        self, pool: ThreadPool, log_conductivity: Array, level: float, x: Axis, y: Axis
    ) -> None:
        self.pool, self.x, self.y = pool, x, y
        self.shape = len(y.share), len(x.share)
        # A smooth ln K is interpolated. Between sharp cells, the flow crosses half of each in
        # turn, so their resistances add.
        values = np.exp(level - log_conductivity) if x.is_sharp else log_conductivity
        self.on_x_faces = resampled(pool, values, x.to_faces, y.to_nodes)
        self.on_y_faces = resampled(pool, values, x.to_nodes, y.to_faces)
        if not x.is_sharp:
            for faces in (self.on_x_faces, self.on_y_faces):
                pool.over(faces.shape, _to_resistance, level, faces)
        for faces, share in ((self.on_x_faces, y.share), (self.on_y_faces.T, x.share)):
            faces[share < 1] *= share[share < 1, None]
        twist = twist_weight(x.spacing, y.spacing)
        self._twisting = np.multiply(values, twist, values) if x.is_sharp else None
        # Others may use `room` between two applications.
        self.room = np.empty(max(self.on_y_faces.size, math.prod(self.shape), values.size))
        self._flux = self.room[: self.on_y_faces.size].reshape(self.on_y_faces.shape)
        self._slope_y = taps_of(y.slope)
        self._others = taps_of(x.slope), taps_of(x.convergence), taps_of(y.convergence)
        self.five_point = self._five_point()
        # A periodic ψ is known only up to a constant, so one node is tied to zero. Where R is
        # largest, a small ψ also rounds least.
        self.pin = int(self.five_point[OWN].argmax())
        self.anchor = self.five_point[OWN].flat[self.pin] * x.is_periodic
        self.five_point[OWN].flat[self.pin] += self.anchor

    def _find_fluxes(self, psi: Array, mean: Pair) -> None:
        settings = self._slope_y, self.on_y_faces, mean
        self.pool.over(self._flux.shape, taps.fluxes_along_y, *settings, psi, self._flux)

    def _find_twists(self, psi: Array, resistance: Array) -> tuple[Array, float]:
        """Return the fluxes of the term of `twist_weight`, and the dissipation that it saves."""
        flux = self.room[: resistance.size].reshape(resistance.shape)
        settings = (self._others[0], self._slope_y), resistance
        return flux, self.pool.total(flux.shape, taps.twisting_fluxes, *settings, psi, flux)

    def apply(self, psi: Array, result: Array, mean: Pair = (0.0, 0.0)) -> None:
        self._find_fluxes(psi, mean)
        settings = self._others, self.on_x_faces, mean
        self.pool.over(self.shape, taps.converging_fluxes, *settings, psi, self._flux, result)
        if self._twisting is not None:
            flux, _ = self._find_twists(psi, self._twisting)
            self.pool.over(self.shape, taps.subtract_resampled, *self._others[1:], flux, result)
        result.flat[self.pin] += self.anchor * psi.flat[self.pin]

    def dissipation(self, psi: Array, mean: Pair) -> tuple[float, float]:
        """Return it, and by what share five points would make it larger, if K jumps."""
        self._find_fluxes(psi, mean)
        shape = max(self.shape, self._flux.shape)
        settings = self._others[0], (self.on_x_faces, self.on_y_faces), mean
        total = self.pool.total(shape, taps.dissipations, *settings, psi, self._flux)
        saved = 0 if self._twisting is None else self._find_twists(psi, self._twisting)[1]
        return total - saved, saved / (total - saved)

    def _five_point(self) -> Array:
        """Return the five-point matrix, in the form of `kernels/grids/coarsening.py`."""
        matrix = np.empty((3, *self.shape))
        (own_x, east), (own_y, north) = _two_point_terms(self.x), _two_point_terms(self.y)
        resampled(self.pool, self.on_x_faces, x=own_x, out=matrix[OWN])
        matrix[OWN] += resampled(self.pool, self.on_y_faces, y=own_y, out=matrix[NORTH])
        resampled(self.pool, self.on_x_faces, x=east, out=matrix[EAST])
        resampled(self.pool, self.on_y_faces, y=north, out=matrix[NORTH])
        return matrix
