"""The Lyapunov exponent of lines in three dimensions.

It is the growth rate of ⟨ln ℓ⟩ for strips across a line, seen along it. That mean is over their
angles, in closed form, and so has none of the slow start of the largest stretch. What the changing
speed does to the streamtube's area is taken out.
"""

import numpy as np
import xarray as xr

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import is_three_d
from flowstretch.common.intervals import Estimate, interval, replicated
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension, open_lines, reached_clock
from flowstretch.tracing.deformation import log_transverse_stretch, require_variables
from flowstretch.tracing.origin import Origin, is_cartesian

MARKS = np.array([0.25, 0.5, 1])  # of the last time; the slope is that between the last two
AMONG_CELLS = (
    "in a map of cells, the volumes along their edges add a false exponential growth; `smoothing` "
    "gives a medium that is resolved"
)


def _log_stretches(lines: xr.Dataset, dim: str) -> Array:
    if "log_transverse_stretch" in lines or is_cartesian(lines):
        require_variables(lines, ("log_transverse_stretch",), "a Cartesian F")
        return lines["log_transverse_stretch"].transpose("line", dim).values
    (second, twist), (_, third) = lines["F"].transpose("i", "j", "line", dim).values[1:, 1:]
    return log_transverse_stretch(np.log(second), np.log(third), twist / second)


def _marked(clock: Array) -> Array:
    """Return three indices into a clock that ascends from 0: those nearest to `MARKS`, in order."""
    middle = 1 + int(np.abs(clock[1:-1] - MARKS[1] * clock[-1]).argmin())
    early = int(np.abs(clock[:middle] - MARKS[0] / MARKS[1] * clock[middle]).argmin())
    return np.array([early, middle, len(clock) - 1])


def _least_limit(earlier: Array, later: Array, marks: Array, times: Array) -> float:
    """Return the least that the rate may tend to, given its replicates in the two spans."""
    # Strips that are sheared at random have ⟨ln ℓ⟩ = ½ ln(1 + t/τ), which starts as a straight line
    # too. From one span to the next, the inverse of its rate rises by twice the time between them.
    inverse_before = 1 / later[0] - (times[2] - times[0]) if later[0] > 0 else 0
    fall = interval(earlier - later)
    ends = np.maximum(marks, marks[1] / 10)
    ratio = np.divide(*np.diff(np.log(ends)) / np.diff(ends))  # of the slopes of ln t
    low = interval(later).low - max(fall.value, 0) / (ratio - 1)
    return min(low, 0) if (later[0] + fall.high) * inverse_before >= 1 else low


def lyapunov_exponent(lines: xr.Dataset) -> Estimate:
    """Measure the rate at which a 3D flow stretches fluid exponentially, for each unit of time.

    It is the mean of ε′₂₂ over the lines, in the later half of their time. Growth as a power of
    time also gives a positive mean, but one that falls. So if the rate before was higher, the low
    end of the interval is lowered by as much as such growth would explain. It reaches zero while
    the lines are too short to tell the two apart.

    Parameters
    ----------
    lines : Dataset
        From `trace` in a 3D flow, or from a walk's `simulate`. It needs two times after the start,
        and is best with a quarter and a half of the last time among them.

    Returns
    -------
    Estimate

    Raises
    ------
    InsufficientData
        If the lines are from a map of cells, where the exponent depends on the subdivision.

    Examples
    --------
    >>> flow = fs.abc_flow(1, 1, 0)
    >>> lines = fs.trace(flow, fs.inject(flow, 100, seed=1), times=[100, 200, 400])
    >>> print(f"{fs.lyapunov_exponent(lines):.2f}")
    0.00
    """
    dim = clock_dimension(lines)
    if not is_three_d(lines):
        raise TypeError("these lines are 2D, and a steady 2D flow has no exponential stretching")
    if Origin.of(lines).is_cellwise:
        raise InsufficientData(f"the Lyapunov exponent is not measurable: {AMONG_CELLS}")
    lines = open_lines(lines, closed=False)
    require_variables(lines, ("time",), "a rate in time")
    logs, clock = _log_stretches(lines, dim), lines[dim].values
    is_used = reached_clock(np.isfinite(logs).mean(axis=0), LEAST_REACH, dim)
    sign = np.sign(clock[is_used][np.abs(clock[is_used]).argmax()])
    (columns,) = np.nonzero(is_used & (sign * clock > 0))
    columns = columns[np.unique(sign * clock[columns], return_index=True)[1]]
    if len(columns) < 2:
        raise InsufficientData(
            f"a Lyapunov exponent needs two {dim}s after the start that nearly all lines reach, to "
            "tell it from the early stretching; sample at a quarter and a half of the last one too"
        )
    times = np.abs(lines["time"].variable.set_dims({"line": len(logs), dim: len(clock)}).values)
    marked = _marked(clock := np.append(0, sign * clock[columns]))
    values = np.pad(np.stack([logs, times], 1)[..., columns], ((0, 0), (0, 0), (1, 0)))[..., marked]
    labels, is_whole = Bands.of(lines).label(lines), np.isfinite(values).all(axis=(1, 2))
    sums = [values[is_whole & (labels == each)].sum(axis=0) for each in np.unique(labels[is_whole])]
    with np.errstate(invalid="ignore", divide="ignore"):
        earlier, later = np.divide(*np.diff(replicated(np.array(sums))).swapaxes(0, 1)).T
    exponent = interval(later)
    return exponent.reaching(
        _least_limit(earlier, later, clock[marked], values[is_whole, 1].mean(0))
    )
