"""From the Bernstein coefficients of ψ, its net, to the table that the kernels evaluate.

The kernels round off each jump of the slope across a face. A wall must have none, or the flow would
not slip along it. So the coefficients just inside a solid, its ghosts, continue the fluid's slope.
"""

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.cells.grid import FLUID, SOLID, Cells, beside
from flowstretch.kernels.fields.cells import (
    BEND_JUMP,
    ENTRIES,
    FIRST_BOW,
    SECOND_BOW,
    SLOPE_JUMP,
    VALUE,
)

_MATCHED = 1e-9  # of a ghost's largest slope; less than that is rounding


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


def cell_table(net: Array, cells: Cells, spacing: Pair) -> Array:
    """Return the table of `kernels/fields/cells.py`. A wall's jump in curvature is left alone."""
    (x, bends_x), (y, bends_y) = (
        _entries(np.diff(faces) / step) for faces, step in zip(cells[:2], spacing, strict=True)
    )
    if (cells.kinds != FLUID).any():
        net = _with_ghosts(net, cells)
    inner, jumps = ~_on_net(cells.kinds != FLUID), np.s_[BEND_JUMP::ENTRIES]
    table = y @ np.ascontiguousarray((x @ net.T).T)
    across = (bends_x @ net.T).T * inner[:, ::3]
    table[:, jumps] = y @ across
    table[jumps] = (x @ (bends_y @ net * inner[::3]).T).T
    table[jumps, jumps] = bends_y @ across * inner[::3, ::3]
    return np.asarray(table)
