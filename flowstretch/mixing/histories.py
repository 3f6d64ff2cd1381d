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


def _trapezoid(times: Array, deformation: Array) -> Array:
    """From t = 0, where F is the identity. `times` ascend."""
    rates = np.insert(deformation.mT @ deformation, 0, np.eye(2), axis=1)
    return np.asarray(cumulative_trapezoid(rates, np.append(0, times), axis=1))


def _from_samples(times: Array, deformation: Array) -> Array:
    if np.count_nonzero(times) < 3:
        raise ValueError(f"mixing needs ∫FᵀF dt, or F at many times; {_REMEDY}")
    integral, coarse = _trapezoid(times, deformation), _trapezoid(times[1::2], deformation[:, 1::2])
    ratios = np.einsum("ltii->lt", coarse) / np.einsum("ltii->lt", integral[:, 1::2])
    errors = np.ma.masked_invalid(np.abs(ratios - 1)).mean(axis=0) / 3  # Richardson's estimate
    if errors.max() > _MOST_ERROR:
        warn(
            f"∫FᵀF dt was summed from samples of F, which leaves it off by about {errors.max():.0%}"
            f" on a typical line; {_REMEDY}",
            ResolutionWarning,
        )
    return integral


def histories_of(lines: xr.Dataset) -> Histories:
    """`lines` are in order of time."""
    if clock_dimension(lines) != "time":
        raise ValueError("mixing is measured at given times; trace with `times`, not `distances`")
    times, deformation = lines["time"].values.astype(float), lines["F"].transpose(*_DIMS).values
    if times[0] < 0 or times[-1] == 0:
        raise ValueError(f"diffusion needs positive times, but they go down to {times[0]:g}")
    heading = np.zeros((len(deformation), 1))
    if "frame" in lines["F"].attrs and is_cartesian(lines):
        require_variables(lines, ("initial_heading",), "a Cartesian F")
        heading = lines["initial_heading"].values[:, None]
    if HISTORY in lines:
        return Histories(times, deformation, lines[HISTORY].transpose(*_DIMS).values, heading)
    return Histories(times, deformation, _from_samples(times, deformation), heading)
