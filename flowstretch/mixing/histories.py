"""∫FᵀF dt of a caller's lines: as it was traced, or else from their samples of F."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.stretching.selection import clock_dimension
from flowstretch.tracing.deformation import require_variables
from flowstretch.tracing.origin import is_cartesian
from flowstretch.tracing.variables import HISTORY

_DIMS = "line", "time", "i", "j"
_MOST_ERROR = 0.01  # of ∫ρ² dt, which is half of that in a concentration
_REMEDY = "pass mixing=True to `trace` or `simulate`"


class Histories(NamedTuple):
    times: Array
    deformation: Array  # F, on (line, time, i, j)
    integral: Array
    heading: Array  # (line, 1): that of the flow at the start, in the frame of F


def _from_samples(times: Array, deformation: Array) -> Array:
    """Integrate FᵀF by the trapezoid rule from t = 0, where F is the identity. `times` ascend."""
    if np.count_nonzero(np.unique(times)) < 3:
        raise ValueError(f"mixing needs ∫FᵀF dt, or F at many times; {_REMEDY}")
    times, deformation = np.append(0, times), np.insert(deformation, 0, np.eye(2), axis=1)
    integral = np.asarray(cumulative_trapezoid(deformation.mT @ deformation, times, axis=1))
    # The rule's error, if F changed evenly between its samples
    errors = (
        np.cumsum(np.diff(times) * (np.diff(deformation, axis=1) ** 2).sum(axis=(2, 3)), axis=1) / 6
    )
    later = times[1:] > 0
    shares = errors[:, later] / np.einsum("ltii->lt", integral[:, later])
    if (error := np.ma.masked_invalid(shares).mean(axis=0).max()) > _MOST_ERROR:
        warn(
            f"∫FᵀF dt was summed from samples of F, which may leave it off by {error:.0%} on a "
            f"typical line; {_REMEDY}",
            ResolutionWarning,
        )
    return integral


def histories_of(lines: xr.Dataset) -> Histories:
    """Return F and ∫FᵀF dt of lines whose samples are in order of time."""
    if clock_dimension(lines) != "time":
        raise ValueError("mixing is measured at given times; trace with `times`, not `distances`")
    times, deformation = lines["time"].values.astype(float), lines["F"].transpose(*_DIMS).values
    if times[0] < 0 or times[-1] == 0:
        raise ValueError(f"diffusion needs positive times, not {times[0]:g} to {times[-1]:g}")
    heading = np.zeros((len(deformation), 1))
    if "frame" in lines["F"].attrs and is_cartesian(lines):
        require_variables(lines, ("initial_heading",), "a Cartesian F")
        heading = lines["initial_heading"].values[:, None]
    if HISTORY in lines:
        return Histories(times, deformation, lines[HISTORY].transpose(*_DIMS).values, heading)
    return Histories(times, deformation, _from_samples(times, deformation), heading)
