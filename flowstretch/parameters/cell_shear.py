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
_HALVINGS = 8  # of a box that reaches out of the fluid; the flow is smooth along its walls
_AT_ONCE = 2**15  # points


def _over_boxes(flow: Flow, x: Array, y: Array, half_x: Array, half_y: Array) -> Array:
    """Return the mean of σ/V over boxes. It is NaN for one that is not all fluid."""
    half_x, half_y = half_x[:, None], half_y[:, None]
    around = x[:, None] + half_x * _OUTLINE.real, y[:, None] + half_y * _OUTLINE.imag
    local = flow.kinematics(*around)
    is_moving = flow.domain.walls.in_fluid(*around) & (local.speed > 0)
    slowness = 1 / np.where(is_moving, local.speed, np.nan)
    along = local.u * _HEADINGS.real / half_y + local.v * _HEADINGS.imag / half_x
    return np.asarray(2 * np.sum(along * slowness**2, axis=1) / slowness.sum(axis=1))


def shear_over_a_cell(flow: Flow, x: Array, y: Array) -> Array:
    """Return σ̄ at these positions."""
    local, shape = flow.kinematics(x.ravel(), y.ravel()), x.shape
    (known,), shear = np.isfinite(local.speed).nonzero(), local.shear
    zero_x, zero_y = zeros_in_the_box(flow).T
    zeros = KDTree(np.column_stack(wrapped(zero_x, zero_y, flow.domain.period)))
    for part in np.array_split(known, 1 + len(known) // _AT_ONCE):
        points = x.flat[part], y.flat[part]
        halves = np.array(
            [flow.field.parts * side / 2 for *_, side in places_in_cells(flow.field, *points)]
        )
        # Near a stagnation point, the flow's own scale is the distance to it.
        room = zeros.query(np.column_stack(wrapped(*points, flow.domain.period)))[0]
        halves *= np.minimum(1, room / 4 / halves.max(axis=0, initial=0))
        for _ in range(_HALVINGS):
            rate = _over_boxes(flow, x.flat[part], y.flat[part], *halves)
            fits = np.isfinite(rate)
            shear[part[fits]] = (rate * local.speed[part])[fits]
            part, halves = part[~fits], halves[:, ~fits] / 2
    return np.asarray(shear.reshape(shape))
