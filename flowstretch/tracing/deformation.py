"""The deformation of traced lines or simulated walks, and what it does to a strip."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ellipe, elliprg

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.common.dimensions import require_two_dimensions
from flowstretch.flow.kinematics import matrices
from flowstretch.tracing.origin import is_cartesian

_NEARLY_VERTICAL = 0.99
# A rule for the mean over a hemisphere. It is dense at the pole, where ln ℓ may be singular.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_POLAR_ANGLES = np.pi / 8 * (_NODES + 1) ** 2
RING_HEIGHTS = np.cos(_POLAR_ANGLES)
RING_SHARES = np.sin(_POLAR_ANGLES) * (_NODES + 1) * _WEIGHTS
RING_SHARES /= RING_SHARES.sum()


def frames(heading: Array) -> Array:
    """Return the streamline frames A = [e₁, e₂], with e₁ along the heading."""
    cosine, sine = np.cos(heading), np.sin(heading)
    return matrices(cosine, -sine, sine, cosine)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


@np.errstate(invalid="ignore")
def axes_of(velocity: Array, second: Array | None = None) -> Array:
    """Return frames [e₁, e₂, e₃], with e₁ along the velocity and e₂ toward `second`.

    By default e₂ is level and to the left, as in two dimensions. Near the vertical it is toward y.
    """
    first = _unit(velocity)
    if second is None:
        is_vertical = np.abs(first[..., 2:]) > _NEARLY_VERTICAL
        second = np.where(is_vertical, [0, 1, 0], np.cross([0, 0, 1], first))
    third = _unit(np.cross(first, second))
    return np.stack([first, np.cross(third, first), third], axis=-1)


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
    require_two_dimensions(lines, "a strip's angle", "; multiply F by the strip's direction")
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


def principal_stretches(deformation: Array) -> tuple[Array, ...]:
    """The singular values of F, largest first. They are the same in every frame."""
    if deformation.shape[-1] == 3:
        is_known, stretches = np.isfinite(deformation).all((-2, -1)), np.nan * deformation[..., 0]
        stretches[is_known] = np.linalg.svd(deformation[is_known], compute_uv=False)
        return tuple(np.moveaxis(stretches, -1, 0))
    (a, b), (c, d) = np.moveaxis(deformation, (-2, -1), (0, 1))
    rotation, reflection = _hypot(a + d, b - c), _hypot(a - d, b + c)
    return (rotation + reflection) / 2, np.abs(rotation - reflection) / 2


def ring_of(stretches: Sequence[Array], height: Array | float) -> tuple[Array, Array]:
    """Return the longest and the shortest of the 3D strips at one height on the unit sphere.

    With the pole on the least stretch, those strips trace an ellipse, as all do in two dimensions.
    """
    largest, middle, least = stretches
    radius = np.sqrt(1 - np.square(height))
    return _hypot(radius * largest, height * least), _hypot(radius * middle, height * least)


def as_ellipses(stretches: Sequence[Array], most: int) -> tuple[Array, Array]:
    """Return equally likely ellipses for lines: their own, or in 3D some rings of each."""
    if len(stretches) == 2:
        return stretches[0], stretches[1]
    heights = even_angles(count := len(stretches[0]), max(1, most // count), 1)
    largest, smallest = ring_of([each[:, None] for each in stretches], heights)
    return largest.ravel(), smallest.ravel()


def angle_averages(*stretches: Array) -> tuple[Array, Array]:
    """⟨ℓ⟩ and ⟨ln ℓ⟩ over uniform strip directions. Only ⟨ln ℓ⟩ in 3D is not in closed form."""
    largest = stretches[0]
    if len(stretches) == 2:
        mean = 2 / np.pi * largest * ellipe(1 - (stretches[1] / largest) ** 2)
        return mean, np.log((largest + stretches[1]) / 2)
    logs = [np.log(np.add(*ring_of(stretches, height)) / 2) for height in RING_HEIGHTS]
    mean = largest * elliprg(*((each / largest) ** 2 for each in stretches))
    return mean, np.tensordot(RING_SHARES, logs, 1)


def log_transverse_stretch(log_second: Array, log_third: Array, twist: Array) -> Array:
    """⟨ln ℓ⟩ under F′'s lower block at unit area, from ln F′₂₂, ln F′₃₃ and F′₂₃/F′₂₂."""
    half = (log_second - log_third) / 2
    across = np.logaddexp(half, -half)
    return np.asarray(across + np.log(np.hypot(1, twist * np.exp(half - across)) / 2))


def as_met_by_strips(deformation: Array, angle: float | None) -> Array:
    """Return an F that stretches every strip as F′ does the one at `angle` to the flow.

    Averages over all angles are then those of that strip. None leaves F′ as it is.
    """
    if angle is None:
        return deformation
    length = np.linalg.norm(deformation @ [np.cos(angle), np.sin(angle)], axis=-1)
    return np.asarray(length[..., None, None] * np.eye(2))
