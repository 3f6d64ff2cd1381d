"""What to know of a field before trusting it: how it was read, and how well it fits."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.fit.velocity_field import is_scattered
from flowstretch.flow.flow import Flow
from flowstretch.flow.grid import evened
from flowstretch.flow.units import velocity_units


def _axis_facts(axis: xr.DataArray, on_grid: bool) -> dict[str, Any]:
    facts: dict[str, Any] = {"from": float(axis.min()), "to": float(axis.max())}
    if on_grid and axis.size > 1:
        steps = np.diff(evened(axis.values))
        facts |= {"points": axis.size, "spacing": float(steps.mean())}
        if np.ptp(steps) > 1e-6 * steps.mean():
            facts["spacing"] = [float(steps.min()), float(steps.max())]
    return facts | {"units": axis.attrs.get("units", "")}


def velocity_facts(data: xr.Dataset) -> dict[str, Any]:
    axes = {name: _axis_facts(data[name], not is_scattered(data)) for name in "xy"}
    is_even = not any(isinstance(each.get("spacing"), list) for each in axes.values())
    layout = "staggered" if "x_face" in data.dims else "uniform" if is_even else "stretched"
    components = {
        name: {"mean": float(data[name].mean()), "units": data[name].attrs.get("units", "")}
        for name in "uv"
    }
    return {
        **data.attrs,
        "layout": "scattered" if is_scattered(data) else layout,
        **axes,
        **components,
        "points": data["u"].size,
        "valid": int(data["u"].count()),
    }


def conductivity_facts(field: xr.DataArray) -> dict[str, Any]:
    """Describe a conductivity map. One with negative values gets NaN for its log statistics."""
    values = field.values
    logs = np.log(values[(values > 0) & (np.nanmin(values, initial=0) >= 0)])
    return {
        **{name: field.attrs.get(name, "") for name in ("source", "format", "notes", "units")},
        **{name: _axis_facts(field[name], True) for name in map(str, field.dims[::-1])},
        "points": field.size,
        "valid": logs.size or int(field.count()),
        "geometric_mean": float(np.exp(logs.mean())) if logs.size else np.nan,
        "log_variance": float(logs.var()) if logs.size else np.nan,
    }


def log_map(field: xr.DataArray) -> xr.Dataset:
    """Of a 3D map, this is the middle layer."""
    field = field.isel(z=field.sizes["z"] // 2) if "z" in field.dims else field
    logs = field.copy(data=np.log10(field.where(field > 0).values))
    return logs.drop_attrs(deep=False).to_dataset(name="log10_conductivity")


def against_the_fit(data: xr.Dataset, flow: Flow | None) -> xr.Dataset:
    """The data's `speed` at its points, and the fit's `miss` there, in the data's own units."""
    if "x_face" in data.dims:
        data = data.interp(x_face=data["x"], y_face=data["y"])
    units = {"units": data["u"].attrs.get("units", "")}
    result = xr.Dataset({"speed": ((data["u"] ** 2 + data["v"] ** 2) ** 0.5).assign_attrs(units)})
    if flow is not None:
        fitted = flow.sample(data["x"], data["y"])[["u", "v"]] / velocity_units(data)[0]
        miss = ((data["u"] - fitted["u"]) ** 2 + (data["v"] - fitted["v"]) ** 2) ** 0.5
        result["miss"] = miss.assign_attrs(units)
    return result
