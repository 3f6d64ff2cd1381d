"""Finds a wrong sign, scale or layout of the velocities, however well a flow may still fit them.

Each is seen in the divergence: it all but vanishes once the data is read the other way.
"""

import itertools

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.fit.diagnosis import Gradients, correlation, has_wells
from flowstretch.flows.fit.samples import Samples

_SIDES = {"lower": slice(1, None), "upper": slice(None, -1)}
_LEAST_DIVERGENCE = 0.003  # of the whole gradient; less may be rounding, and changes little
# The least |ln| of a scale that is named. Differences at points have an error of their own.
_SCALE_ON_FACES, _SCALE_IF_UNIFORM, _SCALE_IF_STRETCHED = 0.02, 0.08, 0.15


def _face_sides(samples: Samples) -> str | None:
    """Return the `faces` option under which u and v balance far better than at points, if any."""
    if samples.staggered or not samples.is_uniform:
        return None
    dx, dy = samples.spacing
    along, across = np.diff(samples.u[1:-1], axis=1) / dx, np.diff(samples.v[:, 1:-1], axis=0) / dy
    sums = {
        (of_u, of_v): along[:, _SIDES[of_u]] + across[_SIDES[of_v]]
        for of_u, of_v in itertools.product(_SIDES, repeat=2)
    }
    central = np.nansum((sum(sums.values()) / 4) ** 2)
    if not central > 1e-6 * np.nansum(along**2) > 0:
        return None
    best = min(sums, key=lambda sides: np.nansum(sums[sides] ** 2))
    return ",".join(dict.fromkeys(best)) if np.nansum(sums[best] ** 2) < 0.02 * central else None


def _fourth_order(values: Array, step: float) -> Array:
    """The slope along the rows, two points in from all the edges."""
    near, far = values[:, 3:-1] - values[:, 1:-3], values[:, 4:] - values[:, :-4]
    return np.asarray((8 * near - far)[2:-2] / (12 * step))


def _stretching_rates(samples: Samples, gradients: Gradients) -> tuple[Array, Array, float]:
    """∂u/∂x and ∂v/∂y, as exactly as the grid allows; and the least scale that they can show."""
    if samples.staggered:
        west, east, south, north = samples.faces()
        widths, heights = (np.diff(samples.edges(axis)) for axis in range(2))
        rates = [(east - west) / widths, (north - south) / heights[:, None]]
        least = _SCALE_ON_FACES
    elif samples.is_uniform:
        dx, dy = samples.spacing
        rates = [_fourth_order(samples.u, dx), _fourth_order(samples.v.T, dy).T]
        least = _SCALE_IF_UNIFORM
    else:
        rates, least = [gradients.u_x, gradients.v_y], _SCALE_IF_STRETCHED
    known = np.isfinite(rates[0] + rates[1])
    return rates[0][known], rates[1][known], least


def wrong_convention(samples: Samples) -> str | None:
    """Say which convention is likely to be wrong and how to mend it, or return None."""
    if sides := _face_sides(samples):
        return (
            "u and v balance far better as fluxes across the faces of cells than at their "
            f"points; if that is what they are, read them with faces={sides!r}"
        )
    gradients = Gradients.of(samples.collocated())
    u_x, v_y, least_scale = _stretching_rates(samples, gradients)
    if gradients.relative_divergence < _LEAST_DIVERGENCE or has_wells(gradients) or not u_x.size:
        return None
    if (alignment := correlation(u_x, v_y)) > 0.5:
        return (
            "y or v alone may have its sign flipped, since ∂u/∂x follows +∂v/∂y; read it with "
            "flip='v'"
        )
    if alignment > -0.7 and abs(correlation(gradients.v_x, gradients.u_y)) > 0.9:
        return "u and v may be swapped, or the axes x and y; see `columns` and `axes`"
    if (
        alignment < -0.9
        and abs(np.log(ratio := np.linalg.norm(v_y) / np.linalg.norm(u_x))) > least_scale
    ):
        dx, dy = samples.spacing
        remedy = "check the spacing and the units"
        if abs(np.log(ratio * dy / dx)) < least_scale:
            remedy = "that is dx/dy, as for volume fluxes; divide each by the area of its face"
        return (
            f"u and v, or x and y, may have different scales, since ∂v/∂y is −{ratio:.3g} times "
            f"∂u/∂x; {remedy}"
        )
    return None
