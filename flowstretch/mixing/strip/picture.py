"""A picture of a strip's field."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.metadata import describe_spreading
from flowstretch.flow.flow import Flow
from flowstretch.mixing.strip.field import BlobField
from flowstretch.mixing.strip.stored_patches import PatchField
from flowstretch.plot.concentration import Picture

Bounds = tuple[float, float, float, float]

_PIXELS = 800_000
_MOST_ASPECT_RATIO = 8  # beyond it, a picture is too thin to read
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


def picture_of(
    field: BlobField | PatchField, now: xr.Dataset, view: Bounds, flow: Flow | None
) -> Picture:
    """Give each pixel about the mean over its area. `now` is the strip's dataset at this time."""
    left, right, bottom, top = view
    pixel = math.sqrt((right - left) * (top - bottom) / _PIXELS)
    x, y = np.meshgrid(
        *(
            low + (np.arange(count := math.ceil((high - low) / pixel)) + 0.5) * (high - low) / count
            for low, high in ((left, right), (bottom, top))
        )
    )
    values = field.over_pixels(x.ravel(), y.ravel(), pixel)
    if flow is not None and (flow.domain.bounded or flow.domain.walls.exist):
        values[np.isnan(flow.kinematics(x, y).psi).ravel()] = np.nan
    title = f"t = {float(now['time']):.3g}, {describe_spreading(now.attrs)}"
    return Picture(values.reshape(x.shape), view, title, now["blob_x"])
