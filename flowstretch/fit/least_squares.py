"""Penalized least-squares fit of a spline stream function to velocities on a grid.

The fit minimizes the squared misfit of u and v, plus a penalty on their fourth differences.
Both terms are sums of Kronecker products, so on a full grid the normal equations separate and
are solved directly. With holes or walls, that solution preconditions conjugate gradients.
"""

import math

import numpy as np
from scipy import linalg, ndimage, sparse

from flowstretch.common.arrays import Array
from flowstretch.common.progress import counted
from flowstretch.fit.samples import Samples
from flowstretch.flow import splines
from flowstretch.flow.splines import Spline
from flowstretch.kernels.field import Field

LEAST_SMOOTHING = 0.15  # in cells; it fixes the coefficients that the data leaves free
MOST_SMOOTHING = 16  # in cells of the data
_KNOTS_PER_SMOOTHING = 4  # more would add nothing, and the normal equations would lose their digits
_ORDER = 4  # of the velocity's differences that the fit penalizes
_MOST_REFINEMENT = 6  # of the spline's grid, against the data's
_MOST_REFINED_CELLS = 1e6  # which bounds the memory of that refinement

_WALL_WEIGHT = 6.0  # of the flux between two points of a wall, against that of one velocity
_SETTLED = 1e-6  # of the velocity's spread: the rms change over the last few iterations
_UNSETTLED = 0.02  # a fit that ends with a larger change than this has not converged
_RECENT = 5  # the iterations over which that change is taken
_WORK = 1e7  # iterations × coefficients, which bounds the time of a large fit
_FEWEST_ITERATIONS = 40
_MOST_ITERATIONS = 200


def _cells(samples: Samples, steps: Array, smoothing: float) -> int:
    """Return the number of the spline's cells along one axis.

    Its knots are evenly spaced. On a stretched grid, they are as close as is affordable.
    """
    refinement = np.clip(np.sqrt(_MOST_REFINED_CELLS / samples.u.size), 1, _MOST_REFINEMENT)
    longest = max(smoothing, LEAST_SMOOTHING * steps.max())
    finest = max(steps.min(), steps.mean() / refinement, longest / _KNOTS_PER_SMOOTHING)
    return max(min(len(steps), splines.FEWEST_POINTS), round(steps.sum() / finest))


class Axis:
    """The spline along one axis, with its matrices for the data and for the roughness penalty."""

    def __init__(self, samples: Samples, axis: int, smoothing: float) -> None:
        edges, self.periodic = samples.edges(axis), samples.period is not None
        steps, nodes = np.diff(edges), samples.nodes(axis)
        self.origin, self.cells = edges[0], _cells(samples, steps, smoothing)
        self.spacing = steps.sum() / self.cells
        # Each sample counts by the length that it stands for.
        widths = np.gradient(nodes)
        self.value, self.value_weights = self.matrix(nodes), widths / self.spacing
        if samples.staggered:
            at_edges = self.matrix(edges)
            self.slope = sparse.diags_array(1 / steps) @ (at_edges[1:] - at_edges[:-1])
            self.slope_weights = steps / self.spacing
        else:
            self.slope, self.slope_weights = self.matrix(nodes, 1), self.value_weights
        self.size = self.value.shape[1]
        self._lengths = (
            nodes,
            np.maximum(smoothing, LEAST_SMOOTHING * np.maximum(widths, self.spacing)),
        )

        self.data_mass = self.value.T @ sparse.diags_array(self.value_weights) @ self.value
        self.data_stiffness = self.slope.T @ sparse.diags_array(self.slope_weights) @ self.slope
        self.mass = self.data_mass + self._roughness(_ORDER)
        self.stiffness = self.data_stiffness + self._roughness(_ORDER + 1) / self.spacing**2

    def matrix(self, positions: Array, derivative: int = 0) -> sparse.csr_array:
        """Return the matrix from the coefficients to the spline, or its slope, at positions."""
        in_cells = (positions - self.origin) / self.spacing
        matrix = splines.spline_matrix(in_cells, self.cells, derivative, self.periodic)
        matrix.data /= self.spacing**derivative
        return matrix

    def _roughness(self, order: int) -> sparse.csr_array:
        differences = splines.difference_matrix(self.size, order, self.periodic)
        middles = (
            np.arange(differences.shape[0]) + order / 2 - splines.OVERHANG * (not self.periodic)
        )
        lengths = np.interp(self.origin + self.spacing * middles, *self._lengths) / self.spacing
        return differences.T @ sparse.diags_array(lengths ** (2 * _ORDER)) @ differences

    def modes(self) -> tuple[Array, Array]:
        """The rates and shapes that make the mass and the stiffness diagonal together."""
        rates, shapes = linalg.eigh(self.stiffness.toarray(), self.mass.toarray())
        rates[0] = 0  # that of a constant
        return np.abs(rates), shapes


def freedom(x: Axis, y: Axis) -> float:
    """The effective number of parameters for each number in the data."""
    parts = []
    for axis in (x, y):
        rates, shapes = axis.modes()
        kept = [
            (shapes * (each @ shapes)).sum(axis=0) for each in (axis.data_mass, axis.data_stiffness)
        ]
        parts.append([rates, *kept])
    (x_rates, x_mass, x_stiffness), (y_rates, y_mass, y_stiffness) = parts
    kept = np.outer(y_stiffness, x_mass) + np.outer(y_mass, x_stiffness)
    numbers = y.slope.shape[0] * x.value.shape[0] + y.value.shape[0] * x.slope.shape[0]
    return float((kept.ravel()[1:] / np.add.outer(y_rates, x_rates).ravel()[1:]).sum() / numbers)


def _bands(matrices: list[sparse.sparray], order: Array) -> Array:
    """LAPACK's lower form of symmetric matrices, with their rows and columns reordered."""
    lower = [
        sparse.tril(sparse.csr_array(each)[order][:, order], format="coo") for each in matrices
    ]
    bands = np.zeros(
        (len(lower), len(order), 1 + max((each.row - each.col).max() for each in lower))
    )
    for band, each in zip(bands, lower, strict=True):
        band[each.col, each.row - each.col] = each.data
    return bands


class FullGridSolver:
    """Diagonalizes the shorter axis, which leaves banded systems along the longer one."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._transposed = y.size > x.size
        short, long = (x, y) if self._transposed else (y, x)
        rates, self._shapes = short.modes()
        order = np.arange(long.size)
        self._order: Array | slice = slice(None)
        self._inverse_order: Array | slice = slice(None)
        if long.periodic:  # taken from both ends in turn, a ring is a band of twice the width
            order = np.column_stack([order, order[::-1]]).ravel()[: long.size]
            self._order, self._inverse_order = order, order.argsort()
        mass, stiffness = _bands([long.mass, long.stiffness], order)
        bands = rates[:, None, None] * mass + stiffness
        bands[0, long.size // 2, 0] *= 2  # ψ is known up to a constant: pin it
        self._factor = linalg.cholesky_banded(
            bands.reshape(-1, mass.shape[1]).T, overwrite_ab=True, lower=True
        )

    def __call__(self, load: Array) -> Array:
        load = (self._shapes.T @ (load.T if self._transposed else load))[:, self._order]
        solved = linalg.cho_solve_banded((self._factor, True), load.ravel(), check_finite=False)
        solved = solved.reshape(load.shape)[:, self._inverse_order]
        return solved.T @ self._shapes.T if self._transposed else self._shapes @ solved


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
        return Spline(table, (x0, y0), (dx, dy), x.periodic).field((mean_u, mean_v))
