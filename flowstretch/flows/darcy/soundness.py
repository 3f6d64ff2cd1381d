"""Checks a solved flow against Darcy's law, point by point."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.eddies import cells_with_eddies
from flowstretch.flows.flow import Flow
from flowstretch.flows.grid import Grid
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_Y, PSI_YY

_STEEP = 0.8  # change of ln K across one cell; below it, the spline follows the slowest flow


def shear_errors(flow: Flow, log: Flow, *, is_sharp: bool) -> Array:
    """How far the flow is from Darcy's law between the nodes, relative to its shear.

    curl(u/K) = 0 means ∇²ψ = ∇ln K·∇ψ, which tests the very derivatives that make the shear.
    `log` has ln K for its ψ.
    """
    x, y = flow.domain.region.even_points(20_000).T
    own, other = flow.kinematics(x, y), log.kinematics(x, y).jets
    expected = other[PSI_X] * own.jets[PSI_X] + other[PSI_Y] * own.jets[PSI_Y]
    errors = np.abs(own.jets[PSI_XX] + own.jets[PSI_YY] - expected) / own.speed
    slopes = np.hypot(other[PSI_X], other[PSI_Y])
    if is_sharp:  # between jumps K may be constant, and the flow still bends
        slopes = own.strain / own.speed
    return errors / (np.nanmedian(slopes) + 1e-6 / min(flow.domain.cell))


def eddy_centers(flow: Flow, log: Grid) -> Array:
    """The cells, as (n, 2) positions, in which lines close. No true Darcy flow has any."""
    steep = np.zeros(log.values.shape, dtype=bool)
    for values, marks in ((log.values, steep), (log.values.T, steep.T)):
        is_steep = np.abs(np.diff(values, axis=0)) > _STEEP
        for shift in range(-3, 5):  # the spline rings for a few cells around
            marks[:-1] |= np.roll(is_steep, shift, axis=0)
    return cells_with_eddies(flow.field, np.argwhere(steep)[:, ::-1] * log.spacing + log.origin)
