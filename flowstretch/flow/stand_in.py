"""Gives a sum of many modes a spline, on which the tracer runs wherever it can."""

import copy

import numpy as np

from flowstretch.flow.flow import Flow
from flowstretch.flow.gridding import cells_for, gridded_modes, is_sum_of_modes

TOLERANCE = 1e-6  # a trace that asks for less error uses the modes
_FEWEST_MODES = 256  # with fewer, making the grid takes about as long as it saves
_MOST_CELLS = 40_000_000  # 0.3 GB
_RIM = 32  # in length scales, for lines that wander


def with_stand_in(flow: Flow) -> Flow:
    """Return the flow with a spline that stands in for its modes, if that saves time.

    The spline covers the region where lines start, and `random_distance` up- and downstream of it.
    """
    if not is_sum_of_modes(flow.field) or len(flow.field.table) < _FEWEST_MODES:
        return flow
    scales = flow.scales
    corners = flow.domain.region._replace(angle=scales.direction).corners
    ahead = scales.random_distance * np.array([np.cos(scales.direction), np.sin(scales.direction)])
    ends, rim = np.concatenate([corners - ahead, corners + ahead]), _RIM * scales.length
    (x_min, y_min), (x_max, y_max) = ends.min(axis=0) - rim, ends.max(axis=0) + rim
    bounds = x_min, x_max, y_min, y_max
    if not cells_for(flow.field, bounds, TOLERANCE).prod() <= _MOST_CELLS:
        return flow
    result = copy.copy(flow)
    spline = Flow(gridded_modes(flow.field, bounds, TOLERANCE), {}).field
    result.__dict__.update(stand_in=spline, scales=scales)
    return result
