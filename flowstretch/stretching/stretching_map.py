"""`stretching_map`: how much the fluid at each place is stretched within a time."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.region import Region, region_within
from flowstretch.tracing.deformation import principal_stretches
from flowstretch.tracing.trace import trace

_POINTS = 2**17  # by default: enough for a figure across a page
_BYTES_PER_POINT = 600
_TOLERANCE = 1e-7


def _region(flow: Flow, bounds: ArrayLike | None) -> Region:
    if bounds is None and flow.bounds is None:
        raise ValueError("this flow fills the plane, so give `bounds`")
    region = flow.domain.region if bounds is None else region_within(bounds)
    arguments.positive_pair("each side of bounds", region.size)
    return region


def _pixel_centers(region: Region, spacing: float | None) -> tuple[Array, Array]:
    if spacing is None:
        spacing = math.sqrt(math.prod(region.size) / _POINTS)
    counts = np.maximum(np.round(np.divide(region.size, arguments.positive("spacing", spacing))), 1)
    request = f"a map of {counts.prod():,.0f} points"
    require_memory(_BYTES_PER_POINT * counts.prod(), request, "give `bounds` or a larger `spacing`")
    x, y = (
        first + side / count * (np.arange(count) + 0.5)
        for first, side, count in zip(region.corner, region.size, counts, strict=True)
    )
    return x, y


def stretching_map(
    flow: Flow, time: float, *, bounds: ArrayLike | None = None, spacing: float | None = None
) -> xr.Dataset:
    """Map the largest stretch, and the finite-time Lyapunov exponent, over a flow.

    Each pixel has the value of the line through its center, from that line's own F. No differences
    between pixels are taken, so a value does not depend on the spacing, and a ridge that is thinner
    than a pixel may be missed.

    Parameters
    ----------
    flow : Flow
        A flow in two dimensions.
    time : float
        How long to follow the fluid. A positive time gives how much the fluid at each place will
        be stretched. A negative one looks backward, and gives how much it has been.
    bounds : (x_min, x_max, y_min, y_max), optional
        The part to map. The default is all of the flow.
    spacing : float, optional
        The side of a pixel, which is adjusted to fill the bounds. The default gives about 130,000.

    Returns
    -------
    Dataset
        On (y, x), `stretch` is the largest singular value of F, and `ftle` is its logarithm over
        the absolute time. Both are NaN in solids, and where the line ends before that time.

    Warns
    -----
    TracingWarning
        If no line lasts for that time.
    WrapWarning
        If lines go around a periodic box.

    Examples
    --------
    >>> found = fs.stretching_map(fs.saddle_flow(), 2, bounds=(1, 2, 1, 2), spacing=0.5)
    >>> print(found["ftle"].values.round(3))
    [[1. 1.]
     [1. 1.]]
    """
    require_flow(flow)
    if not (time := arguments.number("time", time)):
        raise ValueError("time must not be zero; it is negative for a map that looks backward")
    x, y = _pixel_centers(_region(flow, bounds), spacing)
    places = np.stack(np.meshgrid(x, y), axis=-1)
    is_fluid = flow.domain.walls.in_fluid(*places.T).T & np.isfinite(flow.kinematics(*places.T).u.T)
    if not is_fluid.any():
        raise ValueError(f"no point within the bounds {bounds!r} lies in the fluid")
    # The Cartesian F exists at a stagnation point too.
    lines = trace(
        flow, places[is_fluid], times=time, frame="cartesian", variables="F", tolerance=_TOLERANCE
    )
    stretch = np.full(is_fluid.shape, np.nan)
    stretch[is_fluid] = principal_stretches(lines["F"].values[:, 0])[0]
    if np.isnan(stretch).all():
        warn(f"every line ends before t = {time:g}; map a shorter time", TracingWarning)
    maps = {"stretch": stretch, "ftle": np.log(stretch) / abs(time)}
    variables = {name: (("y", "x"), values) for name, values in maps.items()}
    data = xr.Dataset(variables, {"x": x, "y": y, "time": time})
    return labelled(data, "stretching_map", flow.provenance)
