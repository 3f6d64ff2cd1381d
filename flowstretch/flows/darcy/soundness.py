"""Checks a solved flow against Darcy's law, point by point."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.eddies import cells_with_backflow, cells_with_eddies
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid
from flowstretch.flows.resampling import differences
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_Y, PSI_YY

_STEEP = 0.8  # change of ln K across one cell; below it, the spline follows the slowest flow


def shear_errors(flow: Flow, log: Flow, *, is_sharp: bool) -> Array:
    """How far the flow is from Darcy's law between the nodes, relative to its shear.

    curl(u/K) = 0 means ∇²ψ = ∇ln K·∇ψ, which tests the very derivatives that make the shear.
    `log` is a Flow whose stream function is ln K.
    """
    x, y = flow.domain.region.even_points(20_000).T
    own, other = flow.kinematics(x, y), log.kinematics(x, y).jets
    expected = other[PSI_X] * own.jets[PSI_X] + other[PSI_Y] * own.jets[PSI_Y]
    errors = np.abs(own.jets[PSI_XX] + own.jets[PSI_YY] - expected) / own.speed
    slopes = np.hypot(other[PSI_X], other[PSI_Y])
    if is_sharp:  # between jumps K may be constant, and the flow still bends
        slopes = own.strain / own.speed
    return errors / (np.nanmedian(slopes) + 1e-6 / min(flow.domain.cell))


def _steep_cells(log: Array) -> Array:
    steep = np.zeros(log.shape, dtype=bool)
    for axis in (0, 1):
        steps = differences(log, 1, axis)
        near = np.abs(steps, out=steps) > _STEEP
        for shift in (1, 2, 4):  # the spline rings for a few cells around: eight in all
            near |= np.roll(near, shift, axis)
        steep.swapaxes(0, axis)[:-1] |= np.roll(near, -3, axis).swapaxes(0, axis)
    return steep


def eddy_centers(flow: Flow, log: Grid) -> Array:
    """The cells, as (n, 2) positions, in which lines close. No true Darcy flow has any."""
    if (doubtful := _steep_cells(log.values)).any():
        doubtful &= cells_with_backflow(flow.field, log)
    rows, columns = np.unravel_index(np.flatnonzero(doubtful), doubtful.shape)
    centers = np.column_stack([columns, rows]) * log.spacing + log.origin
    return cells_with_eddies(flow.field, centers)
