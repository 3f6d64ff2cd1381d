"""The zeros of a cell-wise field. Its face flows show which few cells can hold one."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.grid import FLUID, faces_of, psi_at_corners, rises_of
from flowstretch.flow.cells.rest import may_rest
from flowstretch.flow.kinematics import Kinematics, continued
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_Y, Field
from flowstretch.kernels.jets import jets_at

_STARTS = np.array([[s, t] for s in (0, 0.5, 1) for t in (0, 0.5, 1)])  # in each such cell
_NEWTON_STEPS = 30
_LONGEST_STEP = 0.25  # in cells
_SETTLED = 1e-9  # in cells
_ON_THE_EDGE = 1e-6  # in cells; rounding puts a zero on a wall to either side of it


def zeros_in_cells(field: Field) -> Array:
    """Return the zeros of the velocity in one box, each maybe several times."""
    (x, y), psi = faces_of(field), psi_at_corners(field)
    kinds = field.clearance if field.clearance.size else np.full(np.subtract(psi.shape, 1), FLUID)
    rises = (np.nan_to_num(each) for each in rises_of(psi, kinds))
    rows, columns = np.nonzero(may_rest(*rises) & (kinds == FLUID))
    corner = np.column_stack([x[columns], y[rows]])
    size = np.column_stack([np.diff(x)[columns], np.diff(y)[rows]])
    points = (corner[:, None] + size[:, None] * _STARTS).reshape(-1, 2)
    size, steps = size.repeat(len(_STARTS), axis=0), np.ones(points.shape)
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        jets = continued(field, points[moving]).jets
        (xx, xy, yy), along_x, along_y = jets[PSI_XX:], jets[PSI_X], jets[PSI_Y]
        with np.errstate(divide="ignore", invalid="ignore"):
            full = np.array([xy * along_y - yy * along_x, xy * along_x - xx * along_y]) / (
                xx * yy - xy**2
            )
        steps[moving] = np.clip(full.T / size[moving], -_LONGEST_STEP, _LONGEST_STEP)
        points[moving] += steps[moving] * size[moving]
        moving = moving[np.abs(steps[moving]).max(axis=1) > _SETTLED]
    points = points[np.abs(steps).max(axis=1, initial=0) <= _SETTLED]
    reached = Kinematics(jets_at(field._replace(margin=_ON_THE_EDGE), *points.T))
    return np.asarray(points[np.isfinite(reached.psi)])
