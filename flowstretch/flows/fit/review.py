"""What is doubtful about a fit, each in a sentence for the user."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flows.fit import diagnosis
from flowstretch.flows.fit.conventions import wrong_convention
from flowstretch.flows.fit.samples import Samples
from flowstretch.flows.fit.scattered import Cloud

_DOUBTFUL_MISFIT = 0.1  # of the velocity's spread
_SLOWEST, _DOUBTFUL_SLOW_MISFIT = 0.05, 0.3
_NOTABLE_SHARE = 0.03  # of the points
_PROBES = 5000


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
