"""A strip's field on a grid of pixels, for figures."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.flow import Flow
from flowstretch.mixing.strip.strip_doubts import field_is_doubtful
from flowstretch.mixing.strip.summed_field import summed_field
from flowstretch.plot.concentration import Picture

Bounds = tuple[float, float, float, float]

_PIXELS, _MOST_ASPECT_RATIO = 800_000, 8
_BLUR = 0.45  # of a pixel, as a standard deviation: with less, thin lamellae break up into beads
_LEFT_OUT = 0.002  # of the mass, on each side


def view_of(chains: Sequence[Array], period: Pair | None) -> Bounds:
    """A rectangle around nearly all the mass of these blobs, and no more than one period."""
    ends = []
    for name in "xy":
        shares = [_LEFT_OUT, 1 - _LEFT_OUT]
        found = [
            np.quantile(each[name], shares, weights=each["mass"], method="inverted_cdf")
            + np.array([-3, 3]) * np.median(np.minimum(each["across"], each["along"]))
            for each in chains
            if len(each)
        ]
        if not found:
            raise ValueError("nothing of the strip is left in the data at that time")
        ends.append([np.min(found), np.max(found)])
    middles, sides = np.mean(ends, axis=1), 1.06 * np.ptp(ends, axis=1)
    sides = np.minimum(np.maximum(sides, sides[::-1] / _MOST_ASPECT_RATIO), period or np.inf)
    (left, bottom), (right, top) = middles - sides / 2, middles + sides / 2
    return left, right, bottom, top


def _blurred(blobs: Array, spread: float) -> Array:
    """Convolve the blobs with a round Gaussian, which keeps their mass."""
    result, along = blobs.copy(), blobs["along"] ** 2 + spread**2
    result["tilt"] *= blobs["along"] ** 2 / along
    sheared = blobs["tilt"] * result["tilt"] * spread**2
    result["along"] = np.sqrt(along)
    result["across"] = np.sqrt(blobs["across"] ** 2 + spread**2 + sheared)
    return result


def picture_of(
    blobs: Array, period: Pair | None, now: xr.Dataset, view: Bounds, flow: Flow | None
) -> Picture:
    """Render the blobs, with each pixel at about the mean concentration over its area.

    `now` is the strip's dataset at this time.
    """
    left, right, bottom, top = view
    pixel = math.sqrt((right - left) * (top - bottom) / _PIXELS)
    x, y = np.meshgrid(
        *(
            low + (np.arange(count := math.ceil((high - low) / pixel)) + 0.5) * (high - low) / count
            for low, high in ((left, right), (bottom, top))
        )
    )
    values = summed_field(_blurred(blobs, _BLUR * pixel), period, x.ravel(), y.ravel())
    if flow is not None and (flow.domain.bounded or flow.domain.walls.exist):
        values[np.isnan(flow.kinematics(x, y).psi).ravel()] = np.nan
    title = f"t = {float(now['time']):.3g}, D = {now.attrs['diffusivity']:.3g}"
    title += " (approximate)" * field_is_doubtful(now)
    return Picture(values.reshape(x.shape), view, title, now["blob_x"])
