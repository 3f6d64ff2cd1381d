"""Staggered differences along one axis, of high order unless K jumps. Positions are in cells.

ψ lives on nodes, and its derivative on the faces between them. On a periodic axis the nodes are
the points at which K is given. On a bounded one they are the edges of K's cells, and stencils
become one-sided near the ends, so the order holds up to the boundary.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array

PERIODIC, WALLS, OPEN_ENDS = "periodic", "walls", "open ends"
ORDER = 6
_INTERPOLATION_POINTS = 8


def stencils(
    sources: Array, targets: Array, points: int, derivative: int, period: int | None = None
) -> sparse.csr_array:
    """Return the matrix from values at `sources` to a local polynomial's at `targets`.

    The polynomial goes through the nearest `points` sources. A `derivative` of 1 gives its slope.
    """
    index = np.searchsorted(sources, targets)[:, None] + np.arange(points) - points // 2
    if period is None:
        index += np.maximum(-index[:, :1], 0) - np.maximum(index[:, -1:] + 1 - len(sources), 0)
        offsets = sources[index] - targets[:, None]
    else:
        turns, index = np.divmod(index, period)
        offsets = sources[index] + period * turns - targets[:, None]
    is_new = np.append(True, np.diff(offsets, axis=0).any(axis=1))  # most rows repeat the last
    powers = offsets[is_new, None, :] ** np.arange(points)[:, None]
    weights = np.linalg.solve(powers, np.eye(points)[derivative])[is_new.cumsum() - 1]
    rows = np.repeat(np.arange(len(targets)), points)
    return sparse.csr_array((weights.ravel(), (rows, index.ravel())), (len(targets), len(sources)))


class Axis(NamedTuple):
    """Operators along one axis, per unit length. They act on the nodes at which ψ is free."""

    spacing: float
    free: slice  # of all nodes
    to_nodes: sparse.csr_array  # from the points of K
    to_faces: sparse.csr_array
    slope: sparse.csr_array  # from nodes to faces
    convergence: sparse.csr_array  # from faces to nodes: minus the slope, times the node's share
    coarse_slope: sparse.csr_array  # the two-point version
    share: Array  # the share of a cell that each node stands for
    is_sharp: bool = False  # whether K is constant within each cell, and not smooth

    @property
    def is_periodic(self) -> bool:
        return bool(self.slope.shape[0] == self.slope.shape[1])  # as many faces as nodes


def build_axis(cells: int, spacing: float, kind: str) -> Axis:
    period = cells if kind == PERIODIC else None
    nodes, faces = np.arange(cells + (period is None), dtype=float), np.arange(cells) + 0.5
    centers = faces if period is None else nodes
    free = slice(1, -1) if kind == WALLS else slice(None)
    slope, coarse = (stencils(nodes, faces, n, 1, period)[:, free] / spacing for n in (ORDER, 2))
    share = np.ones(len(nodes))
    if kind == OPEN_ENDS:
        # The head is constant along an open end, so R·∂ψ/∂n is known there: it is zero.
        divergence = stencils(np.r_[0, faces, cells], nodes, ORDER, 1)[:, 1:-1]
        share[[0, -1]] = 0.5
    else:
        divergence = stencils(faces, nodes[free], ORDER, 1, period)
    to_nodes, to_faces = (
        stencils(centers, targets, _INTERPOLATION_POINTS, 0, period)
        for targets in (nodes[free], faces)
    )
    convergence = (sparse.diags_array(-share[free] / spacing) @ divergence).tocsr()
    return Axis(spacing, free, to_nodes, to_faces, slope, convergence, coarse, share[free])


def sharp_axis(cells: int, spacing: float, kind: str) -> Axis:
    """Finite volumes, for a K that jumps. The nodes are the edges of K's cells, on any axis."""
    count, faces = cells + (kind != PERIODIC), np.arange(cells)
    ends = np.tile(faces, 2), np.append(faces, (faces + 1) % count)
    steps = sparse.csr_array((np.repeat([-1.0, 1.0], cells), ends), (cells, count))
    free = slice(1, -1) if kind == WALLS else slice(None)
    halves, slope = abs(steps[:, free]).T / 2, steps[:, free] / spacing
    share = halves.sum(axis=1)
    to_nodes = (sparse.diags_array(1 / share) @ halves).tocsr()
    to_faces = sparse.eye_array(cells, format="csr")
    convergence = slope.T.tocsr()
    return Axis(spacing, free, to_nodes, to_faces, slope, convergence, slope, share, is_sharp=True)
