"""Solves ∇·(R∇ψ) = 0, with R = 1/K.

Whatever the residual, a stream function gives a divergence-free velocity. The high-order
operator is applied without being stored, and preconditioned by algebraic multigrid on the
five-point operator.
"""

from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.c_output import without_c_output
from flowstretch.flows.darcy.patches import steep_nodes, with_patches
from flowstretch.flows.darcy.stencils import Axis

TOLERANCE = 1e-9
_MOST_ITERATIONS, _MOST_RESTARTS = 500, 3
_PRINTING_CONTRAST = 1e12  # from about here on, pyamg prints remarks, which would spoil --json


class NotConverged(ArithmeticError):
    """The Darcy solver did not reach its tolerance."""


class Solution(NamedTuple):
    psi: Array  # on the free nodes, without the mean flow
    residual: float
    iterations: int
    conductivity: float  # effective, along the mean flow


def _along_x(matrix: sparse.csr_array, values: Array) -> Array:
    return (matrix @ values.T).T


def _resistances(log_conductivity: Array, x: Axis, y: Axis) -> tuple[Array, Array]:
    """1/K on the faces along x and along y.

    A smooth ln K is interpolated. Between sharp cells, the flow crosses half of each in turn, so
    their resistances add.
    """
    values = np.exp(-log_conductivity) if x.is_sharp else -log_conductivity
    first = np.asfortranarray(_along_x(x.to_faces, y.to_nodes @ values))
    second = np.ascontiguousarray(_along_x(x.to_nodes, y.to_faces @ values))
    return (first, second) if x.is_sharp else (np.exp(first), np.exp(second))


class _System:
    def __init__(self, log_conductivity: Array, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y
        self.on_x_faces, self.on_y_faces = _resistances(log_conductivity, x, y)
        self.on_x_faces *= y.share[:, None]
        self.on_y_faces *= x.share
        self.shape = len(y.share), len(x.share)

    def gradient(self, psi: Array, mean: Pair) -> tuple[Array, Array]:
        psi = psi.reshape(self.shape)
        return _along_x(self.x.slope, psi) - mean[1], self.y.slope @ psi + mean[0]

    def apply(self, psi: Array, mean: Pair = (0.0, 0.0)) -> Array:
        along_x, along_y = self.gradient(psi, mean)
        result = self.y.convergence @ (self.on_y_faces * along_y)
        result += _along_x(self.x.convergence, self.on_x_faces * along_x)
        return result.ravel()

    def dissipation(self, psi: Array, mean: Pair) -> float:
        along_x, along_y = self.gradient(psi, mean)
        return float((self.on_x_faces * along_x**2).sum() + (self.on_y_faces * along_y**2).sum())

    def rows_and_columns(self, nodes: Array) -> tuple[sparse.csr_array, sparse.csc_array]:
        """Those of the operator at a few nodes."""
        eye_y, eye_x = (sparse.eye_array(size) for size in self.shape)
        rows, columns = [], []
        for axis, faces in ((self.x, self.on_x_faces), (self.y, self.on_y_faces)):
            convergence, slope = (
                sparse.kron(*((eye_y, matrix) if axis is self.x else (matrix, eye_x)), "csr")
                for matrix in (axis.convergence, axis.slope)
            )
            resistance = sparse.diags_array(faces.ravel(), format="csr")
            rows.append(convergence[nodes] @ resistance @ slope)
            columns.append(convergence @ (resistance @ slope[:, nodes]))
        return rows[0] + rows[1], (columns[0] + columns[1]).tocsc()

    def five_point(self) -> sparse.csr_matrix:
        rows, columns = (sparse.eye_array(size) for size in self.shape)
        parts = (
            (sparse.kron(rows, self.x.coarse_slope, "csr"), self.on_x_faces),
            (sparse.kron(self.y.coarse_slope, columns, "csr"), self.on_y_faces),
        )
        first, second = (d.T.tocsr() @ (sparse.diags_array(r.ravel()) @ d) for d, r in parts)
        return sparse.csr_matrix(first + second)


def _multigrid(matrix: sparse.csr_matrix) -> Any:
    import pyamg  # slow to import, and needed nowhere else

    # pyamg takes 32-bit indices only.
    matrix.indices, matrix.indptr = (
        each.astype(np.int32, copy=False) for each in (matrix.indices, matrix.indptr)
    )
    diagonal = matrix.diagonal()
    is_extreme = diagonal.max() > _PRINTING_CONTRAST * diagonal.min()
    # Without the second pass, strong contrasts take about ten times the iterations.
    with without_c_output() if is_extreme else nullcontext():
        return pyamg.ruge_stuben_solver(
            matrix,
            CF=("RS", {"second_pass": True}),
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=200,
            coarse_solver="splu",
        )


def solve_streamfunction(
    log_conductivity: Array, x: Axis, y: Axis, mean: Pair, periodic: bool
) -> Solution:
    """`mean` is a unit vector."""
    system = _System(log_conductivity, x, y)
    nodes = np.empty(0, dtype=int)
    if not x.is_sharp:
        nodes = steep_nodes(_along_x(x.to_nodes, y.to_nodes @ log_conductivity))
    if nodes.size:  # before the multigrid is built, to keep the peak of memory low
        rows, columns = system.rows_and_columns(nodes)
    coarse = system.five_point()
    diagonal = coarse.diagonal()
    pin = int(diagonal.argmax())  # a periodic ψ is known only up to a constant
    anchor = diagonal[pin] * periodic
    coarse[pin, pin] += anchor
    correct = _multigrid(coarse).aspreconditioner().matvec
    if nodes.size:
        pinned = sparse.csr_array(([anchor], ([pin], [pin])), coarse.shape)
        correct = with_patches(correct, nodes, rows + pinned[nodes], columns + pinned[:, nodes])

    # Scaled to a unit diagonal, the residual's norm is an energy, and slow zones count fairly.
    scale = np.sqrt(diagonal)
    steps: list[None] = []

    def scaled(values: Array, drive: Pair = (0.0, 0.0)) -> Array:
        result = system.apply(values / scale, drive)
        result[pin] += anchor * values[pin] / scale[pin]
        return result / scale

    operator, preconditioner = (
        LinearOperator(coarse.shape, action, dtype=float)
        for action in (scaled, lambda residual: scale * correct(scale * residual))
    )
    # No flow dissipates less than one through layers along it.
    reference = np.sqrt(log_conductivity.size / np.exp(log_conductivity).mean())
    method = cg if periodic or x.is_sharp else bicgstab  # one-sided stencils are not symmetric
    unknowns = np.zeros(len(scale))
    for restart in range(_MOST_RESTARTS + 1):
        # Taken afresh from the fluxes, which removes the rounding that the iteration gathered.
        defect = -scaled(unknowns, mean)
        if (residual := float(np.linalg.norm(defect) / reference)) <= TOLERANCE:
            break
        if restart == _MOST_RESTARTS or len(steps) >= _MOST_ITERATIONS or np.isnan(residual):
            decades = np.ptp(log_conductivity) / np.log(10)
            raise NotConverged(
                f"the Darcy solver stopped at a residual of {residual:.1e}, above {TOLERANCE:.0e}, "
                f"after {len(steps)} iterations. K spans {decades:.0f} "
                "decades; give it a finer grid, or a larger `smoothing`"
            )
        unknowns += method(
            operator,
            defect,
            M=preconditioner,
            rtol=0,
            atol=0.5 * TOLERANCE * reference,
            maxiter=_MOST_ITERATIONS - len(steps),
            callback=lambda _: steps.append(None),
        )[0]
    psi = (unknowns / scale).reshape(system.shape)
    return Solution(
        psi, residual, len(steps), log_conductivity.size / system.dissipation(psi, mean)
    )
