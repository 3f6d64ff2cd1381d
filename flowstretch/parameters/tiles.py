"""Splits a record into tiles that are nearly independent, to be resampled as wholes.

Neighboring lines cross the same slow spots, so lines themselves are not independent.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.common.intervals import FEWEST_REGIONS, Estimate, interval, student_factor

TILE_SIDE = 8  # of an independent tile, in correlation lengths
_WIDE_SIDE = 24  # what such tiles share across their edges is under 5 % of an error
_MOST_TILES = 64  # more would barely sharpen an interval
_ENOUGH_TILES = 16  # with more, it is better to widen them
_FEWEST_TILES = 6  # even in a record that is too short
_PROBES = 50_000
# The rms error of ln λ in a field of N squares of side λ, times √N. It is 1.1 in Gaussian flows and
# 1.6 in Darcy flows.
_ERROR_OF_ONE_SQUARE = 1.5


class Places(NamedTuple):
    """Positions, each with the index of the field that it lies in. The arrays broadcast."""

    x: Array
    y: Array
    field: Array | int = 0


class Tiles:
    """Squares in the plane, for statistics of points. Given enough fields, each is one tile."""

    def __init__(self, places: Places, correlation_length: float, smallest_side: float) -> None:
        """`places` are those of the samples, and NaN where one is missing."""
        valid = np.flatnonzero(np.isfinite(places.x + places.y))
        probes = valid[:: max(1, len(valid) // _PROBES)]
        x, y, fields = (each.flat[probes] for each in np.broadcast_arrays(*places))
        points, fields = np.array([x, y]), fields % _MOST_TILES  # further fields share their tiles
        self._corner, self._extent = np.zeros((2, 2, _MOST_TILES))
        for field in (present := np.unique(fields)):
            own = points[:, fields == field]
            self._corner[:, field], self._extent[:, field] = own.min(axis=1), np.ptp(own, axis=1)
        probed = Places(x, y, fields if len(present) > 1 else present)

        def occupied(side: float) -> Array:
            self._counts = np.maximum(1, np.floor(self._extent / side))
            self._keys, sizes = np.unique(self._key(probed), return_counts=True)
            return sizes

        side = TILE_SIDE * correlation_length
        sizes = occupied(side)
        self.independent = float(sizes.sum() ** 2 / (sizes**2).sum())
        if len(present) >= FEWEST_REGIONS:
            sizes = occupied(side := np.inf)
        else:
            wide = _WIDE_SIDE * correlation_length
            while len(sizes) > (_ENOUGH_TILES if side < wide else _MOST_TILES):
                sizes = occupied(side := side * 1.15)
            # A record that is too short still gets intervals, with a warning that they are narrow.
            while len(sizes) < _FEWEST_TILES and side > smallest_side:
                sizes = occupied(side := side / 1.15)
        self.count = len(sizes)
        self._edge_share = min(correlation_length / side, 1 / TILE_SIDE)

    def allowing_for_edges(self, replicates: Array) -> Array:
        """Spread the replicates of a sum over pairs of points, which reach into the next tile.

        Batch means of length L miss the share λ_c/L of a variance, along each of the two axes.
        """
        return np.asarray(replicates[0] + (replicates - replicates[0]) / (1 - self._edge_share))

    def length_interval(self, replicates: Array) -> Estimate:
        """Return a decorrelation length, with an interval that is no narrower than the area allows.

        In a field of a few such lengths all tiles err alike, so the jackknife misses most of it.
        """
        length, extents = interval(replicates, log=True), self._extent[:, self._extent.any(axis=0)]
        squares = np.maximum(extents / length.value, 1).prod(axis=0).sum()
        factor = np.exp(student_factor(replicates) * _ERROR_OF_ONE_SQUARE / np.sqrt(squares))
        return length.reaching(length.value / factor).reaching(length.value * factor)

    def _key(self, places: Places) -> Array:
        """A number for the square that each place lies in. A missing place gets the first."""
        key = field = np.asarray(places.field) % _MOST_TILES
        for values, corner, extent, counts in zip(
            places[:2], self._corner, self._extent, self._counts, strict=True
        ):
            scale = counts / np.where(extent > 0, extent, 1)
            index = np.fmax(np.floor((values - corner[field]) * scale[field]), 0)
            key = key * counts.max() + np.minimum(index, counts[field] - 1)
        return key

    def label(self, places: Places) -> Array:
        """Return the index of the tile that each place lies in."""
        return np.asarray(np.searchsorted(self._keys[:-1], self._key(places)))

    def label_whole_lines(self, places: Places) -> Array:
        """Give each line to one of the tiles that it crosses. `places` are on (line, distance).

        A line that never forgets its speed is one observation. Cut up, it would make all its tiles
        alike, and so the intervals far too narrow.
        """
        seen = np.isfinite(places.x).cumsum(axis=1)
        lines = np.arange(len(seen))
        place = (seen > (golden_sequence(len(seen)) * seen[:, -1])[:, None]).argmax(axis=1)
        labels = self.label(Places(*(a[lines, place] for a in np.broadcast_arrays(*places))))
        return np.broadcast_to(labels[:, None], seen.shape)
