"""Splits data into regions that are nearly independent, to be resampled as wholes.

Neighboring lines cross the same slow spots, so lines themselves are not independent.
"""

import math

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.statistics.record import Record

_SIDE = 8  # of an independent tile, in correlation lengths
_MOST_TILES, _FEWEST_TILES = 64, 6
_PROBES = 50_000

_BAND = 3  # width of an independent band of streamlines, in eddies
_MOST_BANDS, _FEWEST_BANDS = 32, 4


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


def cross_stream(psi: Array, flux_period: float | None) -> Array:
    """ψ as a coordinate across the flow, the same for all periodic images of a line."""
    return psi if flux_period is None else psi % flux_period


class Bands:
    """Bundles of neighboring streamlines, for statistics of whole lines.

    Walkers, and lines that record no ψ, count as independent and are dealt out in turn.
    """

    def __init__(self, lines: xr.Dataset) -> None:
        self._edges, self._period = np.empty(0), lines.attrs.get("flux_period")
        self.count = min(_MOST_BANDS, lines.sizes["line"])
        if "psi" in lines and "eddy_flux" in lines.attrs:
            across = cross_stream(lines["psi"].values, self._period)
            across = across[np.isfinite(across)]
            room = np.ptp(across) / (_BAND * lines.attrs["eddy_flux"]) if across.size else 0
            self.count = min(self.count, max(_FEWEST_BANDS, math.floor(room)))
            self._edges = np.quantile(across, np.arange(1, self.count) / self.count)

    def label_psi(self, psi: Array) -> Array:
        return np.searchsorted(self._edges, cross_stream(psi, self._period))

    def label(self, lines: xr.Dataset) -> Array:
        if not self._edges.size:
            return np.arange(lines.sizes["line"]) % self.count
        return self.label_psi(lines["psi"].values)
