"""The shear of a cell-wise flow, as a line feels it.

Much of that shear lies in the faces, where it has an integral and no value. Its rms at points would
only measure how thin we make the faces. So it is averaged along the line, over the length of one
cell, with the weight that it has in the stretching: σ̄ = ∫σ/V² dt ÷ ∫1/V² dt.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.flow import Flow
from flowstretch.kernels.state import STREAMLINE
from flowstretch.tracing.driver import sampling_task, trace_states

_LAYOUT = STREAMLINE.with_history()
_ROWS = [_LAYOUT.shear_integral, _LAYOUT.history + 2]  # V₀² times the two integrals


def shear_over_a_cell(flow: Flow, starts: Array, distances: Array) -> Array:
    """Return σ̄ on (start, distance), for distances of either sign along each start's line."""
    (dx, dy), direction = flow.domain.cell_size, flow.scales.direction
    length = 1 / math.hypot(math.cos(direction) / dx, math.sin(direction) / dy)
    ends = distances + np.array([[-length / 2], [length / 2]])
    integrals = np.zeros((2, len(starts), *ends.shape))
    for sign in (-1.0, 1.0):
        if (own := sign * ends > 0).any():
            task = sampling_task(flow, layout=_LAYOUT, by_distance=True, direction=sign)
            integrals[..., own] = trace_states(flow, task, starts, sign * ends[own]).held()[_ROWS]
    shear, weight = integrals[:, :, 1] - integrals[:, :, 0]
    return np.divide(shear, weight, out=np.full(shear.shape, np.nan), where=weight > 0)
