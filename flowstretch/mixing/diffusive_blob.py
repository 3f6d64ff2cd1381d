"""`diffusive_blob`: a Gaussian blob of solute, stretched by the flow as it diffuses."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import expm

from flowstretch.common import arguments
from flowstretch.common.alerts import MixingWarning, collected_warnings, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.mixing.lamellae import is_named
from flowstretch.tracing.trace import HISTORY, trace

_TOLERANCE = 1e-12  # the covariance is a small difference of large terms
_AT_REST = 1e-9  # of the flow's speed
_MOST_ROUNDING = 1e-3  # the relative error of the squared area, beyond which it is not given
_MOST_BENDING = 0.1  # of the blob's thickness: how far its ends may lie from the flow's own
_IMAGE_GAP = 5  # standard deviations; a nearer image adds over 0.4 % to ∫c²
_LOOKS = 65  # even times, at which its rim is checked
_RIM_POINTS = 16
_QUARTER_TURN = np.array([[0, -1], [1, 0]])


def _history(flow: Flow, center: Array, times: Array) -> tuple[Array, Array, Array]:
    """The center on (xy, time), and F and ∫FᵀF dt on (time, i, j). All are NaN once it ends."""
    line = trace(flow, center, times=times, frame="cartesian", tolerance=_TOLERANCE, mixing=True)
    path, integral = np.vstack([line["x"], line["y"]]), line[HISTORY].values[0]
    local = flow.kinematics(*center[:, None])
    if np.isnan(local.speed[0]):
        raise ValueError("the center is not in the fluid")
    is_at_rest = local.speed[0] < _AT_REST * flow.scales.speed + np.finfo(float).tiny
    if not (is_at_rest and np.isnan(integral).any()):
        return path, line["F"].values[0], integral
    # At rest the gradient is constant, and Van Loan's block exponential gives both matrices.
    (gradient,) = local.gradient
    both = expm(
        np.block([[-gradient.T, np.eye(2)], [0 * gradient, gradient]]) * times[:, None, None]
    )
    return np.tile(center, (len(times), 1)).T, both[:, 2:, 2:], both[:, 2:, 2:].mT @ both[:, :2, 2:]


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
    # Four points do not show the bends of a blob that covers whole eddies.
    return np.maximum(
        np.nan_to_num(result, nan=np.inf), np.sqrt(np.abs(variances[:, 0])) / flow.scales.length
    )


def _ends(flow: Flow, path: Array, covariance: Array) -> dict[str, Array]:
    """Return masks of the times at which the blob is not alone in the fluid, by their reason."""
    variances, axes = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, _RIM_POINTS, endpoint=False)
    rim = (axes * np.sqrt(np.abs(variances))[:, None]) @ [np.cos(angles), np.sin(angles)]
    x, y = path[..., None] + _IMAGE_GAP / 2 * np.moveaxis(rim, 1, 0)
    widths = _IMAGE_GAP * np.sqrt(np.einsum("tii->ti", covariance))
    return {
        "reaches a wall or an edge": np.isnan(flow.kinematics(x, y).psi).any(axis=1),
        "meets its periodic images": (widths > (flow.domain.period or math.inf)).any(axis=1),
    }


def diffusive_blob(
    flow: Flow,
    center: ArrayLike,
    times: ArrayLike,
    *,
    width: float,
    diffusivity: float,
    theory: str | None = None,
) -> xr.Dataset:
    """Follow a small Gaussian blob exp(−r²/width²), as the flow stretches it and it diffuses.

    Parameters
    ----------
    flow : Flow
        The flow that carries the blob.
    center : (x, y)
        Where the blob is at t = 0.
    times : float or (m,) array
        When to give the blob, from 0 up.
    width : float
        The initial width, a length. The initial variance along each axis is width²/2.
    diffusivity : float
        D, in length²/time.
    theory : {"lamellar"}, optional
        Ask for the Gaussian even where the flow is not linear across it.

    Returns
    -------
    Dataset
        On `time`: the center's `x` and `y`, `covariance` on (…, i, j), `peak_concentration`,
        `squared_concentration` (∫c² dA), `dilution_index`, and `bending`.

    Warns
    -----
    MixingWarning
        Once the blob is so long that the flow bends it, or it reaches a wall or its own image.
        Unless you name the `theory`, all but its center and `bending` are NaN from then on.

    Examples
    --------
    >>> blob = fs.diffusive_blob(fs.shear_flow(), (0, 1), [0, 10], width=0.1, diffusivity=1e-3)
    >>> print(blob["peak_concentration"].values.round(2))
    [1.   0.06]
    """
    require_flow(flow)
    point, clock = np.array(arguments.pair("center", center)), arguments.forward_times(times)
    variance = arguments.positive("width", width) ** 2 / 2
    diffusivity = arguments.positive("diffusivity", diffusivity, or_zero=True)
    # A blob may pass a wall between two of the times.
    looks = np.union1d(clock, np.linspace(0, clock.max(), _LOOKS))
    path, deformation, integral = _history(flow, point, looks)
    first, reason = looks[np.isnan(path[0])].min(initial=math.inf), "has left the data"
    kept = looks < first
    looks, path, deformation, integral = (
        looks[kept],
        path[:, kept],
        deformation[kept],
        integral[kept],
    )
    # In 2D, ∫F⁻¹F⁻ᵀ dt is the adjugate of ∫FᵀF dt.
    start = variance * np.eye(2) + 2 * diffusivity * _QUARTER_TURN @ integral @ _QUARTER_TURN.T
    covariance, area = deformation @ start @ deformation.mT, np.sqrt(np.abs(np.linalg.det(start)))
    asked, bending = np.isin(looks, clock), np.zeros(len(looks))
    if not flow.scales.is_linear:
        with collected_warnings():  # of lines that the caller never asked for
            bending[asked] = _bending(flow, point, looks[asked], covariance[asked], start[asked])
    ends = _ends(flow, path, covariance) | {
        "is so long that the flow bends it": bending > _MOST_BENDING
    }
    if is_named(theory):
        ends.clear()
    ends["has an area that rounding hides"] = ~(
        _TOLERANCE * start[:, 0, 1] ** 2 < _MOST_ROUNDING * area**2
    )
    first, reason = min(
        (first, reason), *((looks[at].min(initial=math.inf), why) for why, at in ends.items())
    )
    if first < math.inf:
        warn(
            f"from t = {first:g}, the blob {reason}, so it is NaN from then on; "
            "`diffusive_strip` goes on",
            MixingWarning,
        )
    covariance[looks >= first] = area[looks >= first] = np.nan
    peak = variance / area
    variables = {
        "x": path[0],
        "y": path[1],
        "peak_concentration": peak,
        "squared_concentration": np.pi * variance * peak,
        "dilution_index": 2 * math.pi * math.e * area,
        "bending": bending,
    }
    data = xr.Dataset(
        {name: ("time", values) for name, values in variables.items()}, {"time": looks}
    )
    data["covariance"] = ("time", "i", "j"), covariance
    attrs = {"width": width, "diffusivity": diffusivity, "theory": theory} | flow.provenance
    return labelled(data.reindex(time=clock), "blob", attrs)
