"""Elongation averaged over lines and strip angles, for traced lines and walks alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import bounds, replicated, with_ends
from flowstretch.common.metadata import inherited, labelled
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension, reached_clock
from flowstretch.stretching.slopes import fitted_slope, late_window
from flowstretch.tracing.deformation import angle_averages, principal_stretches

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_STRIPS = 2**15  # about this many stand for all lines and angles in the quantiles


class Averages(NamedTuple):
    """At the times that enough lines reach. The last three are replicates."""

    kept: Array
    clock: Array
    reach: Array
    largest_share: Array
    mean: Array
    log: Array
    distance_variance: Array


def _quantiles(largest: Array, smallest: Array) -> Array:
    """Over lines and angles. Each line has its own even set of angles to its principal axis."""
    angles = -(-_STRIPS // len(largest))
    offsets = (0.5 + 0.6180339887498949 * np.arange(len(largest)))[:, None] % 1
    share = np.cos(np.pi / 2 * (np.arange(angles) + offsets) / angles) ** 2
    squares = share + (1 - share) * (smallest / largest)[:, None] ** 2
    return np.quantile(largest[:, None] * np.sqrt(squares), QUANTILES)


class CurveSums:
    """Sums by band of streamlines, which grow chunk by chunk in constant memory.

    The first chunk sets the bands and the quantiles, so it must be a fair sample.
    """

    def __init__(self, first: xr.Dataset, *, quantiles: bool = True) -> None:
        self._dim = clock_dimension(first)
        self._clock, self._attrs = first[self._dim].values, inherited(first.attrs)
        self._bands = Bands(first)
        self._lines, size = 0, len(self._clock)
        self._sums = np.zeros((5, self._bands.count, size))
        self._largest = np.zeros(size)
        self._quantiles = np.full((size, len(QUANTILES)), np.nan)
        self._wants_quantiles = quantiles
        self._origin = np.zeros(size)  # distances are summed from here, to keep their digits
        self._has_distance = self._dim == "time" and "distance" in first
        self.add(first)

    @property
    def lines(self) -> int:
        return self._lines

    @classmethod
    def of(cls, chunks: Iterator[xr.Dataset], *, quantiles: bool = True) -> "CurveSums":
        sums = cls(next(chunks), quantiles=quantiles)
        for chunk in chunks:
            sums.add(chunk)
        return sums

    def add(self, lines: xr.Dataset) -> None:
        deformation = lines["F"].transpose("line", self._dim, "i", "j").values
        distances = np.zeros((1, 1))
        if self._has_distance:
            distances = lines["distance"].transpose("line", "time").values
        distances = np.broadcast_to(distances, deformation.shape[:2])
        labels = self._bands.label(lines)
        for sample in range(len(self._clock)):
            reached = np.isfinite(deformation[:, sample]).all(axis=(1, 2))
            stretches = principal_stretches(deformation[reached, sample])
            mean, log = angle_averages(*stretches)
            if not self._lines and reached.any():
                self._origin[sample] = distances[reached, sample].mean()
                if self._wants_quantiles:
                    self._quantiles[sample] = _quantiles(*stretches)
            distance = distances[reached, sample] - self._origin[sample]
            for sums, weights in zip(
                self._sums, (None, mean, log, distance, distance**2), strict=True
            ):
                sums[:, sample] += np.bincount(labels[reached], weights, self._bands.count)
            self._largest[sample] = mean.max(initial=self._largest[sample])
        self._lines += lines.sizes["line"]

    def averages(self, least_reach: float) -> Averages:
        reach = self._sums[0].sum(axis=0) / self._lines
        kept, occupied = reached_clock(reach, least_reach, self._dim), self._sums[0].any(axis=1)
        count, *totals = (replicated(sums[occupied][:, kept]) for sums in self._sums)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, log, distance, square = (total / count for total in totals)
        share = self._largest[kept] / totals[0][0]
        return Averages(
            kept, self._clock[kept], reach[kept], share, mean, log, square - distance**2
        )

    def curves(self, least_reach: float = LEAST_REACH) -> xr.Dataset:
        dim, averages = self._dim, self.averages(least_reach)
        elapsed = np.abs(averages.clock)
        window = late_window(elapsed)
        variables: dict[str, Any] = {
            **with_ends("mean_elongation", dim, bounds(averages.mean, log=True)),
            **with_ends("geometric_elongation", dim, bounds(np.exp(averages.log), log=True)),
            "elongation_quantiles": ((dim, "quantile"), self._quantiles[averages.kept]),
            "reach": (dim, averages.reach),
            "largest_share": (dim, averages.largest_share),
            "lines": self._lines,
        }
        for name, curve in (("", np.log(averages.mean)), ("geometric_", averages.log)):
            slopes = fitted_slope(elapsed, curve, window)
            variables |= with_ends(f"{name}growth_exponent", (), bounds(slopes))
        if self._has_distance:
            variance = bounds(averages.distance_variance, log=True)
            variables |= with_ends("distance_variance", dim, variance)
        data = xr.Dataset(variables, {dim: averages.clock, "quantile": list(QUANTILES)})
        return labelled(data, "curves", self._attrs | {"growth_window": window})
