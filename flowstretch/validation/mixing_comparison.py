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
    """Adds up the mixing sums of lines or walkers, chunk by chunk."""

    sums: MixingSums

    def __init__(self, solute: Solute) -> None:
        self.solute, self._is_empty = solute, True

    def add_sums(self, sums: MixingSums, factor: float = 1) -> None:
        """Add sums whose lines each count as `factor`. In the first sums, they count as 1."""
        self.sums, self._is_empty = sums if self._is_empty else self.sums.plus(sums, factor), False

    def add(self, lines: xr.Dataset, groups: Array) -> None:
        """Add a chunk of lines. Those with the same number in `groups` are resampled together."""
        self.add_sums(sum_mixing(lines, self.solute, groups % MOST_BANDS, MOST_BANDS))

    def curves(self, times: Array) -> xr.Dataset:
        return self.sums.dataset(self.solute, np.isin(self.sums.times, times))


def joined_curves(
    tallies: Mapping[str, MixingTally], times: Array, eddy_size: float, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Join the mixing curves of all sources, on (source, diffusivity, time)."""
    curves = xr.concat([each.curves(times) for each in tallies.values()], "source")
    return finished_curves(
        curves.assign(source=list(tallies)), tallies["traced"].solute, eddy_size, attrs
    )


def mixing_ratios(mixing: xr.Dataset) -> xr.Dataset:
    """Return each walk's ratios to the traced lines: of the median mixing time, and of ∫c².

    The ratio of ∫c² is taken at the time when it is farthest from 1.
    """
    both = mixing[["median_mixing_time", "squared_concentration"]]
    ratios = both.drop_sel(source="traced") / both.sel(source="traced", drop=True)
    misses = abs(xr.ufuncs.log(ratios["squared_concentration"])).fillna(0)
    return ratios.isel(time=misses.argmax("time"), drop=True)


def mixing_summary(mixing: xr.Dataset) -> list[dict[str, Any]]:
    """For each diffusivity, each source's median mixing time and its last ∫c², as plain values."""
    rows = []
    for index in range(mixing.sizes["diffusivity"]):
        last = mixing.isel(time=-1, diffusivity=index)
        row: dict[str, Any] = {name: float(last[name]) for name in ("diffusivity", "merging_time")}
        for name in ("median_mixing_time", "squared_concentration"):
            row[name] = {
                str(source): stored_estimate(last.sel(source=source), name)
                for source in last["source"].values
            }
        rows.append(row)
    return rows


def mixing_table(mixing: xr.Dataset) -> Table:
    ratios, traced = mixing_ratios(mixing), mixing.sel(source="traced")
    rows, notes = [], []
    if ratios.sizes["source"]:
        notes.append(
            "Each walk has two ratios to the traced lines: of the median mixing time, and of ∫c² "
            "where it differs most."
        )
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
    if mixing.attrs.get("has_walls"):
        notes.append("Solute is taken to diffuse into the solids, which may overstate mixing.")
    header = "D", "median mixing time", *map(str, ratios["source"].values), "may merge from"
    return Table(f"Mixing of strips of width {mixing.attrs['width']:.3g}", rows, header, notes)
