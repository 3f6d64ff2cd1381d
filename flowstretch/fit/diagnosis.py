"""Names the likely cause when data is far from divergence-free."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.fit.samples import Samples
from flowstretch.fit.scattered import Cloud
from flowstretch.flow.kinematics import Kinematics
from flowstretch.kernels.field import Field
from flowstretch.kernels.jets import jets_at

_MOST_SUSPECTS = 100_000
_EDGE_FACTOR = 8  # times the median divergence, which noise alone next to never reaches
_DEEPEST_EDGE = 0.2  # of the side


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
        """The rms of the divergence, over that of the whole gradient."""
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


def bad_edges(grid: Samples) -> str | None:
    """Names the edges along which the divergence is far above that of the interior."""
    size = np.abs(Gradients.of(grid).divergence)
    if not np.isfinite(size).any():
        return None
    least = max(_EDGE_FACTOR * np.nanquantile(size, 0.5), 0.02 * np.nanmax(size))
    bounds, names, interior = [], [], np.nan_to_num(size) ** 2
    for axis, nodes, (is_high, known) in zip(
        "xy",
        (grid.x, grid.y),
        (_column_counts(size, least), _column_counts(size.T, least)),
        strict=True,
    ):
        for side, step in ((0, 1), (-1, -1)):
            share = (is_high / np.maximum(known, 1))[::step]
            depth = int(np.argmin((share > 0.5) | (known[::step] == 0)))
            if not (0 < depth <= _DEEPEST_EDGE * len(nodes) and share[:depth].any()):
                depth = 0
            bounds.append(nodes[::step][depth])
            if depth:
                names.append(f"{axis} = {nodes[side]:g}")
            (interior if axis == "y" else interior.T)[::step][:depth] = 0
    if not names or interior.sum() > 0.2 * np.nansum(size**2):
        return None
    crop = ", ".join(f"{each:.8g}" for each in bounds)
    return f"bad vectors along the edge at {' and '.join(names)}; leave them out with crop=({crop})"


def _column_counts(size: Array, least: float) -> tuple[Array, Array]:
    """For each column, the number of points above `least`, and of points with a value."""
    return (size > least).sum(axis=0), np.isfinite(size).sum(axis=0)


def likely_cause(grid: Samples, misses_are_unrelated: bool) -> str:
    gradients = Gradients.of(grid)
    if gradients.relative_divergence < 0.05:
        return "smoothing, which removes part of the flow itself"
    if misses_are_unrelated:
        return "noise, since the misses at neighboring points are unrelated"
    if has_wells(gradients):
        return "wells or other sources, since a few places hold most of the divergence"
    return (
        "flow out of the plane, as in a slice of a 3D flow; or wells, recharge or a varying "
        "thickness or porosity"
    )


def has_wells(gradients: Gradients) -> bool:
    """Return whether a few places hold most of the divergence.

    Averaging over a few points cancels the divergence of a bad vector, but not that of a source.
    """
    smoothed = ndimage.gaussian_filter(np.nan_to_num(gradients.divergence), 2)
    power = np.sort(smoothed.ravel() ** 2)
    return bool(power[-max(1, len(power) // 30) :].sum() > 0.8 * power.sum() > 0)
