"""For how long the flow through a map of cells resolves its stretching.

The flow is singular along the edges of cells. What the volumes miss there adds a false exponential
growth, which falls only in proportion to their size. So lines in the flow on half as many volumes
differ from these by about the error of these.
"""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.seeds import stream
from flowstretch.kernels.three_d.equations import STREAMLINE
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.room import Room
from flowstretch.three_d.tracing import new_task, trace_along

_MOST_CHANGE = 0.1  # of the mean logarithm of the norm of F
_LINES = 2000
_MARKS = 2.0 ** np.arange(-4, 1)  # of the time for which lines have room


def _log_norms(flow: Flow3D, starts: Array, times: Array) -> tuple[Array, Array]:
    """Return them on (line, time), and the distances."""
    task = new_task(flow, STREAMLINE, tolerance=1e-4)
    lines = trace_along(flow, task, starts, times, ["F", "distance"])
    return np.log(np.linalg.norm(lines["F"].values, axis=(2, 3))), lines["distance"].values


def resolved_span(flow: Flow3D, coarser: Flow3D) -> dict[str, float]:
    """Return the time at which the two differ by the most allowed, and the mean distance by then.

    The difference is taken to grow in proportion to the time, which also holds it beyond the box.
    """
    room = Room.of(flow, 0)
    starts, times = room.draw(_LINES, stream(0, "starts")), room.duration * _MARKS
    (fine, distances), (coarse, _) = (_log_norms(each, starts, times) for each in (flow, coarser))
    changes = np.abs(np.nanmean(fine - coarse, axis=0))
    is_telling = (changes > _MOST_CHANGE) | (times == times[-1])
    with np.errstate(divide="ignore"):
        time = float(np.min((times * _MOST_CHANGE / changes)[is_telling]))
    pace = float(np.nanmean(distances[:, 0]) / times[0])
    return {"resolved_time": time, "resolved_distance": time * pace}
