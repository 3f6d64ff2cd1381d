"""The shear of a cell-wise flow, at the scale of its cells.

Much of that shear lies in the faces, where it has an integral and no value. Its rms at points would
only measure how thin we make the faces. So σ/V is averaged over a box of one cell around the point,
with the weight that it has in the stretching: σ̄ = V ∫σ/V² dA ÷ ∫1/V dA. Since σ/V² is the curl of
u/V², the first integral is a circulation around the box, and the faces need not be resolved.
"""

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.grid import places_in_cells
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import wrapped
from flowstretch.flow.stagnation.search import zeros_in_the_box

_ALONG_A_SIDE = np.array([-3, -1, 1, 3]) / 4
# The box's outline, anticlockwise and in half sides, and the direction of each step along it
_HEADINGS = np.repeat(1j ** np.arange(4), len(_ALONG_A_SIDE))
_OUTLINE = _HEADINGS * (np.tile(_ALONG_A_SIDE, 4) - 1j)
# A box that reaches out of the fluid slides into the point's own cell: along x, along y, or both.
_SLIDES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])[:, :, None]
_SIDE = 0.98  # in cells, so that a box within its cell is clear of the faces' layers
_AT_ONCE = 2**15  # points


def _over_boxes(flow: Flow, centers: Array, halves: Array) -> Array:
    """Return the mean of σ/V over boxes. It is NaN for one that is not all fluid."""
    (x, y), (half_x, half_y) = centers[..., None], halves[..., None]
    around = x + half_x * _OUTLINE.real, y + half_y * _OUTLINE.imag
    local = flow.kinematics(*around)
    is_moving = flow.domain.walls.in_fluid(*around) & (local.speed > 0)
    slowness = 1 / np.where(is_moving, local.speed, np.nan)
    along = local.u * _HEADINGS.real / half_y + local.v * _HEADINGS.imag / half_x
    return np.asarray(2 * np.sum(along * slowness**2, axis=1) / slowness.sum(axis=1))


def _cells_around(flow: Flow, points: Array) -> tuple[Array, Array]:
    """Return the sides of the medium's cells at (2, n) points, and the steps to their middles."""
    field = flow.field
    cell, fraction, width = np.swapaxes(list(places_in_cells(field, points[0], points[1])), 0, 1)
    parts = np.array([[field.parts_x], [field.parts_y]])
    return parts * width, (parts / 2 - cell % parts - fraction) * width


def shear_over_a_cell(flow: Flow, x: Array, y: Array) -> Array:
    """Return σ̄ at these positions."""
    speed, period = flow.kinematics(x, y).speed, flow.domain.period
    (known,), rate = np.isfinite(speed.ravel()).nonzero(), np.full(x.shape, np.nan)
    zero_x, zero_y = zeros_in_the_box(flow).T
    zeros = KDTree(np.column_stack(wrapped(zero_x, zero_y, period)))
    for part in np.array_split(known, 1 + len(known) // _AT_ONCE):
        points = np.array([x.flat[part], y.flat[part]])
        sides, to_middle = _cells_around(flow, points)
        # Near a stagnation point, the flow's own scale is the distance to it.
        room = zeros.query(np.column_stack(wrapped(points[0], points[1], period)))[0]
        halves = _SIDE / 2 * sides * np.minimum(1, room / 2 / sides.max(axis=0, initial=0))
        slack = _SIDE / 2 * sides - halves
        into_cell = to_middle - np.clip(to_middle, -slack, slack)
        for slide in _SLIDES:
            left = np.isnan(rate.flat[part])
            centers = (points + slide * into_cell)[:, left]
            rate.flat[part[left]] = _over_boxes(flow, centers, halves[:, left])
    return np.asarray(rate * speed)
