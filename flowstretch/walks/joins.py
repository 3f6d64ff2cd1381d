"""Which pieces may follow each piece: those that begin as it ends, in speed V and in σ/V.

The pieces are sorted into classes by the speed at their start, and each class into cells by σ/V.
An end finds its class and its cell by its *rank* among the ends, and not by its value. As much
weight then enters a cell as leaves it, so the walk keeps the flow's p_v however far it goes.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.segment_steps import INTEGRAL, LOG_SPEED, STEP, Library
from flowstretch.walks.pieces import Pieces

_PIECES_PER_CELL = 32  # fewer would match better, but let a walker fall into a loop
_CLASSES_PER_CELL = 2  # speed matters more, so there are this many times more classes of it


def _ranks(values: Array, classes: Array, weights: Array) -> Array:
    """Each value's class, plus the share of that class's weight that lies below the value."""
    order = np.lexsort((values, classes))
    totals = np.bincount(classes, weights)
    before = np.cumsum(weights[order]) - weights[order] / 2
    ranks = np.empty(len(values))
    ranks[order] = before
    return np.asarray(classes + (ranks - (np.cumsum(totals) - totals)[classes]) / totals[classes])


def joined(pieces: Pieces, weights: Array, length: float) -> Library:
    """Match each piece with the cell of pieces that may follow it, in the kernel's layout."""
    count, log_speed = len(weights), pieces.nodes[:, [0, -1], LOG_SPEED].astype(float)
    turning = pieces.shear / np.exp(log_speed)
    cells = max(1, round(math.sqrt(count / _PIECES_PER_CELL / _CLASSES_PER_CELL)))
    classes = max(1, count // (_PIECES_PER_CELL * cells))

    # Places in the sorted order: each class of starts is a run of them, and so is each cell.
    class_edges = np.linspace(0, count, classes + 1)
    cell_edges = np.linspace(class_edges[:-1], class_edges[1:], cells + 1).T.round().astype(int)
    cell_edges = np.append(cell_edges[:, :-1], count)
    start_class = np.empty(count, int)
    start_class[np.argsort(log_speed[:, 0])] = np.repeat(
        np.arange(classes), np.diff(cell_edges[::cells])
    )
    rows = np.lexsort((turning[:, 0], start_class))
    weight_before = np.append(0, np.cumsum(weights[rows]))

    class_weights = weight_before[cell_edges[::cells]]
    by_speed = _ranks(log_speed[:, 1], np.zeros(count, int), weights) * class_weights[-1]
    end_class = np.searchsorted(class_weights[1:-1], by_speed)
    place = np.interp(_ranks(turning[:, 1], end_class, weights), range(classes + 1), class_weights)
    end_cell = np.searchsorted(weight_before[cell_edges[1:-1]], place)[rows]

    steps = np.empty(count, STEP)
    steps["duration"], steps["unit"] = pieces.duration[rows], np.exp(-2 * log_speed[rows, 0])
    steps["gain"] = steps["unit"] * pieces.nodes[rows, -1, INTEGRAL]
    steps["first"], steps["end"] = cell_edges[end_cell], cell_edges[end_cell + 1]
    return Library(steps, weight_before, rows, np.ascontiguousarray(pieces.nodes), length)
