"""The one path from the face flows of cells to a field.

Face flows give ψ at the corners of the cells. The field passes through those values, and is
constant along the faces of solids, which the flow slips along.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from flowstretch.common.arrays import Array
from flowstretch.flow.cells import cubics, rest
from flowstretch.flow.cells.cubics import Bows
from flowstretch.flow.cells.grid import (
    FLUID,
    SOLID,
    Cells,
    beside,
    rises_of,
)
from flowstretch.flow.cells.table import cell_table
from flowstretch.flow.grid import is_smooth
from flowstretch.flow.splines import FEWEST_POINTS, Spline
from flowstretch.kernels.field import NO_MASK, Field
from flowstretch.kernels.fields.cells import (
    CELLS,
    ENTRIES,
)
from flowstretch.kernels.fields.weights import DEGREE

# The sixth difference of ψ, over the least flux through the cells that it spans. The spline's speed
# is then within 0.5 %, in the slowest of them too.
_MOST_RINGING = 0.3
_MOST_EVENING = 25  # times the cells, on the even grid of that spline; cubics take as much memory


def _continued(faces: Array, count: int) -> Array:
    """Return periodic faces with `count` more at each end."""
    widths = np.pad(np.diff(faces), count, "wrap")
    return np.asarray(np.append(0, np.cumsum(widths)) + (faces[0] - widths[:count].sum()))


def _with_rim(cells: Cells, psi: Array, count: int, parts: int) -> tuple[Cells, Array]:
    """Continue periodic cells by `count` on all sides, and ψ, which has `parts` values to each."""
    x, y = _continued(cells.x, count), _continued(cells.y, count)
    wide = np.pad(psi, (parts * count, parts * count + 1), "wrap")
    fine = (
        np.interp(np.arange(n) / parts, np.arange(len(each)), each)
        for n, each in zip(wide.shape[::-1], (x, y), strict=True)
    )
    return Cells(x, y, np.pad(cells.kinds, count, "wrap")), wide + cells.uniform_flow(*fine)


def _cubic_field(cells: Cells, psi: Array, parts: int, is_darcy: bool) -> Field:
    rim = 0 if cells.mean is None else cubics.REACH
    wide, psi = _with_rim(cells, psi, rim, parts) if rim else (cells, psi)
    corners, moving = psi[::parts, ::parts], wide.kinds == FLUID
    rises = rises_of(corners, wide.kinds)
    bows = cubics.measured_bows(psi) if parts > 1 else cubics.inferred_bows(*rises, wide.x, wide.y)
    walls = [beside(wide.kinds == SOLID, axis) for axis in (0, 1)]
    bows = Bows(bows.along_x * ~walls[0], bows.along_y * ~walls[1], bows.twist * moving)
    rises = np.nan_to_num(rises[0]), np.nan_to_num(rises[1])
    if not is_darcy:
        moving &= ~rest.near_stagnation(*rises)
    net = cubics.bernstein_net(corners, rest.limited(bows, *rises, moving))
    (rows, columns), (x, y) = cells.kinds.shape, cells[:2]
    spacing = (x[-1] - x[0]) / columns, (y[-1] - y[0]) / rows
    table = cell_table(net, wide, spacing)
    if rim:
        table = table[ENTRIES * rim : -ENTRIES * rim, ENTRIES * rim : -ENTRIES * rim]
        table[::ENTRIES, ::ENTRIES] -= cells.uniform_flow(x, y)
    faces = np.zeros((2, max(rows, columns) + 3))
    for row, own, step in zip(faces, (x, y), spacing, strict=True):
        around = _continued(own, 1) if rim else np.pad(own, 1, "reflect", reflect_type="odd")
        row[: len(around)] = (around - own[0]) / step
    mean_u, mean_v = cells.mean or (0, 0)
    return Field(
        CELLS, table, mean_u, mean_v, x[0], y[0], *spacing, bool(rim),
        clearance=NO_MASK if (cells.kinds == FLUID).all() else cells.kinds, faces=faces,
    )  # fmt: skip


def _is_resolved(cells: Cells, psi: Array, is_darcy: bool) -> bool:
    """Whether the flow is so smooth that a spline through ψ follows all of it."""
    if min(cells.kinds.shape) < FEWEST_POINTS or (cells.kinds != FLUID).any():
        return False
    if cells.mean is not None:
        cells, psi = _with_rim(cells, psi, 3, 1)
    rise_y, rise_x = (np.diff(psi, axis=axis) for axis in (0, 1))
    if is_darcy and rest.may_rest(rise_x, rise_y).any():  # see `Flow.can_have_saddles`
        return False
    flux = np.abs([rise_x[1:], rise_x[:-1], rise_y[:, 1:], rise_y[:, :-1]]).max(axis=0)
    for values, through in ((psi, flux), (psi.T, flux.T)):
        least = ndimage.minimum_filter1d(through, 6, axis=1)[:, 3:-2]
        sixth = np.abs(np.diff(values, 6))
        if (np.maximum(sixth[1:], sixth[:-1]) > _MOST_RINGING * least).any():
            return False
    return is_smooth(rise_x / np.diff(cells.x), rise_y / np.diff(cells.y)[:, None])


def _evened(psi: Array, faces: Array, count: int, periodic: bool) -> Array:
    """Interpolate ψ along its first axis, to the corners of `count` even cells."""
    if count == len(faces) - 1:  # they are even already
        return psi
    even = np.linspace(faces[0], faces[-1], count + 1)[: count + (not periodic)]
    values, ends = (np.vstack([psi, psi[0]]), "periodic") if periodic else (psi, None)
    return np.asarray(make_interp_spline(faces, values, DEGREE, bc_type=ends)(even))


def field_through_corners(cells: Cells, psi: Array, *, is_darcy: bool) -> Field:
    """Return the field of a ψ that is known at the corners of the cells.

    If they are periodic, ψ is without the mean flow, and without its last row and column.
    """
    (x, y), periodic = cells[:2], cells.mean is not None
    columns, rows = (math.ceil(np.ptp(each) / np.diff(each).min() * (1 - 1e-6)) for each in (x, y))
    if rows * columns > _MOST_EVENING * cells.kinds.size or not _is_resolved(cells, psi, is_darcy):
        return _cubic_field(cells, psi, 1, is_darcy)
    # The spline is then the same flow, to a higher order, and is far quicker to trace.
    psi = _evened(_evened(psi.T, x, columns, periodic).T, y, rows, periodic)
    spline = Spline.through(psi, (x[0], y[0]), (np.ptp(x) / columns, np.ptp(y) / rows), periodic)
    return spline.field(cells.mean or (0, 0))


def field_through_thirds(cells: Cells, psi: Array) -> Field:
    """Return the field of a Darcy flow whose ψ is known at every third of a cell."""
    return _cubic_field(cells, psi, 3, is_darcy=True)
