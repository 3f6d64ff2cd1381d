"""Bands of neighboring streamlines, which are resampled as wholes for averages over lines.

Neighboring lines cross the same eddies, so lines themselves are not independent. In three
dimensions, each line says which tube it starts in, and the tubes are the bands.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.tracing.origin import Origin

_EDDIES_PER_BAND = 3  # across the flow, so that two bands share few eddies
MOST_BANDS = 32  # more would barely sharpen the estimate of an error
_FEWEST_BANDS = 4  # a narrow flow still gets an interval


def _across(psi: Array, flux_period: float | None) -> Array:
    """ψ as a coordinate across the flow, the same for all periodic images of a line."""
    return psi if flux_period is None else psi % flux_period


class Bands(NamedTuple):
    """Bands between `edges` in ψ. Without edges, lines are independent, and dealt out in turn."""

    number: int
    edges: Array = np.empty(0)
    flux_period: float | None = None

    @classmethod
    def across(
        cls, psi: Array, eddy_flux: float, flux_period: float | None, most: int, step: int = 1
    ) -> "Bands":
        """Bands with equal shares of the lines at `psi`. Their number is a multiple of `step`."""
        across = _across(psi[np.isfinite(psi)], flux_period)
        room = np.ptp(across) / (_EDDIES_PER_BAND * eddy_flux)
        number = min(most, MOST_BANDS, max(_FEWEST_BANDS, math.floor(room))) // step * step
        return cls(number, np.quantile(across, np.arange(1, number) / number), flux_period)

    @classmethod
    def of(cls, lines: xr.Dataset) -> "Bands":
        count, origin = lines.sizes["line"], Origin.of(lines)
        if "tube" in lines:
            return cls(MOST_BANDS)
        if "psi" not in lines or origin.eddy_flux is None:
            return cls(min(MOST_BANDS, count))
        return cls.across(lines["psi"].values, origin.eddy_flux, origin.flux_period, count)

    def label_psi(self, psi: Array) -> Array:
        return np.searchsorted(self.edges, _across(psi, self.flux_period))

    def label(self, lines: xr.Dataset) -> Array:
        if "tube" in lines:
            return np.asarray(lines["tube"].values, int)
        if not self.edges.size:
            return np.arange(lines.sizes["line"]) % self.number
        return self.label_psi(lines["psi"].values)

    def halves(self) -> tuple[Array, Array]:
        """Masks of the bands on each side of the middle edge, or else of every other line."""
        bands = np.arange(self.number)
        first = bands < self.number // 2 if self.edges.size else bands % 2 == 0
        return first, ~first
