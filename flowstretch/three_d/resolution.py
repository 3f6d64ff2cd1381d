"""For how long the flow through a map of cells resolves its stretching.

The flow is singular along the edges of cells. What the volumes miss there adds a false exponential
growth, which falls only in proportion to their size. So lines in the flow on half as many volumes
differ from these by about the error of these.
"""

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.kernels.three_d.equations import STREAMLINE
from flowstretch.three_d.box import even_fractions
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.room import Room
from flowstretch.three_d.tracing import new_task, trace_along

_MOST_CHANGE = 0.1  # of the mean logarithm of the norm of F
_LINES = 2000
_CANDIDATES = 2**16  # for their starts
_FARTHEST = 128  # faces that the mean flow crosses
_MARKS = 2.0 ** np.arange(-4, 1)  # of the time for which lines have room


def _logs(lines: xr.Dataset) -> Array:
    """Return those of the norm of F and of the transverse stretch, on (which, line, time)."""
    norms = np.linalg.norm(lines["F"].values, axis=(2, 3))
    return np.array([np.log(norms), lines["log_transverse_stretch"].values])


def _starts(room: Room, cell: Array) -> Array:
    """Return flux-weighted starts that move with the map when it is shifted, mirrored or turned.

    So the cells are ranked by the speed at their centers, and a place in a cell is measured along
    the axes in the order and the sense of the velocity there.
    """
    flow = room.flow
    counts = np.floor_divide(flow.field.counts, flow.field.parts).tolist()
    centers = flow.box.low + cell * (np.indices(counts).reshape(3, -1).T + 0.5)
    velocity = flow.kinematics(centers)[0]
    ranked = np.argsort(np.linalg.norm(velocity, axis=1))
    cells = ranked[np.arange(_CANDIDATES) * len(ranked) // _CANDIDATES]
    order = np.abs(velocity[cells]).argsort(axis=1).argsort(axis=1)
    offsets = np.take_along_axis(even_fractions(_CANDIDATES) - 0.5, order, axis=1)
    points = centers[cells] + cell * offsets * np.copysign(1, velocity[cells])
    points = points[room.starting_box.contains(points)]
    flux = np.linalg.norm(flow.kinematics(points)[0], axis=1).cumsum()
    return np.asarray(points[np.searchsorted(flux, flux[-1] * (np.arange(_LINES) + 0.5) / _LINES)])


def resolved_span(flow: Flow3D, coarser: Flow3D) -> dict[str, float]:
    """Return the time at which the two differ by the most allowed, and the mean travel by then."""
    room, cell = Room(flow), np.multiply(flow.field.spacing, flow.field.parts)
    starts, names = _starts(room, cell), ["F", "log_transverse_stretch", "distance"]
    farthest = _FARTHEST / np.abs(flow.box.direction / cell).sum()
    times = room.timed(starts[::4], farthest).duration * _MARKS
    task = new_task(flow, STREAMLINE, tolerance=1e-4)
    fine, coarse = (trace_along(each, task, starts, times, names) for each in (flow, coarser))
    of_norms, across = _logs(fine) - _logs(coarse)
    changes = np.abs(np.nanmean(of_norms, axis=0))
    # Flat volumes change the flow about as much with each halving, until they are cubes.
    most = _MOST_CHANGE / (1 + np.log2(max(flow.field.spacing) / min(flow.field.spacing)))
    if (is_over := changes > most).any():
        time = np.min(times[is_over] * most / changes[is_over])
    else:  # from here on, the false growth adds to the change; noise must not hide it
        growth = abs(np.nanmean(across[:, -1])) + np.nanstd(across[:, -1]) / _LINES**0.5
        with np.errstate(divide="ignore"):
            time = times[-1] * (1 + (most - changes[-1]) / growth)
    pace = np.nanmean(fine["distance"].values[:, 0]) / times[0]
    return {"resolved_time": float(time), "resolved_distance": float(time * pace)}
