"""What a report says of the mixing of the walks, beside that of the traced lines."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.intervals import stored_estimate
from flowstretch.common.text import Table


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


def mixing_table(mixing: xr.Dataset, *, has_walls: bool) -> Table:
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
    if has_walls:
        notes.append("Solute is taken to diffuse into the solids, which may overstate mixing.")
    header = "D", "median mixing time", *map(str, ratios["source"].values), "may merge from"
    return Table(f"Mixing of strips of width {mixing.attrs['width']:.3g}", rows, header, notes)
