"""Elongation averaged over lines and strip angles, for traced lines and walks alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import replicated
from flowstretch.common.metadata import inherited, labelled
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.curve import Curve, CurveSet
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension, reached_clock
from flowstretch.stretching.slopes import late_window
from flowstretch.tracing.deformation import angle_averages, principal_stretches

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_STRIPS = 2**15  # about this many stand for all lines and angles in the quantiles


@dataclass(frozen=True)
class Averages:
    """Averages over lines, at the times or distances in `clock`."""

    dim: str
    clock: Array
    curves: CurveSet
    lines: int
    reach: Array
    largest_share: Array
    quantiles: Array
    attrs: Mapping[str, Any]

    def dataset(self) -> xr.Dataset:
        """In the form that `elongation_curves` gives."""
        dim, window = self.dim, late_window(np.abs(self.clock))
        variables = self.curves.variables(dim, self.clock, window) | {
            "elongation_quantiles": ((dim, "quantile"), self.quantiles),
            "reach": (dim, self.reach),
            "largest_share": (dim, self.largest_share),
            "lines": self.lines,
        }
        data = xr.Dataset(variables, {dim: self.clock, "quantile": list(QUANTILES)})
        return labelled(data, "curves", {**self.attrs, "growth_window": window})


def _quantiles(largest: Array, smallest: Array) -> Array:
    """Over lines and angles. Each line has its own even set of angles to its principal axis."""
    angles = -(-_STRIPS // len(largest))
    offsets = (0.5 + 0.6180339887498949 * np.arange(len(largest)))[:, None] % 1
    share = np.cos(np.pi / 2 * (np.arange(angles) + offsets) / angles) ** 2
    squares = share + (1 - share) * (smallest / largest)[:, None] ** 2
    return np.quantile(largest[:, None] * np.sqrt(squares), QUANTILES)


class CurveSums:
    """Sums by band of streamlines, which grow chunk by chunk in constant memory.

    The first chunk sets the quantiles, and the bands unless they are given, so it must be a fair
    sample.
    """

    def __init__(
        self, first: xr.Dataset, bands: Bands | None = None, *, quantiles: bool = True
    ) -> None:
        self._dim = clock_dimension(first)
        self._clock, self._attrs = first[self._dim].values, inherited(first.attrs)
        self._bands = Bands.of(first) if bands is None else bands
        self._lines, size = 0, len(self._clock)
        self._sums = np.zeros((5, self._bands.number, size))
        self._largest = np.zeros(size)
        self._quantiles = np.full((size, len(QUANTILES)), np.nan)
        self._wants_quantiles = quantiles
        self._origin = np.zeros(size)  # distances are summed from here, to keep their digits
        self.has_distance = self._dim == "time" and "distance" in first
        self.add(first)

    @classmethod
    def of(
        cls, chunks: Iterator[xr.Dataset], bands: Bands, *, quantiles: bool = True
    ) -> "CurveSums":
        sums = cls(next(chunks), bands, quantiles=quantiles)
        for chunk in chunks:
            sums.add(chunk)
        return sums

    def add(self, lines: xr.Dataset) -> None:
        deformation = lines["F"].transpose("line", self._dim, "i", "j").values
        distances = np.full((1, 1), np.nan)
        if self.has_distance:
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
                sums[:, sample] += np.bincount(labels[reached], weights, self._bands.number)
            self._largest[sample] = mean.max(initial=self._largest[sample])
        self._lines += lines.sizes["line"]

    @property
    def reach(self) -> Array:
        """The share of the lines that have a sample at each time."""
        return np.asarray(self._sums[0].sum(axis=0) / self._lines)

    def reached(self, least_reach: float = LEAST_REACH) -> Array:
        """A mask of the times that enough lines reach. It is an error if there are none."""
        return reached_clock(self.reach, least_reach, self._dim)

    @np.errstate(invalid="ignore", divide="ignore")  # bands without lines give NaN
    def averages(self, kept: Array, bands: Array | bool = True) -> Averages:
        """Average over the lines in a mask of `bands`, at a mask of times."""
        chosen = self._sums[0].any(axis=1) & bands
        count, *totals = (replicated(sums[chosen][:, kept]) for sums in self._sums)
        mean, log, distance, square = (total / count for total in totals)
        logs = np.log(mean), log, np.log(np.maximum(square - distance**2, 0))
        return Averages(
            dim=self._dim,
            clock=self._clock[kept],
            curves=CurveSet(*map(Curve.from_replicates, logs)),
            lines=self._lines,
            reach=self.reach[kept],
            largest_share=self._largest[kept] / totals[0][0],
            quantiles=self._quantiles[kept],
            attrs=self._attrs,
        )
