"""Sums the elongation over lines and strip angles, for traced lines and walks alike."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.metadata import inherited
from flowstretch.common.threads import side_by_side
from flowstretch.stretching.band_sums import LEVELS, ROWS, BandSums
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.selection import clock_dimension
from flowstretch.tracing.deformation import angle_averages, even_angles, principal_stretches

_STRIPS = 2**15  # about this many stand for all lines and angles in the quantiles
_BLOCK = 2**14  # samples at a time, so that the temporaries stay in the cache


@lru_cache(maxsize=1)
def _squared_cosines(lines: int) -> Array:
    """Return cos² of the strips' angles to the principal axis, on (line, angle)."""
    return np.asarray(np.cos(even_angles(lines, -(-_STRIPS // lines), np.pi / 2)) ** 2)


def _quantiles(largest: Array, smallest: Array) -> Array:
    """Return the quantiles of the elongation over lines and strip angles, at `LEVELS`."""
    share = _squared_cosines(len(largest))
    squares = share + (1 - share) * (smallest / largest)[:, None] ** 2
    ordered = np.sort((largest[:, None] * np.sqrt(squares)).ravel())
    ranks = LEVELS * (len(ordered) - 1)
    beside = np.union1d(np.floor(ranks), np.ceil(ranks)).astype(int)
    return np.interp(ranks, beside, ordered[beside])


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

    def _begin(self, deformation: Array, distances: Array) -> None:
        """Set the origin of the distances, and the quantiles."""
        (a, b), (c, d) = np.moveaxis(deformation, (2, 3), (0, 1))
        reached = np.isfinite(a + b + c + d)
        self._origin = np.where(reached, distances, 0).sum(axis=0) / np.maximum(reached.sum(0), 1)

        def find_quantiles(sample: int) -> None:
            stretches = principal_stretches(deformation[reached[:, sample], sample])
            self._quantiles[sample] = _quantiles(*stretches)

        samples = np.flatnonzero(reached.any(axis=0) & self._wants_quantiles)
        side_by_side([partial(find_quantiles, sample) for sample in samples.tolist()])

    def add(self, lines: xr.Dataset) -> None:
        deformation = lines["F"].transpose("line", self._dim, "i", "j").values
        distances = np.full(deformation.shape[:2], np.nan)
        if has_distance(lines):
            distances = lines["distance"].transpose("line", "time").values
        if not self._lines:
            self._begin(deformation, distances)
        labels, times = self._bands.label(lines), len(self._clock)
        for first in range(0, len(labels), size := max(1, _BLOCK // times)):
            block = slice(first, first + size)
            mean, log = angle_averages(*principal_stretches(deformation[block]))
            reached, distance = np.isfinite(log), distances[block] - self._origin
            # Samples that were not reached go to a cell 0, which is dropped.
            cells = (reached * (labels[block, None] * times + np.arange(1, times + 1))).ravel()
            rows = reached, mean, log, log**2, distance, distance**2
            for sums, values in zip(self._sums, rows, strict=True):
                sums += np.bincount(cells, values.ravel(), sums.size + 1)[1:].reshape(sums.shape)
            self._largest = np.fmax(self._largest, np.fmax.reduce(mean, axis=0))
        self._lines += lines.sizes["line"]

    def result(self) -> BandSums:
        return BandSums(
            self._dim, self._clock, self._sums, self._lines, self._lines, self._origin,
            self._largest, self._quantiles, self._attrs,
        )  # fmt: skip


def has_distance(lines: xr.Dataset) -> bool:
    return clock_dimension(lines) == "time" and "distance" in lines


def sum_chunks(chunks: Iterator[xr.Dataset], bands: Bands, *, quantiles: bool = True) -> BandSums:
    """Sum chunks of lines by band. The first sets the quantiles, so it must be a fair sample."""
    adder = _Adder(next(chunks), bands, quantiles)
    for chunk in chunks:
        adder.add(chunk)
    return adder.result()


def sum_lines(lines: xr.Dataset, *, quantiles: bool = True) -> BandSums:
    return sum_chunks(iter([lines]), Bands.of(lines), quantiles=quantiles)
