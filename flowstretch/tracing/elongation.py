"""`elongation`: the length of a strip on each line."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common.metadata import labelled_array
from flowstretch.tracing.deformation import strip_vector
from flowstretch.tracing.plain_lines import plain_lines


def elongation(lines: xr.Dataset, angle: ArrayLike) -> xr.DataArray:
    """Return the elongation ℓ/ℓ₀ of a strip on each line.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    angle : float or (k,) array
        The strip's initial angle to the streamline, in radians. Several add the dimension `angle`.

    Returns
    -------
    DataArray
        On (line, time) or (line, distance). It has no unit.

    Examples
    --------
    A strip that starts across a simple shear has the length √(1 + t²):

    >>> lines = fs.trace(fs.shear_flow(), [(0, 1)], times=[0, 1, 2])
    >>> print(fs.elongation(lines, np.pi / 2).values.round(3))
    [[1.    1.414 2.236]]
    """
    lines = plain_lines(lines, ("F",), "a strip")
    first, second = strip_vector(lines, angle)
    length = xr.apply_ufunc(np.hypot, first, second, keep_attrs=False)
    return labelled_array(length, "elongation", lines.attrs)
