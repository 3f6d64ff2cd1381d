"""Walls that are known only at the nodes of a grid."""

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.flows.pores.outline import Outline
from flowstretch.kernels.field import CLEAR, Field


class MaskedWalls:
    """The solids and gaps that a gridded flow marks at its nodes. A flow may have none."""

    is_exact = False  # whether the walls are placed to far below a cell, and hold no line back
    leak = 0.0  # the flux within which a line cannot be told from an exact wall
    outline: Outline | None = None  # if it is known exactly

    def __init__(self, field: Field) -> None:
        self._field = field
        self.exist = bool(field.clearance.size)
        self.has_solids = bool((field.clearance < 0).any())
        self.has_gaps = bool(np.isnan(field.clearance).any())

    def clearance(self, x: Array, y: Array) -> Array:
        """The distance to a wall in cells: within ±1, negative in a solid, and NaN in a gap."""
        field = self._field
        if not self.exist:
            return np.ones(x.shape)
        nodes = np.nan_to_num([(y - field.y0) / field.dy, (x - field.x0) / field.dx])
        if field.periodic:
            nodes = (nodes.T % (np.array(field.clearance.shape) - 1)).T
        return ndimage.map_coordinates(field.clearance, nodes, order=1, mode="nearest")

    def in_solid(self, x: Array, y: Array) -> Array | None:
        """Return a mask of the points in a solid at which the field still has a value.

        It is None here, since a masked field is NaN in its solids.
        """
        return None

    def in_fluid(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are in no solid and no gap."""
        return self.clearance(x, y) > 0

    def is_clear(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are far enough from walls for a line to start there."""
        return self.clearance(x, y) > CLEAR
