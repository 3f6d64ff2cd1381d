"""Penalized least-squares fit of a spline stream function to velocities on a grid.

The fit minimizes the squared misfit of u and v, plus a penalty on their fourth differences.
Both terms are sums of Kronecker products, so on a full grid the normal equations separate and
are solved directly. With holes or walls, that solution preconditions conjugate gradients.
"""

import math

import numpy as np
from scipy import ndimage, sparse

from flowstretch.common.arrays import Array
from flowstretch.common.progress import counted
from flowstretch.flows import splines
from flowstretch.flows.fit.factors import Axis, FullGridSolver
from flowstretch.flows.fit.samples import Samples
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.spline import SPLINE

_WALL_WEIGHT = 6.0  # of the flux between two points of a wall, against that of one velocity
_SETTLED = 1e-6  # of the velocity's spread: the rms change over the last few iterations
_UNSETTLED = 0.02  # a fit that ends with a larger change than this has not converged
_RECENT = 5  # the iterations over which that change is taken
_WORK, _FEWEST_ITERATIONS, _MOST_ITERATIONS = 1e7, 40, 200  # work is iterations × coefficients


# Sparse products run down columns, so each of these takes one transposition. To need no other,
# coefficients are kept in C order, and velocities in Fortran order.
def _to_points(y: sparse.sparray, coefficients: Array, x: sparse.sparray) -> Array:
    return (x @ (y @ coefficients).T).T


def _from_points(y: sparse.sparray, values: Array, x: sparse.sparray) -> Array:
    return y.T @ (x.T @ values.T).T


def _continued(values: Array) -> Array:
    """A first guess in the holes: the slope at their edge, fading into the value there."""
    if not (gaps := np.isnan(values)).any():
        return values
    depth, nearest = ndimage.distance_transform_edt(gaps, return_indices=True)
    nearest, last = nearest[:, gaps], np.array(values.shape)[:, None] - 1
    mirror = np.clip(2 * nearest - np.nonzero(gaps), 0, last)
    rise = np.nan_to_num(values[*nearest] - values[*mirror])
    result = values.copy()
    result[gaps] = values[*nearest] + rise * np.exp(-((depth[gaps] / 6) ** 2))
    return result


class Fit:
    """A stream function that is fitted to velocities on a grid.

    The unknowns are a uniform flow, which a periodic spline cannot hold, and the spline.
    """

    def __init__(self, samples: Samples, smoothing: float) -> None:
        self.x, self.y = x, y = Axis(samples, 0, smoothing), Axis(samples, 1, smoothing)
        self._full_grid = FullGridSolver(x, y)
        self._weights = (
            np.outer(x.value_weights, y.slope_weights).T,
            np.outer(x.slope_weights, y.value_weights).T,
        )
        self._totals = np.array([each.sum() for each in self._weights])
        # Fitting the fluctuation keeps a strong mean flow from hiding it in the residual.
        self._offset = np.array([np.nanmean(samples.u), np.nanmean(samples.v)])
        self._data = samples.u - self._offset[0], samples.v - self._offset[1]
        self._gaps = [np.isnan(each, order="F") for each in self._data]
        self._walls = sparse.csr_array((0, 2 + y.size * x.size))
        self._coupling = self._couplings()
        # `_image` is what the full grid's equations make of the unknowns.
        self._image = self._project([_continued(each) for each in self._data])
        self._unknowns, self.settled = self._precondition(self._image), True

    def _spline(self, unknowns: Array) -> Array:
        return unknowns[2:].reshape(self.y.size, self.x.size)

    def _predict(self, unknowns: Array) -> list[Array]:
        x, y, psi = self.x, self.y, self._spline(unknowns)
        u, v = _to_points(y.slope, psi, x.value), -_to_points(y.value, psi, x.slope)
        return [u + unknowns[0], v + unknowns[1]] if x.periodic else [u, v]

    def _project(self, velocity: list[Array]) -> Array:
        x, y = self.x, self.y
        u, v = (weights * each for weights, each in zip(self._weights, velocity, strict=True))
        load = _from_points(y.slope, u, x.value) - _from_points(y.value, v, x.slope)
        return np.concatenate([[x.periodic * u.sum(), x.periodic * v.sum()], load.ravel()])

    def _couplings(self) -> Array:
        """Return the terms that join the uniform flow to the spline.

        The direct solution leaves them out.
        """
        if not self.x.periodic:
            return np.zeros((2, 0))
        return np.array([self._project(list(unit))[2:] for unit in np.eye(2)])

    def _precondition(self, load: Array) -> Array:
        return np.concatenate(
            [load[:2] / self._totals, self._full_grid(self._spline(load)).ravel()]
        )

    def _correction(self, unknowns: Array) -> Array:
        """The true equations, less those of the full grid."""
        absent = [
            gaps * each for gaps, each in zip(self._gaps, self._predict(unknowns), strict=True)
        ]
        result = self._walls.T @ (self._walls @ unknowns) - self._project(absent)
        if self.x.periodic:
            result[:2] += self._coupling @ unknowns[2:]
            result[2:] += unknowns[:2] @ self._coupling
        return result

    def seal(self, ends: Array) -> None:
        """Ask that nothing flow between the two `ends` (end, n, xy) of each piece of wall."""
        rise, run = (ends[1] - ends[0]).T[::-1] * [[1], [-1]]
        uniform = np.column_stack([rise, run])
        psi = [
            splines.row_products(self.y.matrix(y), self.x.matrix(x))
            for x, y in ends.transpose(0, 2, 1)
        ]
        weight = _WALL_WEIGHT / math.sqrt(self.x.spacing * self.y.spacing)
        self._walls = weight * sparse.hstack([uniform * self.x.periodic, psi[1] - psi[0]], "csr")
        self.refine(self._walls.T @ (-weight * uniform @ self._offset))

    def refine(self, wall_load: Array | float = 0.0, iterations: int = _MOST_ITERATIONS) -> None:
        """Improve the fit by conjugate gradients, until the misfit stops falling.

        What converges last lies deep in the holes, and barely changes the flow in the fluid. So
        the residual of the equations says little, and a large grid need not wait for it.
        """
        data = [np.nan_to_num(each) for each in self._data]
        energy = sum((w * each**2).sum() for w, each in zip(self._weights, data, strict=True))
        residual = self._project(data) + wall_load - self._image - self._correction(self._unknowns)
        direction = image = np.zeros_like(residual)
        falls, previous = [], math.inf
        affordable = max(_FEWEST_ITERATIONS, int(_WORK / residual.size))
        for _ in counted("fitting", min(iterations, affordable)):
            step = self._precondition(residual)
            if (size := float(residual @ step)) <= 1e-20 * energy:
                return
            direction = step + size / previous * direction
            image = residual + size / previous * image
            response = image + self._correction(direction)
            if (curvature := float(direction @ response)) <= 0:  # only rounding is left
                return
            length, previous = size / curvature, size
            self._unknowns += length * direction
            self._image += length * image
            residual = residual - length * response
            falls.append(length * size)
            if len(falls) >= _RECENT and sum(falls[-_RECENT:]) < _SETTLED**2 * energy:
                break
        self.settled = bool(sum(falls[-_RECENT:]) <= _UNSETTLED**2 * energy)

    def residuals(self) -> list[Array]:
        """Return the data minus the fit, for u and for v."""
        fitted = self._predict(self._unknowns)
        return [data - each for data, each in zip(self._data, fitted, strict=True)]

    def field(self) -> Field:
        x, y, table = self.x, self.y, self._spline(self._unknowns).copy()
        table = splines.wrapped(table) if x.periodic else table
        table.flags.writeable = False  # as in a Flow, so that the same compiled code serves
        numbers = *(self._offset + self._unknowns[:2]), x.origin, y.origin, x.spacing, y.spacing
        mean_u, mean_v, x0, y0, dx, dy = map(float, numbers)
        return Field(SPLINE, table, mean_u, mean_v, x0, y0, dx, dy, x.periodic)
