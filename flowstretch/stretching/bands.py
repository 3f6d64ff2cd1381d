"""Bands."""

import math

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array

_BAND = 3
_MOST_BANDS, _FEWEST_BANDS = 32, 4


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
