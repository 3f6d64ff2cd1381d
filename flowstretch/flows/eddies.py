"""Looks for closed lines in a flow that should have none."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_aside
from flowstretch.flows.kinematics import Kinematics
from flowstretch.kernels.field import Field
from flowstretch.kernels.jets import jets_at

_AT_ONCE = 2**14  # cells
_ACROSS_A_CELL = np.linspace(-0.5, 0.5, 4)


def _turns(field: Field, x: Array, y: Array) -> Array:
    """How often the velocity turns, around each small square of a lattice on the last two axes."""
    heading = Kinematics(run_aside(lambda: jets_at(field, x.ravel(), y.ravel()))).heading.reshape(
        x.shape
    )
    corners = heading[:, :-1, :-1], heading[:, :-1, 1:], heading[:, 1:, 1:], heading[:, 1:, :-1]
    steps = np.diff([*corners, corners[0]], axis=0)
    return np.asarray(((steps + np.pi) % (2 * np.pi) - np.pi).sum(axis=0) / (2 * np.pi))


def cells_with_eddies(field: Field, cells: Array) -> Array:
    """Those of these cells, given by their (n, 2) centers, that hold the center of an eddy."""
    found = [np.empty((0, 2))]
    offsets = np.meshgrid(field.dx * _ACROSS_A_CELL, field.dy * _ACROSS_A_CELL)
    for first in range(0, len(cells), _AT_ONCE):
        part = cells[first : first + _AT_ONCE]
        x, y = (part[:, axis, None, None] + offsets[axis] for axis in range(2))
        found.append(part[(_turns(field, x, y) > 0.5).any(axis=(1, 2))])
    return np.concatenate(found)


def describe_eddies(places: Array) -> str:
    x, y = places[0]
    return (
        f"lines close in {len(places):,} place(s), the first at x = {x:g}, y = {y:g}, which no "
        "Darcy line does. K is too steep for its grid there, and the slow speeds there are wrong"
    )
