"""The deformation of traced lines or simulated walks, and what it does to a strip."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ellipe

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.flow.kinematics import matrices
from flowstretch.tracing.origin import is_cartesian


def frames(heading: Array) -> Array:
    """Return the streamline frames A = [e₁, e₂], with e₁ along the heading."""
    cosine, sine = np.cos(heading), np.sin(heading)
    return matrices(cosine, -sine, sine, cosine)


def require_variables(lines: Any, names: tuple[str, ...], purpose: str) -> None:
    arguments.instance("lines", lines, xr.Dataset, "make one with trace, or with a walk's simulate")
    if missing := [name for name in names if name not in lines]:
        raise ValueError(f"{purpose} needs {', '.join(missing)} in lines; keep it in `variables`")


def strip_angles(angle: ArrayLike) -> xr.DataArray:
    if isinstance(angle, xr.DataArray):
        return angle
    if np.ndim(angle) == 0:
        return xr.DataArray(arguments.number("angle", angle))
    angles = arguments.series("angle", angle)
    return xr.DataArray(angles, {"angle": angles})


def even_angles(lines: int, count: int, span: float) -> Array:
    """Return `count` evenly spaced angles from 0 to `span` for each line, on (line, angle).

    Each line's angles have their own offset, so that together the lines fill the gaps.
    """
    return np.asarray(span * (np.arange(count) + golden_sequence(lines, 0.5)[:, None]) / count)


def _require_one_frame(lines: xr.Dataset) -> None:
    """Refuse lines that were joined from both frames, which keep only the first one's label.

    In the streamline frame, F₂₁ is exactly zero.
    """
    lower, upper = (lines["F"].variable.isel(i=i, j=1 - i) for i in (1, 0))
    if cartesian := is_cartesian(lines):
        # In Cartesian axes it stays zero only on a line that runs along x.
        heading = lines.variables.get("heading", 0 * lower)
        is_mixed = ((lower == 0) & (upper != 0) & (abs(np.sin(heading)) > 1e-6)).any()
    else:
        is_mixed = (abs(lower) > 1e-6 * (1 + abs(upper))).any()
    if is_mixed:
        raise ValueError(
            f"F is labelled as in the {'cartesian' if cartesian else 'streamline'} frame, but some "
            "of it is in the other; lines of the two frames cannot be joined"
        )


def strip_vector(lines: xr.Dataset, angle: ArrayLike) -> tuple[xr.DataArray, xr.DataArray]:
    """The components, in the frame of F, of a unit strip that starts at `angle` to the flow."""
    require_variables(lines, ("F",), "a strip")
    start = strip_angles(angle)
    _require_one_frame(lines)
    if is_cartesian(lines):
        require_variables(lines, ("initial_heading",), "a Cartesian F")
        start = start + lines["initial_heading"]
    vector = lines["F"].isel(j=0) * np.cos(start) + lines["F"].isel(j=1) * np.sin(start)
    return vector.isel(i=0), vector.isel(i=1)


def _hypot(x: Array, y: Array) -> Array:
    """`np.hypot` by way of the complex modulus, which NumPy vectorizes."""
    number = np.empty(np.shape(x), complex)
    number.real, number.imag = x, y
    return np.abs(number)


def principal_stretches(deformation: Array) -> tuple[Array, Array]:
    """The singular values of F, largest first. They are the same in every frame."""
    (a, b), (c, d) = np.moveaxis(deformation, (-2, -1), (0, 1))
    rotation, reflection = _hypot(a + d, b - c), _hypot(a - d, b + c)
    return (rotation + reflection) / 2, np.abs(rotation - reflection) / 2


def angle_averages(largest: Array, smallest: Array) -> tuple[Array, Array]:
    """⟨ℓ⟩ and ⟨ln ℓ⟩ over uniform strip angles. ℓ traces an ellipse, so both are exact."""
    mean = 2 / np.pi * largest * ellipe(1 - (smallest / largest) ** 2)
    return mean, np.log((largest + smallest) / 2)


def as_met_by_strips(deformation: Array, angle: float | None) -> Array:
    """Return an F that stretches every strip as F′ does the one at `angle` to the flow.

    Averages over all angles are then those of that strip. None leaves F′ as it is.
    """
    if angle is None:
        return deformation
    length = np.linalg.norm(deformation @ [np.cos(angle), np.sin(angle)], axis=-1)
    return np.asarray(length[..., None, None] * np.eye(2))
