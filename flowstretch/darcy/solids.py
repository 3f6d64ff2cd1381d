"""Inactive cells: the solids that they form, on each of which ψ is one unknown constant."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array, Pair

# The preconditioner takes a solid for cells of this much less K than the least beside it.
_LOG_DROP = np.log(1e4)
_ALONG_A_BAND = 1e-9  # the sine of the angle within which the mean flow follows an endless solid
_CORNERS_TOUCH = np.ones((3, 3))


class _Pieces(NamedTuple):
    """Connected cells, on a map with a rim of one cell."""

    label: Array  # of each cell; 0 for the others
    whole: Array  # by label: the piece's first label. Periodic seams cut a piece into several.
    turns: Array  # by label: the boxes along x and y to move it by, to join it to the first
    windings: dict[int, list[Array]]  # by piece: the boxes after which it meets itself


def _pieces(rimmed: Array, periodic: bool, structure: Array | None = None) -> _Pieces:
    label, count = ndimage.label(rimmed, structure)
    whole, turns = np.arange(count + 1), np.zeros((count + 1, 2), dtype=int)
    links: dict[int, list[tuple[int, Array]]] = {}
    for step, lines in zip(np.eye(2, dtype=int), (label.T, label), strict=True) if periodic else ():
        for last, first in set(zip(lines[-2:].flat, lines[:2].flat, strict=True)) - {(0, 0)}:
            links.setdefault(last, []).append((first, step))
            links.setdefault(first, []).append((last, -step))
    windings: dict[int, list[Array]] = {}
    seen = set()
    for start in links:
        waiting = [] if start in seen else [start]
        seen.add(start)
        for own in waiting:
            for other, step in links[own]:
                if other not in seen:
                    seen.add(other)
                    whole[other], turns[other] = start, turns[own] + step
                    waiting.append(other)
                elif (winding := turns[own] + step - turns[other]).any():
                    windings.setdefault(start, []).append(winding)
    return _Pieces(label, whole, turns, windings)


def through_flowing(active: Array, mean: Pair, spacing: Pair, periodic: bool) -> Array:
    """Return the active cells that the flow can reach. It is none, if solids bar the mean flow."""
    if not periodic:
        (labels, _), axis = ndimage.label(active), int(bool(mean[0]))
        return np.asarray(
            active & np.isin(labels, np.intersect1d(labels.take(0, axis), labels.take(-1, axis)))
        )
    fluid = _pieces(np.pad(active, 1, "wrap"), periodic)
    flowing = np.isin(fluid.whole[fluid.label[1:-1, 1:-1]], list(fluid.windings))
    solids = _pieces(np.pad(~flowing, 1, "wrap"), periodic, _CORNERS_TOUCH)
    box = np.multiply(spacing, active.shape[::-1])
    for winding in (each for own in solids.windings.values() for each in own):
        turn = np.angle(complex(*winding * box) / complex(*mean))
        if abs(np.sin(turn)) > _ALONG_A_BAND:
            return np.zeros(active.shape, dtype=bool)
    return flowing


class Solids(NamedTuple):
    """The nodes on and in solids, as flat indices among the free nodes."""

    nodes: Array
    solid: Array  # the number of each node's solid
    shares: Array  # by solid: one over its number of nodes, or 0 if it is tied to a wall
    start: Array  # at the nodes: a ψ, without the mean flow, that no flow crosses

    def project(self, values: Array) -> None:
        """Make `values` constant on each solid, by their mean, and zero where it is tied."""
        flat = values.ravel()
        sums = np.bincount(self.solid, flat[self.nodes], len(self.shares))
        flat[self.nodes] = (sums * self.shares)[self.solid]


def with_solids(
    log: Array, inactive: Array, mean: Pair, aspect: float, periodic: bool
) -> tuple[Array, Solids]:
    """Return ln K with stand-ins in the solids, and the solids.

    `mean` is a unit vector, and lengths are in cells along x, of which `aspect` make one along y.
    """
    rimmed = np.pad(inactive, 1, "wrap" if periodic else "constant")
    walls = np.s_[[0, -1], :] if mean[0] else np.s_[:, [0, -1]]
    if not periodic:
        rimmed[walls] = True
    pieces = _pieces(rimmed, periodic, _CORNERS_TOUCH)
    own = pieces.whole[pieces.label[1:-1, 1:-1]][inactive]
    nearby = ndimage.minimum_filter(
        np.where(inactive, np.inf, log), 3, mode="wrap" if periodic else "nearest"
    )
    least, log = np.full(len(pieces.whole), np.inf), log.copy()
    np.minimum.at(least, own, nearby[inactive])
    log[inactive] = least[own] - _LOG_DROP

    label = ndimage.maximum_filter(pieces.label, 2)[1:, 1:]  # at the corners of the cells
    # The rows and columns of nodes that are not free: a bounded map's walls, or a box's far sides.
    first = last = (1, 0) if mean[0] else (0, 1)
    if periodic:
        first, last = (0, 0), (1, 1)
    free = label[first[0] : len(label) - last[0], first[1] : label.shape[1] - last[1]]
    nodes = np.flatnonzero(free)
    at, solid = free.flat[nodes], pieces.whole[free.flat[nodes]]
    places = np.column_stack(np.unravel_index(nodes, free.shape)) + first
    y, x = (places + pieces.turns[at, ::-1] * inactive.shape).T
    drift = mean[0] * aspect * y - mean[1] * x
    shares = 1 / np.maximum(np.bincount(solid, minlength=len(pieces.whole)), 1)
    level = np.bincount(solid, drift, len(shares)) * shares
    if not periodic:
        tied, (rows, columns) = pieces.label[[0, -1], [0, -1]], inactive.shape
        shares[tied], level[tied] = 0, (0, mean[0] * aspect * rows - mean[1] * columns)
    return log, Solids(nodes, solid, shares, level[solid] - drift)
