"""Where a gridded flow has fluid."""

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.kernels.field import CLEAR, NO_MASK, Field


def as_clearance(mask: Array) -> Array:
    """Format 1 marked the cells that touch a gap. The gap is the nodes that only those touch."""
    if mask.dtype != bool or not mask.size:
        return mask if mask.size else NO_MASK
    cells = np.pad(mask, 1, constant_values=True)
    return np.where(cells[1:, 1:] & cells[1:, :-1] & cells[:-1, 1:] & cells[:-1, :-1], np.nan, 1)


def unmasked(field: Field) -> Field:
    """The field continued into its solids and gaps, and for two cells beyond its edges."""
    return field._replace(margin=2.0, clearance=NO_MASK)


def clearance_at(field: Field, x: Array, y: Array) -> Array:
    """The distance to the nearest wall in cells: within ±1, negative in a solid, NaN in a gap."""
    if not field.clearance.size:
        return np.ones(x.shape)
    nodes = np.nan_to_num([(y - field.y0) / field.dy, (x - field.x0) / field.dx])
    if field.periodic:
        nodes = (nodes.T % (np.array(field.clearance.shape) - 1)).T
    return ndimage.map_coordinates(field.clearance, nodes, order=1, mode="nearest")


def is_clear_of_walls(field: Field, x: Array, y: Array) -> Array:
    return clearance_at(field, x, y) > CLEAR
