"""Splits a record into tiles that are nearly independent, to be resampled as wholes.

Neighboring lines cross the same slow spots, so lines themselves are not independent.
"""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.parameters.record import Record

_SIDE = 8  # of an independent tile, in correlation lengths
_MOST_TILES, _FEWEST_TILES = 64, 6
_PROBES = 50_000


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
        while len(sizes) > _MOST_TILES:
            sizes = occupied(side := side * 1.15)
        # A record that is too short still gets intervals, with a warning that they are narrow.
        while len(sizes) < _FEWEST_TILES and side > record.spacing:
            sizes = occupied(side := side / 1.15)
        self.count = len(sizes)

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
