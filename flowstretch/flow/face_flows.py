"""The one path from the face flows of cells to a field.

Face flows give ψ at the corners of the cells. The field passes through those values, and is
constant along the faces of solids, which the flow slips along.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import make_interp_spline

from flowstretch.common.arrays import Array, Pair
from flowstretch.flow import cubics
from flowstretch.flow.cubics import Bows
from flowstretch.flow.grid import is_smooth
from flowstretch.flow.splines import FEWEST_POINTS, Spline
from flowstretch.kernels.field import NO_MASK, Field
from flowstretch.kernels.fields.cells import (
    BEND_JUMP,
    CELLS,
    ENTRIES,
    FIRST_BOW,
    SECOND_BOW,
    SLOPE_JUMP,
    VALUE,
)
from flowstretch.kernels.fields.weights import DEGREE

FLUID, SOLID, GAP = 1.0, -1.0, np.nan
# The sixth difference of ψ, over the least flux through the cells that it spans. The spline's speed
# is then within 0.5 %, in the slowest of them too.
_MOST_RINGING = 0.3
_MATCHED = 1e-9  # of a ghost's largest slope; less than that is rounding
_MOST_EVENING = 25  # times the cells, on the even grid of that spline; cubics take as much memory


class Cells(NamedTuple):
    x: Array  # the faces, from the first to the last
    y: Array
    kinds: Array  # FLUID, SOLID or GAP, on (y, x)
    mean: Pair | None = None  # the mean velocity, if the cells are periodic

    def uniform_flow(self, x: Array, y: Array) -> Array:
        """Return ψ of the mean flow at these corners, or zero if the cells are bounded."""
        u, v = self.mean or (0, 0)
        return np.asarray(u * (y - self.y[0])[:, None] - v * (x - self.x[0]))


def beside(marks: Array, axis: int) -> Array:
    """Mark the faces across `axis` that have a marked cell on either side."""
    padded = np.pad(marks, np.outer(np.arange(2) == axis, [1, 1])).swapaxes(0, axis)
    return np.asarray((padded[1:] | padded[:-1]).swapaxes(0, axis))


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


def rises_of(psi: Array, kinds: Array) -> tuple[Array, Array]:
    """Return the rise of ψ over the edges along x and y: exactly 0 on walls, NaN beyond them."""
    rises = []
    for axis in (0, 1):
        rise = np.where(beside(kinds == SOLID, axis), 0, np.diff(psi, axis=1 - axis))
        rises.append(np.where(beside(kinds == FLUID, axis), rise, np.nan))
    return rises[0], rises[1]


def _on_net(marks: Array) -> Array:
    """Mark the coefficients that touch a marked cell."""
    for axis in (0, 1):
        at_faces = beside(marks, axis).swapaxes(0, axis)
        marks = np.pad(marks.swapaxes(0, axis).repeat(3, axis=0), [(0, 1), (0, 0)])
        marks[::3] = at_faces
        marks = marks.swapaxes(0, axis)
    return marks


def _straight_on(net: Array, faces: Array) -> Array:
    """Return the coefficients beside faces that continue the slope from the other side, in rows."""
    result, ratio = np.full(net.shape, np.nan), np.diff(faces)[1:] / np.diff(faces)[:-1]
    before, at, after = net[:, 2:-2:3], net[:, 3:-1:3], net[:, 4::3]
    result[:, 4::3], result[:, 2:-2:3] = at + (at - before) * ratio, at + (at - after) / ratio
    return result


def _part_together(net: Array, kinds: Array) -> None:
    """Where the flow parts or joins on a solid's left wall, make the ghost's slope turn there too.

    Elsewhere, ψ would have a valley along the wall between the two turns, which leads lines in.
    """
    rows, columns = np.nonzero((kinds[:, :-1] == FLUID) & (kinds[:, 1:] == SOLID))
    along, at = 3 * rows + np.arange(4)[:, None], 3 * columns + 3
    slope = net[along, at] - net[along, at - 1]
    turns = slope[0] * slope[3] < 0
    along, at, slope = along[:, turns], at[turns], slope[:, turns]
    turn = np.full(len(at), 0.5)
    for step in 0.5 ** np.arange(2, 40):
        weights = np.array(
            [(1 - turn) ** 3, 3 * turn * (1 - turn) ** 2, 3 * turn**2 * (1 - turn), turn**3]
        )
        turn += step * np.sign(slope[0] * np.sum(weights * slope, axis=0))
    ghost = net[along, at + 1] - net[along, at]
    excess = np.sum(weights * ghost, axis=0)
    # Only the inner two are the wall's own. They are only reduced, so that they keep their signs.
    offends = (ghost[1:3] * excess > 0) & (np.abs(excess) > _MATCHED * np.abs(ghost).max(axis=0))
    own = np.sum(weights[1:3] * ghost[1:3] * offends, axis=0)
    cut = np.divide(excess, own, out=np.zeros(len(at)), where=own != 0)
    net[along[1:3], at + 1] -= ghost[1:3] * offends * np.minimum(cut, 1)


def _with_ghosts(net: Array, cells: Cells) -> Array:
    """Continue ψ into solids and gaps with its slope, so that the flow slips along them."""
    known = np.where(_on_net(cells.kinds == FLUID), net, np.nan)
    for _ in range(2):  # the second round reaches the cell behind a hollow corner
        across, along = _straight_on(known, cells.x), _straight_on(known.T, cells.y).T
        wanted = np.isnan(known) & ~(np.isnan(across) & np.isnan(along))
        one, other = across[wanted], along[wanted]
        # A solid's corner has two walls to follow. The gentler slope lets no line in.
        agreed = np.median([one, other, net[wanted]], axis=0)
        known[wanted] = np.where(np.isnan(agreed), np.fmax(one, other), agreed)
    net = np.where(np.isnan(known), net, known)
    for quarters in range(4):
        _part_together(np.rot90(net, quarters), np.rot90(cells.kinds, quarters))
    return net


def _entries(widths: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the matrices from a row of the net to the table's, and to its jumps in curvature."""
    count = len(widths)
    cell, face, before, after = np.arange(count), np.arange(1, count), widths[:-1], widths[1:]

    def matrix(
        places: Array, rows: Array, size: int, taps: dict[int, Array | float]
    ) -> sparse.csr_array:
        weights = np.concatenate([np.broadcast_to(each, places.shape) for each in taps.values()])
        columns = np.concatenate([3 * places + step for step in taps])
        return sparse.csr_array(
            (weights, (np.tile(rows, len(taps)), columns)), (size, 3 * count + 1)
        )

    parts: dict[int, tuple[Array, dict[int, Array | float]]] = {
        VALUE: (np.arange(count + 1), {0: 1.0}),
        SLOPE_JUMP: (face, {-1: 3 / before, 0: -3 / before - 3 / after, 1: 3 / after}),
        FIRST_BOW: (cell, {0: -2 / 3, 1: 1.0, 3: -1 / 3}),
        SECOND_BOW: (cell, {0: -1 / 3, 2: 1.0, 3: -2 / 3}),
    }
    size = ENTRIES * count + FIRST_BOW
    first, *others = (
        matrix(at, ENTRIES * at + entry, size, taps) for entry, (at, taps) in parts.items()
    )
    left, right = 6 / before**2, 6 / after**2
    bends = {-2: -left, -1: 2 * left, 0: right - left, 1: -2 * right, 2: right}
    return sum(others, first), matrix(face, np.arange(1, count), count + 1, bends)


def _table(net: Array, cells: Cells, spacing: Pair) -> Array:
    """Return the table of `kernels/fields/cells.py`. A wall's jump in curvature is left alone."""
    (x, bends_x), (y, bends_y) = (
        _entries(np.diff(faces) / step) for faces, step in zip(cells[:2], spacing, strict=True)
    )
    inner, jumps = ~_on_net(cells.kinds != FLUID), np.s_[BEND_JUMP::ENTRIES]
    table = y @ np.ascontiguousarray((x @ net.T).T)
    across = (bends_x @ net.T).T * inner[:, ::3]
    table[:, jumps] = y @ across
    table[jumps] = (x @ (bends_y @ net * inner[::3]).T).T
    table[jumps, jumps] = bends_y @ across * inner[::3, ::3]
    return np.asarray(table)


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
        moving &= ~cubics.near_stagnation(*rises)
    net = cubics.bernstein_net(corners, cubics.limited(bows, *rises, moving))
    is_whole = (cells.kinds == FLUID).all()
    (rows, columns), (x, y) = cells.kinds.shape, cells[:2]
    spacing = (x[-1] - x[0]) / columns, (y[-1] - y[0]) / rows
    table = _table(net if is_whole else _with_ghosts(net, wide), wide, spacing)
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
        clearance=NO_MASK if is_whole else cells.kinds, faces=faces,
    )  # fmt: skip


def _is_resolved(cells: Cells, psi: Array, is_darcy: bool) -> bool:
    """Whether the flow is so smooth that a spline through ψ follows all of it."""
    if min(cells.kinds.shape) < FEWEST_POINTS or (cells.kinds != FLUID).any():
        return False
    if cells.mean is not None:
        cells, psi = _with_rim(cells, psi, 3, 1)
    rise_y, rise_x = (np.diff(psi, axis=axis) for axis in (0, 1))
    if is_darcy and cubics.may_rest(rise_x, rise_y).any():  # see `Flow.can_have_saddles`
        return False
    flux = np.maximum(
        *(
            np.abs(each).max(axis=0)
            for each in ([rise_x[1:], rise_x[:-1]], [rise_y[:, 1:], rise_y[:, :-1]])
        )
    )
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
