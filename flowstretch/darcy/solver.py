"""Solves ∇·(R∇ψ) = 0, with R = 1/K.

Whatever the residual, a stream function gives a divergence-free velocity. The high-order
operator is preconditioned by multigrid on the five-point one.

Where K changes by a large factor from cell to cell, the two are a poor match, so those few patches
are solved exactly. Left to multigrid, the steepest would set the number of iterations, and a larger
field always has a steeper one.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.threads import serial_blas
from flowstretch.darcy.flux_balance import Axis, FluxBalance, stencils
from flowstretch.darcy.krylov import Action, Iterate, bicgstab, conjugate_gradients
from flowstretch.darcy.multigrid import LocalSolve, Multigrid
from flowstretch.darcy.solids import Solids
from flowstretch.flow.resampling import resampled
from flowstretch.kernels.grids.coarsening import OWN
from flowstretch.kernels.grids.thread_pool import ThreadPool

_STEEP = 3.5  # change of ln K across one cell
_MARGIN = 4  # in cells
_AT_EDGES = 3  # a change counts this much more there, where the stencils are one-sided
_LARGEST_SHARE = 0.01  # of the nodes that may count as steep, so that patches stay apart

TOLERANCE = 1e-9
TOO_MANY_DECADES = "K spans too many decades; give it a finer grid, or a larger `smoothing`"
_MOST_ITERATIONS = 1000  # a usual solve takes about 20
_MOST_RESTARTS = 3
# The numbers of regular levels that are tried in turn. Coarse regular grids lose solids that are
# smaller than their cells. Algebraic multigrid keeps them, at ten times the cost.
_DEPTHS = 99, 1, 0
_PATIENCE = 30  # iterations, in which the residual must fall tenfold for a depth to be kept


def steep_nodes(balance: FluxBalance, log_conductivity: Array) -> Array:
    """Flat indices of the nodes in the patches."""
    pool, shape = balance.pool, balance.shape
    log = resampled(pool, log_conductivity, balance.x.to_nodes, balance.y.to_nodes)
    y, x = (stencils(np.arange(size), np.arange(size), 3, 1) for size in shape)
    change, other = resampled(pool, log, x=x), resampled(pool, log, y=y)
    np.maximum(np.abs(change, out=change), np.abs(other, out=other), out=change)
    if not balance.x.is_periodic:
        for edge in (np.s_[:_MARGIN], np.s_[-_MARGIN:], np.s_[:, :_MARGIN], np.s_[:, -_MARGIN:]):
            change[edge] *= _AT_EDGES
    steep = np.flatnonzero(change > _STEEP)
    if len(steep) > _LARGEST_SHARE * change.size:
        steep = np.flatnonzero(change > np.quantile(change, 1 - _LARGEST_SHARE))
    (rows, columns), near = np.unravel_index(steep, shape), np.zeros(shape, dtype=bool)
    for down, across in product(range(-_MARGIN, _MARGIN + 1), repeat=2):
        near[(rows + down) % shape[0], (columns + across) % shape[1]] = True
    return np.flatnonzero(near)


def _on_grid(
    matrix: sparse.csr_array, axis: int, shape: tuple[int, ...], at: Array
) -> sparse.csr_array:
    """Extend a matrix along one axis to flattened grids, and return some of its rows.

    `at` gives those rows as flat indices into a result of this `shape`.
    """
    index = list(np.unravel_index(at, shape))
    rows, sources = matrix[index[axis]], list(shape)
    index = [each.repeat(np.diff(rows.indptr)) for each in index]
    index[axis], sources[axis] = rows.indices, matrix.shape[1]
    columns = np.ravel_multi_index(index, sources)
    return sparse.csr_array((rows.data, columns, rows.indptr), (len(at), np.prod(sources)))


def _operator_rows(balance: FluxBalance, nodes: Array, *, transposed: bool) -> sparse.csr_array:
    parts = []
    for index, axis, faces in (
        (0, balance.y, balance.on_y_faces),
        (1, balance.x, balance.on_x_faces),
    ):
        outer, inner = axis.convergence, axis.slope
        if transposed:
            outer, inner = inner.T.tocsr(), outer.T.tocsr()
        used, gathering = _without_empty_columns(_on_grid(outer, index, balance.shape, nodes))
        gathering.data *= faces.ravel()[used][gathering.indices]
        parts.append(gathering @ _on_grid(inner, index, faces.shape, used))
    pinned = np.flatnonzero(nodes == balance.pin)
    anchor = np.full(len(pinned), balance.anchor), (pinned, nodes[pinned])
    return parts[0] + parts[1] + sparse.csr_array(anchor, parts[0].shape)


def _without_empty_columns(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    is_used = np.zeros(matrix.shape[1], dtype=bool)
    is_used[matrix.indices] = True
    used = np.flatnonzero(is_used)
    return used, matrix[:, used]


class Patches:
    def __init__(self, balance: FluxBalance, nodes: Array, is_symmetric: bool) -> None:
        rows = _operator_rows(balance, nodes, transposed=False)
        columns = rows if is_symmetric else _operator_rows(balance, nodes, transposed=True)
        self._touched, columns = _without_empty_columns(columns)
        self._columns = columns.T
        self._local = LocalSolve(nodes, rows)

    def around(self, multigrid: Action) -> Action:
        """Wrap `multigrid` in a solve of the patches before and after, to stay symmetric."""

        def precondition(residual: Array, correction: Array) -> None:
            load, nodes = residual.ravel(), self._local.nodes
            kept, local = load[self._touched], self._local.solve(load[nodes])
            load[self._touched] = kept - self._columns @ local
            multigrid(residual, correction)
            load[self._touched] = kept
            correction.ravel()[nodes] += local
            self._local.relax(residual, correction)

        return precondition


class NotConverged(ArithmeticError):
    """The Darcy solver did not reach its tolerance."""


class Solution(NamedTuple):
    psi: Array  # on the free nodes, without the mean flow
    residual: float
    iterations: int
    conductivity: float  # effective, along the mean flow
    corner_share: float  # if K jumps: of the dissipation, in what turns within single volumes


def _iterate_until(
    norms: Iterator[float], goal: float, most: int, patience: int
) -> tuple[int, bool]:
    """Iterate towards `goal`. Give the number of iterations, and whether they reached it."""
    least = [math.inf]
    for norm in norms:
        least.append(min(least[-1], norm))
        is_slow = len(least) > patience and least[-1] > least[-1 - patience] / 10
        if not norm > goal or is_slow or len(least) > most:
            break
    return len(least) - 1, least[-1] <= goal


class _Solver:
    def __init__(self, balance: FluxBalance, log: Array, mean: Pair, solids: Solids | None) -> None:
        self.balance, self.mean, self.solids = balance, mean, solids
        # One-sided stencils are not symmetric.
        self.is_symmetric = balance.x.is_periodic or balance.x.is_sharp
        nodes = np.empty(0) if balance.x.is_sharp else steep_nodes(balance, log)
        self.patches = Patches(balance, nodes, self.is_symmetric) if nodes.size else None
        psi, residual = np.empty(balance.shape), np.empty(balance.shape)
        self.at = Iterate(balance.pool, psi, residual, balance.five_point[OWN])
        self.iterations, self.first_norm = 0, self._start()

    def _start(self) -> float:
        """Begin with the uniform flow, turned aside by the solids. Give the residual's norm."""
        psi = self.at.solution
        psi[:] = 0
        if self.solids:
            psi.flat[self.solids.nodes] = self.solids.start
            psi -= psi.flat[self.balance.pin] * self.balance.x.is_periodic
        return self.fresh_norm()

    def _around_solids(self, action: Action) -> Action:
        """Keep an action's results constant on each solid, so that no step lets flow into one."""
        if not (solids := self.solids):
            return action

        def projected(given: Array, result: Array) -> None:
            action(given, result)
            solids.project(result)

        return projected

    def fresh_norm(self) -> float:
        """Take the residual from the fluxes, which removes the rounding that iterations gather."""
        _, psi, residual, _ = self.at
        self.balance.apply(psi, residual, self.mean)
        np.negative(residual, out=residual)
        if self.solids:
            self.solids.project(residual)
        return math.sqrt(self.at.scaled_product(residual, residual))

    def _preconditioner(self, depth: int) -> Action:
        balance = self.balance
        cell = balance.y.spacing, balance.x.spacing
        multigrid = Multigrid(balance.pool, balance.five_point, cell, depth, balance.room)
        return self.patches.around(multigrid) if self.patches else self._around_solids(multigrid)

    def improve(self, depth: int, goal: float) -> float:
        """Iterate with one depth of multigrid for as long as that pays. Give the norm reached."""
        norm = self.fresh_norm() if self.iterations else self.first_norm
        if not norm <= self.first_norm:  # the last depth diverged
            norm = self._start()
        try:
            precondition = self._preconditioner(depth)
        except RuntimeError:  # its coarsest matrix is singular to rounding
            return norm
        method = conjugate_gradients if self.is_symmetric else bicgstab
        patience = _PATIENCE if depth else _MOST_ITERATIONS
        for _ in range(_MOST_RESTARTS):
            if norm <= goal or (left := _MOST_ITERATIONS - self.iterations) <= 0:
                break
            norms = method(self.at, self._around_solids(self.balance.apply), precondition)
            count, has_arrived = _iterate_until(norms, goal / 2, left, patience)
            self.iterations, norm = self.iterations + count, self.fresh_norm()
            if not has_arrived:
                break
        return norm


def solve_streamfunction(
    log_conductivity: Array, x: Axis, y: Axis, mean: Pair, solids: Solids | None = None
) -> Solution:
    """Solve for the ψ of a mean flow along the unit vector `mean`."""
    level = float(log_conductivity.mean())  # about the geometric mean, the solver sees no units
    # No flow dissipates less than one through layers along it.
    reference = math.sqrt(log_conductivity.size / np.exp(log_conductivity - level).mean())
    with ThreadPool(log_conductivity.shape) as pool, serial_blas(), np.errstate(all="ignore"):
        balance = FluxBalance(pool, log_conductivity, level, x, y)
        solver = _Solver(balance, log_conductivity, mean, solids)
        for depth in _DEPTHS:
            norm, psi = solver.improve(depth, TOLERANCE * reference), solver.at.solution
            dissipation, corner_share = balance.dissipation(psi, mean)
            # A flow across layers dissipates far more, and so rounding keeps it from that goal.
            residual = norm / math.sqrt(max(reference**2, dissipation))
            if residual <= TOLERANCE or solver.iterations >= _MOST_ITERATIONS:
                break
    if not residual <= TOLERANCE:
        raise NotConverged(
            f"the Darcy solver stopped at a residual of {residual:.1e}, above {TOLERANCE:.0e}, "
            f"after {solver.iterations} iterations. {TOO_MANY_DECADES}"
        )
    conductivity = math.exp(level) * log_conductivity.size / dissipation
    return Solution(psi, residual, solver.iterations, conductivity, corner_share)
