"""Staggered velocities that balance in each cell. They give ψ by summation, and need no fit."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.fit.samples import Samples
from flowstretch.flow.cells.grid import FLUID, GAP, SOLID, Cells, beside

# The imbalance of the cells, over the flux through them, that files of four digits still meet
_MOST_IMBALANCE = 1e-3
# A cell that lacks a face, and is out of balance by this share of its flux, is open on that side.
_OPEN_SHARE = 1e-3
# The change of the face flows that ψ may need. A model's budget is judged by its reader.
_MOST_MISFIT = 1e-3
_MOST_MISFIT_OF_A_MODEL = 0.1
_LEAST_FLOW = 1e-8  # of the largest, in the weights; a wider range would lose the solver its digits
_REFINEMENTS = 3  # each wins back the digits that the contrast of the weights costs


class Balanced(NamedTuple):
    cells: Cells
    psi: Array  # at their corners, as `field_through_corners` takes it
    imbalance: float  # of the cells, over the flux through them
    misfit: float  # the rms change of the face flows, over their rms
    slow_misfit: float  # the median relative change of the smallest twentieth


def _rises(samples: Samples) -> tuple[Array, Array]:
    """Return the rise of ψ over each edge along x and along y, with both ends of a period."""
    u, v = samples.u, samples.v
    if samples.period is not None:
        u, v = np.pad(u, [(0, 0), (0, 1)], "wrap"), np.pad(v, [(0, 1), (0, 0)], "wrap")
    return -v * np.diff(samples.edges(0)), u * np.diff(samples.edges(1))[:, None]


def _kinds(rise_x: Array, rise_y: Array) -> tuple[Array, float]:
    """Return the kind of each cell, and the imbalance of those with fluid."""
    around = np.array([rise_x[:-1], rise_y[:, 1:], -rise_x[1:], -rise_y[:, :-1]])
    flux, excess = np.nansum(np.abs(around), axis=0), np.abs(np.nansum(around, axis=0))
    is_open = np.isnan(around).any(axis=0) & (excess > _OPEN_SHARE * flux)
    kinds = np.select([flux == 0, is_open], [SOLID, GAP], FLUID)
    total = flux[kinds == FLUID].sum()
    return kinds, float(excess[kinds == FLUID].sum() / total) if total else np.inf


def _least_change(steps: sparse.csr_array, rises: Array, flows: Array) -> Array:
    """Return the ψ whose `steps` are nearest to `rises`.

    Any imbalance is spread in proportion to the `flows`, so that walls and slow cells keep theirs.
    """
    _, first = np.unique(connected_components(steps.T @ steps)[1], return_index=True)
    psi = np.zeros(steps.shape[1])
    free = np.setdiff1d(np.arange(len(psi)), first)
    weighted = steps[:, free].T @ sparse.diags_array(
        1 / np.maximum(flows / flows.max(), _LEAST_FLOW)
    )
    matrix = (weighted @ steps[:, free]).tocsc()
    solve = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    for _ in range(_REFINEMENTS):
        psi[free] += solve(weighted @ (rises - steps @ psi))
    return psi


def _slow_misfit(changes: Array, flows: Array) -> float:
    passing = flows > _LEAST_FLOW * flows.max()
    slow = passing & (flows <= np.quantile(flows[passing], 0.05))
    return float(np.median(changes[slow] / flows[slow]))


def balanced(samples: Samples, *, is_darcy: bool) -> Balanced | None:
    """Return the cells and their ψ, or None if the data has no stream function."""
    rise_x, rise_y = _rises(samples)
    kinds, imbalance = _kinds(rise_x, rise_y)
    if not imbalance < (np.inf if is_darcy else _MOST_IMBALANCE):
        return None
    (x, y), (rise_x, rise_y) = map(samples.edges, range(2)), map(np.nan_to_num, (rise_x, rise_y))
    cells, shape = Cells(x, y, kinds), (len(samples.y), len(samples.x))
    if samples.period is not None:
        area = math.prod(samples.period)
        u, v = np.sum(rise_y[:, 1:] @ np.diff(x)), -np.sum(np.diff(y) @ rise_x[1:])
        cells = cells._replace(mean=(u / area, v / area))
    # A periodic box has its last corners in common with its first.
    corners = np.arange(math.prod(shape)).reshape(shape)
    corners = np.pad(corners, (0, len(x) - shape[1]), "wrap")
    used_x, used_y = (beside(kinds == FLUID, axis) for axis in (0, 1))

    def ends(values: Array) -> Array:
        firsts = np.append(values[:, :-1][used_x], values[:-1][used_y])
        return np.array([firsts, np.append(values[:, 1:][used_x], values[1:][used_y])])

    flows, drift = np.append(rise_x[used_x], rise_y[used_y]), cells.uniform_flow(x, y)
    rises, edges = flows - np.diff(ends(drift), axis=0)[0], np.arange(len(flows))
    steps = sparse.csr_array(
        (np.repeat([-1.0, 1.0], len(edges)), (np.tile(edges, 2), ends(corners).ravel())),
        (len(edges), math.prod(shape)),
    )
    psi = _least_change(steps, rises, np.abs(flows))
    changes = np.abs(steps @ psi - rises)
    misfit = float(np.linalg.norm(changes) / np.linalg.norm(flows))
    if not misfit < (_MOST_MISFIT_OF_A_MODEL if is_darcy else _MOST_MISFIT):
        return None
    # Corners that touch no fluid take the ψ of the nearest that do.
    is_unknown = ~np.isin(corners, ends(corners))
    if not is_darcy:  # a lost face or two leave the corners known; a model's gaps are its outlets
        lacks = (
            is_unknown[1:, 1:] | is_unknown[1:, :-1] | is_unknown[:-1, 1:] | is_unknown[:-1, :-1]
        )
        kinds[np.isnan(kinds) & ~lacks] = FLUID
    nearest = ndimage.distance_transform_edt(
        is_unknown, return_distances=False, return_indices=True
    )
    psi = (psi[corners] + drift)[*nearest] - drift
    slow_misfit = _slow_misfit(changes, np.abs(flows))
    return Balanced(cells, psi[: shape[0], : shape[1]], imbalance, misfit, slow_misfit)
