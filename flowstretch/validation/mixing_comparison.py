"""The mixing curves of the traced lines beside those of the walks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import stored_estimate
from flowstretch.common.table import Table
from flowstretch.mixing.mixing_curves import finished_curves, sum_mixing
from flowstretch.mixing.mixing_sums import MixingSums, Solute
from flowstretch.stretching.bands import MOST_BANDS


class MixingTally:
    """Adds up chunks of lines or walkers."""

    sums: MixingSums

    def __init__(self, solute: Solute) -> None:
        self.solute, self._is_empty = solute, True

    def add_sums(self, sums: MixingSums, factor: float = 1) -> None:
        """The first sums count once."""
        self.sums, self._is_empty = sums if self._is_empty else self.sums.plus(sums, factor), False

    def add(self, lines: xr.Dataset, groups: Array) -> None:
        """`groups` are resampled as wholes."""
        self.add_sums(sum_mixing(lines, self.solute, groups % MOST_BANDS, MOST_BANDS))

    def curves(self, times: Array) -> xr.Dataset:
        return self.sums.dataset(self.solute, np.isin(self.sums.times, times))


def joined_curves(
    tallies: Mapping[str, MixingTally], times: Array, eddy_size: float, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """On (source, diffusivity, time)."""
    curves = xr.concat([each.curves(times) for each in tallies.values()], "source")
    return finished_curves(
        curves.assign(source=list(tallies)), tallies["traced"].solute, eddy_size, attrs
    )


def mixing_ratios(mixing: xr.Dataset) -> xr.Dataset:
    """Each walk over the lines: in the median mixing time, and in ∫c² at its worst."""
    both = mixing[["median_mixing_time", "squared_concentration"]]
    ratios = both.drop_sel(source="traced") / both.sel(source="traced", drop=True)
    misses = abs(xr.ufuncs.log(ratios["squared_concentration"])).fillna(0)
    return ratios.isel(time=misses.argmax("time"), drop=True)


def mixing_table(mixing: xr.Dataset) -> Table:
    ratios, traced = mixing_ratios(mixing), mixing.sel(source="traced")
    rows, notes = [], []
    if ratios.sizes["source"]:
        notes.append("Each walk's ratios to the lines are of that time, and of ∫c² at its worst.")
    for index in range(mixing.sizes["diffusivity"]):
        own, walks = traced.isel(diffusivity=index), ratios.isel(diffusivity=index)
        median = stored_estimate(own, "median_mixing_time")
        pairs = zip(
            walks["median_mixing_time"].values, walks["squared_concentration"].values, strict=True
        )
        rows.append(
            [
                f"{float(own['diffusivity']):.3g}",
                "needs other times" if np.isnan(median.value) else repr(median),
                *(f"{time:.2f}, {square:.2f}".replace("nan", "–") for time, square in pairs),
                f"{float(own['merging_time']):.2g}",
            ]
        )
    if (mixing["merging_time"] < mixing["time"][-1]).any():
        notes.append("Once lamellae merge, the lines and the walks alike may overstate mixing.")
    header = "D", "median mixing time", *map(str, ratios["source"].values), "may merge from"
    return Table(f"Mixing of strips of width {mixing.attrs['width']:.3g}", rows, header, notes)
