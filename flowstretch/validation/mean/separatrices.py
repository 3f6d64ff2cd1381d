"""The dividing streamlines that run into saddles and solids, and the lines just beside them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.kinematics import continued, onto_contour
from flowstretch.flows.stagnation.wall_points import WallPoints
from flowstretch.kernels.state import POSITION
from flowstretch.tracing.driver import ends_held, new_task, trace_states

# The squared speed at a launch point is about this many times the least on its flanks.
LAUNCH_FACTOR = 200
_UPSTREAM = 3  # in cells: how far upstream of a wall the lines that are aimed at it start
_WIDEST_LEAK = 2  # in cells across the flow: how far to each side a leak is looked for
_LONGEST_WALL = 16  # in length scales: how far along a solid a leak is looked for
_WALL_SADDLES = 8  # the nearest ones, which may be on the same solid


class Separatrices(NamedTuple):
    """A point shortly before the end of each separatrix, and the nearest lines that get past."""

    launch: Array  # (separatrix, xy)
    flanks: Array  # (separatrix, side, xy)
    to_go: Array  # (separatrix,) the distance from `launch` to the end

    def chosen(self, which: Array) -> "Separatrices":
        return Separatrices(*(part[which] for part in self))


def into_saddles(flow: Flow, saddles: Array, core: float) -> Separatrices:
    """Find both incoming separatrices of each saddle. Their flanks are a flux `core` away."""
    local = continued(flow.field, saddles)
    rates, vectors = np.linalg.eig(local.gradient)
    incoming = vectors.real[np.arange(len(saddles)), :, rates.real.argmin(axis=1)]
    radius = np.minimum(
        np.sqrt(LAUNCH_FACTOR * core * local.strain) / local.saddle_rate, flow.scales.length / 8
    )
    offsets = radius[:, None] * incoming
    psi = np.tile(local.psi, 2)
    launch = onto_contour(
        flow.field, np.concatenate([saddles + offsets, saddles - offsets]), psi, 4
    )
    flanks = onto_contour(flow.field, launch[:, None].repeat(2, 1), psi[:, None] + [-core, core], 3)
    return Separatrices(launch, flanks, np.tile(radius, 2))


def _held_by_the_wall(flow: Flow, starts: Array, stall_flux: float) -> Array:
    """Which lines end on the first wall that they come to, before they have left its side."""
    cell = min(flow.domain.cell)
    task = new_task(flow, by_distance=True, tolerance=1e-6, stall_flux=stall_flux)
    marks = np.arange(0, _LONGEST_WALL * flow.scales.length + 4 * _UPSTREAM * cell, 2 * cell)
    traced = trace_states(flow, task, starts, marks)
    beside = flow.domain.walls.clearance(*traced.held()[POSITION]) < 1
    return np.asarray(
        ends_held(flow, traced.fates) & beside[:, marks >= 3 * _UPSTREAM * cell].all(axis=1)
    )


def distance_to_leave(flow: Flow, flanks: Array, to_go: Array, stall_flux: float) -> Array:
    """Return how far each flank goes until the flow leaves the solid that it meets after `to_go`.

    It is `to_go` or less if the flank never keeps to the wall.
    """
    cell = min(flow.domain.cell)
    task = new_task(flow, by_distance=True, tolerance=1e-6, stall_flux=stall_flux)
    marks = np.arange(0, _LONGEST_WALL * flow.scales.length + 4 * _UPSTREAM * cell, cell / 2)
    traced = trace_states(flow, task, flanks, marks)
    is_away = ~(flow.domain.walls.clearance(*traced.samples[POSITION]) < 1)
    is_away &= marks > to_go[:, None]
    # The flank is a cell from the wall when it is a cell beyond that point.
    return np.asarray(
        np.where(is_away.any(axis=1), marks[is_away.argmax(axis=1)] - cell, marks[-1])
    )


def into_solids(
    flow: Flow, arrivals: WallPoints, wall_saddles: Array, core: float, stall_flux: float
) -> Separatrices:
    """Find the separatrix that ends at each point where the flow meets a solid.

    A fitted wall is not quite one streamline: it holds a narrow band of lines, which run into it or
    into a saddle on it. The flanks are the nearest lines outside that band. An exact wall holds
    next to none, and so has no flanks.
    """
    if flow.domain.walls.is_exact:
        to_go = np.hypot(*(arrivals.in_fluid - arrivals.on_wall).T)
        return Separatrices(arrivals.in_fluid, np.full((len(to_go), 2, 2), np.nan), to_go)
    field, cell = flow.field, min(flow.domain.cell)
    back = new_task(flow, by_distance=True, direction=-1.0, tolerance=1e-6)
    launch = (
        trace_states(flow, back, arrivals.in_fluid, np.array([_UPSTREAM * cell])).final[POSITION].T
    )
    psi = continued(field, arrivals.on_wall).psi
    widest = _WIDEST_LEAK * cell * continued(field, launch).speed
    ladder = core * 2.0 ** np.arange(np.log2(max(widest.max(initial=0) / core, 2)))
    offsets = np.tile(np.concatenate([-ladder, ladder]), (len(psi), 1))
    if nearest := min(_WALL_SADDLES, len(wall_saddles)):
        _, index = KDTree(wall_saddles).query(arrivals.on_wall, np.arange(nearest) + 1)
        own = continued(field, wall_saddles[index]).psi - psi[:, None]
        offsets = np.hstack([offsets, own - core, own, own + core])
    levels = psi[:, None] + np.sort(np.clip(offsets, -widest[:, None], widest[:, None]), axis=1)
    starts = onto_contour(field, launch[:, None].repeat(levels.shape[1], 1), levels, 5)

    held = np.zeros(levels.shape, dtype=bool)
    for group in np.array_split(np.arange(len(psi)), 1 + len(psi) // 64):
        lines = starts[group].reshape(-1, 2)
        held[group] = _held_by_the_wall(flow, lines, stall_flux).reshape(-1, levels.shape[1])
    # Where nothing is held, no line is missing from a sample, and both flanks are left as NaN.
    row, last = np.arange(len(psi)), levels.shape[1] - 1
    low, high = held.argmax(axis=1), last - held[:, ::-1].argmax(axis=1)
    flanks = starts[row[:, None], np.clip(np.column_stack([low - 1, high + 1]), 0, last)]
    flanks[~held.any(axis=1)] = np.nan
    middle = np.where(held.any(axis=1), (levels[row, low] + levels[row, high]) / 2, psi)
    to_go = _UPSTREAM * cell + np.hypot(*(arrivals.in_fluid - arrivals.on_wall).T)
    return Separatrices(onto_contour(field, launch, middle, 5), flanks, to_go)
