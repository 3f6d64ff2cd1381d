"""The one-dimensional factors of the fit, and the direct solution on a grid without holes."""

import numpy as np
from scipy import linalg, sparse

from flowstretch.common.arrays import Array
from flowstretch.flows import splines
from flowstretch.flows.fit.samples import Samples

LEAST_SMOOTHING = 0.15  # in cells; it fixes the coefficients that the data leaves free
MOST_SMOOTHING = 16  # in cells of the data
_KNOTS_PER_SMOOTHING = 4  # more would add nothing, and the normal equations would lose their digits
_ORDER = 4  # of the velocity's differences that the fit penalizes
_MOST_REFINEMENT, _MOST_REFINED_CELLS = 6, 1e6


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
