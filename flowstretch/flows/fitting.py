"""Penalized least-squares fit of a spline stream function to gridded velocities.

The fit minimizes the squared misfit of u and v, plus a penalty on their fourth differences.
Both terms are sums of Kronecker products, so on a full grid the normal equations separate and
are solved directly. With gaps, that solution preconditions conjugate gradients.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows import splines
from flowstretch.kernels.weights import BASIS, DEGREE

LEAST_SMOOTHING = 0.15  # in cells; it fixes the coefficients that the data leaves free
_ORDER = 4
_RESIDUAL = 1e-7
_MOST_ITERATIONS = 400


class Fit(NamedTuple):
    coefficients: Array
    mean: Pair  # the uniform flow beside the spline
    misfit: float  # mean square, over both components of the valid points
    freedom: float  # effective parameters for each number in the data
    settled: bool


class _Axis:
    """The one-dimensional factors of the normal equations."""

    def __init__(self, points: int, spacing: float, smoothing: float, periodic: bool) -> None:
        self.value = splines.node_matrix(points, 0, periodic)
        self.slope = splines.node_matrix(points, 1, periodic) / spacing
        size = self.value.shape[1]
        weight = max(smoothing / spacing, LEAST_SMOOTHING) ** _ORDER
        rough_value = weight * splines.difference_matrix(size, _ORDER, periodic)
        rough_slope = weight / spacing * splines.difference_matrix(size, _ORDER + 1, periodic)
        self.mass = self.value.T @ self.value + rough_value.T @ rough_value
        self.stiffness = self.slope.T @ self.slope + rough_slope.T @ rough_slope

        # The same four terms for plane waves, from which the degrees of freedom are counted.
        angles = np.pi * (np.arange(64) + 0.5) / 64
        waves = np.exp(1j * np.outer(np.arange(DEGREE), angles))
        value, slope = np.abs(BASIS[:2, 0, :DEGREE] @ waves) ** 2
        difference = (2 * np.sin(angles / 2)) ** 2
        rough = weight**2 * difference**_ORDER
        self.gains = value, slope / spacing**2, rough, rough * difference / spacing**2


def _freedom(x: _Axis, y: _Axis) -> float:
    (vx, sx, rvx, rsx), (vy, sy, rvy, rsy) = x.gains, y.gains
    kept = np.outer(sy, vx) + np.outer(vy, sx)
    return float(np.mean(kept / (np.outer(sy + rsy, vx + rvx) + np.outer(vy + rvy, sx + rsx))) / 2)


class _FullGridSolver:
    """Diagonalizes the shorter axis, which leaves banded systems along the longer one."""

    def __init__(self, x: _Axis, y: _Axis) -> None:
        self.transposed = y.mass.shape[0] > x.mass.shape[0]
        short, long = (x, y) if self.transposed else (y, x)
        rates, self.modes = linalg.eigh(short.stiffness.toarray(), short.mass.toarray())
        blocks = sparse.kron(sparse.diags_array(np.abs(rates)), long.mass, format="csc")
        blocks += sparse.kron(sparse.eye_array(len(rates)), long.stiffness, format="csc")
        blocks[0, 0] *= 2  # ψ is known up to a constant: pin it
        self.factors = splu(blocks, permc_spec="NATURAL", diag_pivot_thresh=0)

    def __call__(self, load: Array) -> Array:
        load = self.modes.T @ (load.T if self.transposed else load)
        solution = self.modes @ self.factors.solve(load.ravel()).reshape(load.shape)
        return solution.T if self.transposed else solution


def _between(rows: sparse.sparray, values: Array, columns: sparse.sparray) -> Array:
    return (columns @ (rows @ values).T).T


def fit_streamfunction(velocity: Array, spacing: Pair, periodic: bool, smoothing: float) -> Fit:
    """Fit `velocity`, shape (2, y, x), in which NaN marks a gap."""
    gaps = np.isnan(velocity[0])
    x = _Axis(velocity.shape[2], spacing[0], smoothing, periodic)
    y = _Axis(velocity.shape[1], spacing[1], smoothing, periodic)
    solve, shape = _FullGridSolver(x, y), (y.mass.shape[0], x.mass.shape[0])
    # A periodic spline holds no mean flow, so there the mean is two more unknowns.
    uniform = float(periodic)

    def predict(unknowns: Array) -> Array:
        psi = unknowns[2:].reshape(shape)
        curl = [_between(y.slope, psi, x.value), -_between(y.value, psi, x.slope)]
        return np.array(curl) + uniform * unknowns[:2, None, None]

    def project(field: Array) -> Array:
        load = _between(y.slope.T, field[0], x.value.T) - _between(y.value.T, field[1], x.slope.T)
        return np.concatenate([uniform * field.sum(axis=(1, 2)), load.ravel()])

    def normal(unknowns: Array) -> Array:
        psi = unknowns[2:].reshape(shape)
        full = _between(y.stiffness, psi, x.mass) + _between(y.mass, psi, x.stiffness)
        everywhere = np.concatenate([gaps.size * unknowns[:2], full.ravel()])
        return everywhere - project(gaps * predict(unknowns))

    def precondition(load: Array) -> Array:
        return np.concatenate([load[:2] / gaps.size, solve(load[2:].reshape(shape)).ravel()])

    # Fitting the fluctuation keeps a strong mean flow from hiding it in the residual.
    offset = np.nanmean(velocity, axis=(1, 2))
    fluctuation = velocity - offset[:, None, None]
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    unknowns, settled = precondition(project(fluctuation[:, *nearest])), True
    if gaps.any():
        system, inverse = (
            LinearOperator((unknowns.size,) * 2, action, dtype=float)
            for action in (normal, precondition)
        )
        load = project(np.nan_to_num(fluctuation))
        unknowns, _ = cg(
            system, load, unknowns, M=inverse, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS
        )
        # What converges last lies deep inside the gaps, where the flow is masked anyway.
        settled = bool(np.linalg.norm(normal(unknowns) - load) <= 1e-3 * np.linalg.norm(load))
    misfit = float(np.nanmean((predict(unknowns) - fluctuation) ** 2))
    mean = offset + unknowns[:2]
    return Fit(unknowns[2:].reshape(shape), (mean[0], mean[1]), misfit, _freedom(x, y), settled)
