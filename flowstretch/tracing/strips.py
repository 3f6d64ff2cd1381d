"""The length and the orientation of a strip on each line."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled_array
from flowstretch.tracing.deformation import require_variables, strip_vector
from flowstretch.tracing.origin import is_cartesian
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


def at_one_angle(lines: xr.Dataset, angle: float | None) -> xr.Dataset:
    """Give lines an F that stretches every strip as much as the one at `angle`, if that is given.

    Averages over all angles are then those of that strip.
    """
    if angle is None:
        return lines
    length = elongation(lines, angle := arguments.number("angle", angle))
    stretch = length.drop_attrs() * xr.DataArray(np.eye(2), dims=("i", "j"))
    return lines.assign(F=stretch.assign_attrs(lines["F"].attrs)).assign_attrs(angle=angle)


def strip_angle(lines: xr.Dataset, angle: ArrayLike) -> xr.DataArray:
    """Return the angle φ(t) from the streamline to a strip, so z₁ = ℓ cos φ and z₂ = ℓ sin φ.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    angle : float or (k,) array
        The strip's initial angle to the streamline, in radians. Several add the dimension `angle`.

    Returns
    -------
    DataArray
        In radians, within [−π, π], on the dimensions of `elongation`.

    Examples
    --------
    A simple shear turns a strip toward the streamline, with tan φ = 1/t:

    >>> lines = fs.trace(fs.shear_flow(), [(0, 1)], times=[0, 1, 10])
    >>> print(np.degrees(fs.strip_angle(lines, np.pi / 2).values).round(1))
    [[90.  45.   5.7]]
    """
    lines = plain_lines(lines, ("F",), "a strip")
    first, second = strip_vector(lines, angle)
    turned = xr.apply_ufunc(np.arctan2, second, first, keep_attrs=False)
    if is_cartesian(lines):
        require_variables(lines, ("heading",), "the angle in a Cartesian frame")
        turned = (turned - lines["heading"] + np.pi) % (2 * np.pi) - np.pi
    return labelled_array(turned, "strip_angle", lines.attrs)
