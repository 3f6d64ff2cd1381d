"""`diffusive_blob`."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import MixingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.flows.flow import Flow
from flowstretch.tracing.trace import trace
from flowstretch.tracing.variables import HISTORY

_TOLERANCE = 1e-12  # the covariance is a small difference of large terms
_MOST_ROUNDING = 1e-3
_MOST_BENDING = 0.2  # of the blob's thickness: how far its ends may lie from the flow's own
_QUARTER_TURN = np.array([[0, -1], [1, 0]])


def _bending(flow: Flow, center: Array, times: Array, covariance: Array, start: Array) -> Array:
    """How far fluid one standard deviation out strays from the straight blob, in its thickness.

    `start` is the covariance, moved back to t = 0 by F. Fluid outside the data strays without end.
    """
    variances, axes = np.linalg.eigh(start)
    offsets = (axes * np.sqrt(np.abs(variances))[:, None]).mT  # (time, axis, xy)
    result = np.zeros(len(times))
    for index, time in enumerate(times):
        starts = center + np.concatenate([[[0, 0]], offsets[index], -offsets[index]])
        ends = trace(flow, starts, times=time, variables=["x", "y"], tolerance=_TOLERANCE)
        middle, *others = np.column_stack([ends["x"], ends["y"]])
        bows = np.add(others[:2], others[2:]) / 2 - middle
        result[index] = np.sqrt(np.abs(bows @ np.linalg.pinv(covariance[index]) @ bows.T)).max()
    return np.nan_to_num(result, nan=np.inf)


def diffusive_blob(
    flow: Flow, center: ArrayLike, times: ArrayLike, *, width: float, diffusivity: float
) -> xr.Dataset:
    """A small Gaussian blob exp(−r²/width²), as the flow stretches it and it diffuses.

    Parameters
    ----------
    flow : Flow
    center : (x, y)
    times : float or (m,) array
        From 0 up.
    width : float
        A length. The initial variance along each axis is width²/2.
    diffusivity : float
        In length²/time.

    Returns
    -------
    Dataset
        On `time`: the center's `x` and `y`, `covariance` on (…, i, j), `peak_concentration`,
        `squared_concentration` (∫c² dA), `dilution_index`, and `bending`.

    Warns
    -----
    MixingWarning
        Once the blob is so long that the flow bends it, or it reaches a wall.
    """
    point, clock = np.array(arguments.pair("center", center)), arguments.forward_times(times)
    variance = arguments.positive("width", width) ** 2 / 2
    diffusivity = arguments.positive("diffusivity", diffusivity, or_zero=True)
    line = trace(flow, point, times=clock, frame="cartesian", tolerance=_TOLERANCE, mixing=True)
    deformation, integral = line["F"].values[0], line[HISTORY].values[0]
    if np.isnan(integral).any():
        raise ValueError(
            f"the center cannot be traced to t = {clock[np.isnan(integral[:, 0, 0])].min():g}, "
            f'since its line ends as "{line["status"].item()}"'
        )
    # In 2D, ∫F⁻¹F⁻ᵀ dt is the adjugate of ∫FᵀF dt.
    start = variance * np.eye(2) + 2 * diffusivity * _QUARTER_TURN @ integral @ _QUARTER_TURN.T
    covariance, area = deformation @ start @ deformation.mT, np.sqrt(np.abs(np.linalg.det(start)))
    bending = np.zeros(len(clock))
    if not flow.scales.is_linear:
        bending = _bending(flow, point, clock, covariance, start)
    if (is_bent := bending > _MOST_BENDING).any():
        warn(
            f"from t = {clock[is_bent].min():g}, the blob is so long that the flow bends it or it "
            "reaches a wall, and it is no longer Gaussian; a `diffusive_strip` can bend",
            MixingWarning,
        )
    rounding = _TOLERANCE * np.abs(start[:, 0, 1]) ** 2 / area**2
    if (is_rounded := ~(rounding < _MOST_ROUNDING)).any():
        warn(f"from t = {clock[is_rounded].min():g}, rounding hides the blob's area", MixingWarning)
    peak = variance / area
    variables = {
        "x": line["x"].values[0],
        "y": line["y"].values[0],
        "peak_concentration": peak,
        "squared_concentration": np.pi * variance * peak,
        "dilution_index": 2 * np.pi * np.e * area,
        "bending": bending,
    }
    data = xr.Dataset(
        {name: ("time", values) for name, values in variables.items()}, {"time": clock}
    )
    data["covariance"] = ("time", "i", "j"), covariance
    return labelled(data, "blob", {"width": width, "diffusivity": diffusivity} | flow.provenance)
