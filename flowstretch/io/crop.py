"""Cuts a field down to a rectangle."""

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.io.points import Field, rounding_slack

Bounds = tuple[float, float, float, float]


def checked_crop(crop: ArrayLike | None) -> Bounds | None:
    if crop is None:
        return None
    ends = arguments.real_array("crop", crop)
    if ends.shape != (4,) or not (ends[::2] < ends[1::2]).all():
        raise ValueError(f"crop must be (x_min, x_max, y_min, y_max), not {crop!r}")
    return tuple(ends.tolist())


def cropped(data: Field, crop: Bounds | None) -> Field:
    """Keep the points within the bounds, or in a staggered grid the cells whose centers are."""
    if crop is None:
        return data
    whole = ", ".join(f"{end(data[axis].values):g}" for axis in "xy" for end in (np.min, np.max))
    for axis, (low, high) in zip("xy", (crop[:2], crop[2:]), strict=True):
        positions, dim = data[axis].values, data[axis].dims[0]
        slack = rounding_slack(positions)
        if not (kept := (positions >= low - slack) & (positions <= high + slack)).any():
            raise ValueError(f"crop={crop} leaves nothing of the field, which spans ({whole})")
        if (faces := f"{axis}_face") in data.dims:
            before, after = data[faces].values.searchsorted(positions[kept][[0, -1]])
            data = data.isel({faces: slice(max(before - 1, 0), after + 1)})
        data = data.isel({dim: kept})
    return data
