"""Names the likely cause when data is far from divergence-free."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flows.fit.samples import Samples
from flowstretch.flows.fit.scattered import Cloud
from flowstretch.flows.kinematics import Kinematics
from flowstretch.kernels.field import Field
from flowstretch.kernels.jets import jets_at

_MOST_SUSPECTS = 100_000


class Gradients(NamedTuple):
    """Central differences of the data itself."""

    u_x: Array
    u_y: Array
    v_x: Array
    v_y: Array

    @classmethod
    def of(cls, grid: Samples) -> "Gradients":
        (u_y, u_x), (v_y, v_x) = (np.gradient(each, grid.y, grid.x) for each in (grid.u, grid.v))
        return cls(*np.where(np.isnan(u_x + v_y), np.nan, [u_x, u_y, v_x, v_y]))

    @property
    def divergence(self) -> Array:
        return self.u_x + self.v_y

    @property
    def relative_divergence(self) -> float:
        """Its rms, over that of the whole gradient."""
        size = np.nansum(np.square(self))
        return float(np.sqrt(np.nansum(self.divergence**2) / size)) if size else 0.0


def misses_at(field: Field, cloud: Cloud) -> Array:
    """The cloud's velocities less the field's, with shape (n, 2)."""
    fitted = Kinematics(jets_at(field._replace(margin=1.0), *cloud.points.T))
    return cloud.velocity - np.column_stack([fitted.u, fitted.v])


def find_outliers(cloud: Cloud, misses: Array) -> Array:
    """Vectors that the fit misses by far, and that fail the normalized median test of PIV."""
    sizes = np.nan_to_num(np.hypot(*misses.T))
    typical = np.median(sizes)
    spread = np.median(np.hypot(*(cloud.velocity - np.median(cloud.velocity, axis=0)).T))
    suspects = np.flatnonzero(
        sizes > max(6 * typical, 0.3 * spread, 1e-6 * np.abs(cloud.velocity).max())
    )[:_MOST_SUSPECTS]
    outliers = np.zeros(len(sizes), dtype=bool)
    if len(suspects):
        tree = KDTree(cloud.points, balanced_tree=False)
        around = cloud.velocity[tree.query(cloud.points[suspects], range(2, 10))[1]]
        middle = np.median(around, axis=1)
        scatter = np.median(np.linalg.norm(around - middle[:, None], axis=2), axis=1)
        outliers[suspects] = (
            np.hypot(*(cloud.velocity[suspects] - middle).T) > 4 * scatter + spread / 2
        )
    return outliers


def correlation(first: Array, second: Array) -> float:
    size = np.sqrt(np.nansum(first**2) * np.nansum(second**2))
    return float(np.nansum(first * second) / size) if size else 0.0


def staggered_side(samples: Samples) -> str | None:
    """On which faces of their cells u and v balance far better than at their points, if on any."""
    if samples.staggered or not samples.is_uniform:
        return None
    dx, dy = samples.spacing
    along, across = np.diff(samples.u[1:-1], axis=1) / dx, np.diff(samples.v[:, 1:-1], axis=0) / dy
    sums = {"lower": along[:, 1:] + across[1:], "upper": along[:, :-1] + across[:-1]}
    central = np.nansum((sums["lower"] + sums["upper"]) ** 2) / 4
    if not central > 1e-6 * np.nansum(along**2) > 0:
        return None
    return next((side for side in sums if np.nansum(sums[side] ** 2) < 0.02 * central), None)


def likely_cause(grid: Samples, misses_are_unrelated: bool) -> str:
    gradients = Gradients.of(grid)
    u_x, u_y, v_x, v_y = gradients
    if (alignment := correlation(u_x, v_y)) > 0.5 and not _has_wells(gradients):
        return (
            "y or v alone having its sign flipped, since ∂u/∂x follows +∂v/∂y; read it with "
            "flip='v'"
        )
    if alignment > -0.7 and abs(correlation(v_x, u_y)) > 0.9 and not _has_wells(gradients):
        return "u and v being swapped, or the axes x and y; see `columns` and `axes`"
    ratio = np.sqrt(np.nansum(v_y**2) / max(np.nansum(u_x**2), 1e-300))
    if alignment < -0.9 and abs(np.log(ratio)) > 0.15:
        return (
            f"x and y having different scales, as degrees do, since ∂v/∂y is −{ratio:.2g} times "
            "∂u/∂x; check the spacing and the units"
        )
    if gradients.relative_divergence < 0.05:
        return "smoothing, which removes part of the flow itself"
    if misses_are_unrelated:
        return "noise, since the misses at neighboring points are unrelated"
    if _has_wells(gradients):
        return "wells or other sources, since a few places hold most of the divergence"
    return (
        "flow out of the plane, as in a slice of a 3D flow; or wells, recharge or a varying "
        "thickness or porosity"
    )


def _has_wells(gradients: Gradients) -> bool:
    """Averaging over a few points cancels the divergence of a bad vector, but not of a source."""
    smoothed = ndimage.gaussian_filter(np.nan_to_num(gradients.divergence), 2)
    power = np.sort(smoothed.ravel() ** 2)
    return bool(power[-max(1, len(power) // 30) :].sum() > 0.8 * power.sum() > 0)
