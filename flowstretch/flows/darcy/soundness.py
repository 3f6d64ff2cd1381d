"""Checks a solved flow against Darcy's law, point by point."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_Y, PSI_YY

_STEEP = 0.8  # change of ln K across one cell; below it, the spline follows the slowest flow
_AT_ONCE = 2**14  # cells
_ACROSS_A_CELL = np.linspace(-0.5, 0.5, 4)


def shear_errors(flow: Flow, log: Flow, grid: Grid) -> Array:
    """How far the flow is from Darcy's law between the nodes, relative to its shear.

    curl(u/K) = 0 means ∇²ψ = ∇ln K·∇ψ, which tests the very derivatives that make the shear.
    `log` has ln K for its ψ.
    """
    x, y = flow.domain.region.even_points(20_000).T
    own, other = flow.kinematics(x, y), log.kinematics(x, y).jets
    expected = other[PSI_X] * own.jets[PSI_X] + other[PSI_Y] * own.jets[PSI_Y]
    errors = np.abs(own.jets[PSI_XX] + own.jets[PSI_YY] - expected) / own.speed
    slopes = np.hypot(other[PSI_X], other[PSI_Y])
    return errors / (np.nanmedian(slopes) + 1e-6 / min(grid.spacing))


def _turns(heading: Array) -> Array:
    """How often the velocity turns, around each small square of a lattice on the last two axes."""
    corners = heading[:, :-1, :-1], heading[:, :-1, 1:], heading[:, 1:, 1:], heading[:, 1:, :-1]
    steps = np.diff([*corners, corners[0]], axis=0)
    return np.asarray(((steps + np.pi) % (2 * np.pi) - np.pi).sum(axis=0) / (2 * np.pi))


def eddy_centers(flow: Flow, log: Grid) -> Array:
    """The cells, as (n, 2) positions, in which lines close. No true Darcy flow has any."""
    steep = np.zeros(log.values.shape, dtype=bool)
    for values, marks in ((log.values, steep), (log.values.T, steep.T)):
        is_steep = np.abs(np.diff(values, axis=0)) > _STEEP
        for shift in range(-3, 5):  # the spline rings for a few cells around
            marks[:-1] |= np.roll(is_steep, shift, axis=0)
    cells = np.argwhere(steep)[:, ::-1] * log.spacing + log.origin
    found = [np.empty((0, 2))]
    offsets = np.meshgrid(*(step * _ACROSS_A_CELL for step in log.spacing))
    for first in range(0, len(cells), _AT_ONCE):
        part = cells[first : first + _AT_ONCE]
        x, y = (part[:, axis, None, None] + offsets[axis] for axis in range(2))
        found.append(part[(_turns(flow.kinematics(x, y).heading) > 0.5).any(axis=(1, 2))])
    return np.concatenate(found)
