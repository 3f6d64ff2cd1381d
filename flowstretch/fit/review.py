"""What is doubtful about a fit, such as a wrong sign or layout, each in a sentence.

A flow may fit such data well. So each of those faults is seen in the divergence, which all but
vanishes once the data is read the other way.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.fit import diagnosis
from flowstretch.fit.diagnosis import Gradients, correlation, has_wells
from flowstretch.fit.samples import Samples
from flowstretch.fit.scattered import Cloud

_SIDES = {"lower": slice(1, None), "upper": slice(None, -1)}
_LEAST_DIVERGENCE = 0.003  # of the whole gradient; less may be rounding, and changes little
# The least |ln| of a scale that is named. Differences at points have an error of their own.
_SCALE_ON_FACES = 0.02
_SCALE_IF_UNIFORM = 0.08
_SCALE_IF_STRETCHED = 0.15

_DOUBTFUL_MISFIT = 0.1  # of the velocity's spread
_SLOWEST = 0.05  # the share of the points whose misfit tells how far β can be trusted
_DOUBTFUL_SLOW_MISFIT = 0.3  # of their own speed
_NOTABLE_SHARE = 0.03  # of the points
_PROBES = 5000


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


class Review:
    def __init__(self, samples: Samples, cloud: Cloud, misses: Array, mean_square: float) -> None:
        """`misses` are the cloud's velocities less the fit's."""
        self._samples, self._mean_square = samples, mean_square
        self.cloud, self._misses = cloud.chosen(cloud.valid), misses[cloud.valid]
        self._speeds = np.hypot(*self.cloud.velocity.T)
        self._power = float(np.mean(self.cloud.velocity**2))

    @property
    def misfit(self) -> float:
        return math.sqrt(self._mean_square / self._power) if self._power else 0.0

    @cached_property
    def slow_misfit(self) -> float:
        """The median relative miss among the slowest points, which the rms would hide."""
        if not (moving := self._speeds > 1e-8 * math.sqrt(self._power)).any():
            return 0.0
        slow = moving & (self._speeds <= np.quantile(self._speeds[moving], _SLOWEST))
        return float(np.nanmedian(np.hypot(*self._misses[slow].T) / self._speeds[slow]))

    @cached_property
    def outliers(self) -> Array:
        return diagnosis.find_outliers(self.cloud, self._misses)

    def _misses_are_unrelated(self) -> bool:
        probes = np.arange(0, len(self._speeds), 1 + len(self._speeds) // _PROBES)
        tree = KDTree(self.cloud.points, balanced_tree=False)
        _, nearest = tree.query(self.cloud.points[probes], [2, 3])
        own = self._misses[probes, None].repeat(2, 1)
        return diagnosis.correlation(own, self._misses[nearest]) < 0.5

    def _still_share(self) -> float:
        """Return the share of points that barely move or repeat one low speed, as solids may."""
        scale, speeds = math.sqrt(self._power), self._speeds[self._speeds > 0]
        slow = speeds[speeds < 0.05 * scale]
        repeats = np.unique(slow, return_counts=True)[1].max(initial=0)
        # A row of a channel shares its velocity too, but is no area.
        repeats *= repeats > 4 * max(self._samples.u.shape)
        return max(repeats, np.count_nonzero(slow < 1e-5 * scale)) / len(self._speeds)

    def complaints(self) -> Iterator[str]:
        variance = self.cloud.velocity.var(axis=0).mean()
        is_poor = self._mean_square > _DOUBTFUL_MISFIT**2 * variance + 1e-20 * self._power
        edges = diagnosis.bad_edges(self._samples.collocated()) if is_poor else None
        if not edges and (convention := wrong_convention(self._samples)):
            yield convention
        elif is_poor:
            if edges:
                cause = edges
            elif np.nansum(self._misses[self.outliers] ** 2) > 0.3 * np.nansum(self._misses**2):
                cause = "outliers"
            else:
                cause = diagnosis.likely_cause(
                    self._samples.collocated(), self._misses_are_unrelated()
                )
            yield (
                "the nearest divergence-free flow misses the data by "
                f"{math.sqrt(self._mean_square / variance):.0%} of its variation; "
                f"the likely cause is {cause}"
            )
        if (share := self._still_share()) > _NOTABLE_SHARE:
            yield (
                f"{share:.0%} of the points are nearly still, and count as fluid; if they are "
                "solid, set them to NaN or name their mask in `columns`"
            )
        elif self.slow_misfit > _DOUBTFUL_SLOW_MISFIT:
            yield (
                f"the slowest {_SLOWEST:.0%} of the vectors are missed by {self.slow_misfit:.0%}, "
                "so the tail of p_v, and β, are not resolved"
            )
