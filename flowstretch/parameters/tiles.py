"""Splits a record into tiles that are nearly independent, to be resampled as wholes.

Neighboring lines cross the same slow spots, so lines themselves are not independent.
"""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.parameters.record import Record

_SIDE = 8  # of an independent tile, in correlation lengths
_WIDE_SIDE = 24  # what such tiles share across their edges is under 5 % of an error
_MOST_TILES, _ENOUGH_TILES, _FEWEST_TILES = 64, 16, 6
_PROBES = 50_000
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly


class Tiles:
    """Squares in the plane, for statistics of points."""

    def __init__(self, record: Record, correlation_length: float) -> None:
        self._box = record.box
        valid = np.flatnonzero(np.isfinite(record.speed + record.x + record.y))
        probes = valid[:: max(1, len(valid) // _PROBES)]
        points = self._in_box(record.x.ravel()[probes], record.y.ravel()[probes])
        self._corner, self._extent = points.min(axis=1), np.ptp(points, axis=1)

        def occupied(side: float) -> Array:
            self._counts = np.maximum(1, np.floor(self._extent / side))
            self._keys, sizes = np.unique(self._key(points), return_counts=True)
            return sizes

        side = _SIDE * correlation_length
        sizes = occupied(side)
        self.independent = float(sizes.sum() ** 2 / (sizes**2).sum())
        wide = _WIDE_SIDE * correlation_length
        while len(sizes) > (_ENOUGH_TILES if side < wide else _MOST_TILES):
            sizes = occupied(side := side * 1.15)
        # A record that is too short still gets intervals, with a warning that they are narrow.
        while len(sizes) < _FEWEST_TILES and side > record.spacing:
            sizes = occupied(side := side / 1.15)
        self.count = len(sizes)
        self._edge_share = min(correlation_length / side, 1 / _SIDE)

    def allowing_for_edges(self, replicates: Array) -> Array:
        """Spread the replicates of a sum over pairs of points, which reach into the next tile.

        Batch means of length L miss the share λ_c/L of a variance, along each of the two axes.
        """
        return np.asarray(replicates[0] + (replicates - replicates[0]) / (1 - self._edge_share))

    def _in_box(self, x: Array, y: Array) -> Array:
        points = np.nan_to_num([x.ravel(), y.ravel()])
        if self._box is not None:
            box = np.asarray(self._box)[:, None]
            points -= box * np.floor(points / box)
        return points

    def _key(self, points: Array) -> Array:
        scale = self._counts / np.where(self._extent > 0, self._extent, 1)
        index = np.floor((points - self._corner[:, None]) * scale[:, None])
        column, row = np.clip(index, 0, self._counts[:, None] - 1)
        return column * self._counts[1] + row

    def label(self, x: Array, y: Array) -> Array:
        found = np.searchsorted(self._keys, self._key(self._in_box(x, y)))
        return np.minimum(found, self.count - 1).reshape(x.shape)

    def label_whole_lines(self, record: Record) -> Array:
        """Give each line to one of the tiles that it crosses.

        A line that never forgets its speed is one observation. Cut up, it would make all its tiles
        alike, and so the intervals far too narrow.
        """
        seen = np.isfinite(record.speed).cumsum(axis=1)
        lines = np.arange(len(seen))
        place = (seen > (lines * _GOLDEN % 1 * seen[:, -1])[:, None]).argmax(axis=1)
        labels = self.label(record.x[lines, place], record.y[lines, place])
        return np.broadcast_to(labels[:, None], seen.shape)
