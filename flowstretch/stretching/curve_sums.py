"""Sums the elongation over lines and strip angles, for traced lines and walks alike."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.metadata import inherited
from flowstretch.stretching.band_sums import LEVELS, ROWS, BandSums
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.selection import clock_dimension
from flowstretch.tracing.deformation import angle_averages, principal_stretches

_STRIPS = 2**15  # about this many stand for all lines and angles in the quantiles


def _quantiles(largest: Array, smallest: Array) -> Array:
    """Over lines and angles. Each line has its own even set of angles to its principal axis."""
    angles = -(-_STRIPS // len(largest))
    offsets = (0.5 + 0.6180339887498949 * np.arange(len(largest)))[:, None] % 1
    share = np.cos(np.pi / 2 * (np.arange(angles) + offsets) / angles) ** 2
    squares = share + (1 - share) * (smallest / largest)[:, None] ** 2
    ordered = np.sort((largest[:, None] * np.sqrt(squares)).ravel())
    return np.interp(LEVELS * (len(ordered) - 1), np.arange(len(ordered)), ordered)


class _Adder:
    """Sums that grow chunk by chunk, in constant memory."""

    def __init__(self, first: xr.Dataset, bands: Bands, wants_quantiles: bool) -> None:
        self._dim, self._bands = clock_dimension(first), bands
        self._clock, self._attrs = first[self._dim].values, inherited(first.attrs)
        self._lines, size = 0, len(self._clock)
        self._sums = np.zeros((ROWS, bands.number, size))
        self._largest, self._origin = np.zeros((2, size))
        self._quantiles = np.full((size, len(LEVELS)), np.nan)
        self._wants_quantiles = wants_quantiles
        self.add(first)

    def add(self, lines: xr.Dataset) -> None:
        deformation = lines["F"].transpose("line", self._dim, "i", "j").values
        distances = np.full((1, 1), np.nan)
        if has_distance(lines):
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
            rows = None, mean, log, log**2, distance, distance**2
            for sums, weights in zip(self._sums, rows, strict=True):
                sums[:, sample] += np.bincount(labels[reached], weights, self._bands.number)
            self._largest[sample] = mean.max(initial=self._largest[sample])
        self._lines += lines.sizes["line"]

    def result(self) -> BandSums:
        return BandSums(
            self._dim, self._clock, self._sums, self._lines, self._lines, self._origin,
            self._largest, self._quantiles, self._attrs,
        )  # fmt: skip


def has_distance(lines: xr.Dataset) -> bool:
    return clock_dimension(lines) == "time" and "distance" in lines


def sum_chunks(chunks: Iterator[xr.Dataset], bands: Bands, *, quantiles: bool = True) -> BandSums:
    """The first chunk sets the quantiles, so it must be a fair sample."""
    adder = _Adder(next(chunks), bands, quantiles)
    for chunk in chunks:
        adder.add(chunk)
    return adder.result()


def sum_lines(lines: xr.Dataset, *, quantiles: bool = True) -> BandSums:
    return sum_chunks(iter([lines]), Bands.of(lines), quantiles=quantiles)
