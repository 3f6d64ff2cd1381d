"""Velocities from a NetCDF file."""

from pathlib import Path

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.io.names import find_roles
from flowstretch.io.netcdf import on_plane, open_netcdf


def _split_vector(data: xr.Dataset) -> xr.Dataset:
    """Turn the file's only variable, if it has an axis of two components, into u and v."""
    fields = [field for field in data.data_vars.values() if field.ndim >= 2]
    if len(fields) != 1 or fields[0].ndim != 3 or fields[0].shape.count(2) != 1:
        return data
    dim = fields[0].dims[fields[0].shape.index(2)]
    first, second = (fields[0].isel({dim: index}, drop=True) for index in range(2))
    if dim in data.coords and str(data[dim].values[0]).lower() in ("v", "y", "vy", "uy"):
        first, second = second, first
    return xr.Dataset({"u": first, "v": second})


def read_velocity_netcdf(
    file: Path, chosen: dict[str, str | int], spacing: Pair | None
) -> xr.Dataset:
    data = _split_vector(open_netcdf(file).to_dataset())
    names = list(dict.fromkeys(map(str, [*data.variables, *data.dims])))
    roles = {role: names[index] for role, index in find_roles(names, chosen).items()}
    if missing := [role for role in "xyuv" if role not in roles]:
        raise ValueError(
            f"nothing is recognized as {', '.join(missing)} among {names}; give `columns`"
        )
    result = xr.Dataset(
        {role: on_plane(data[roles[role]], data, roles["x"], roles["y"], spacing) for role in "uv"}
    )
    # Unwritten values read back as NetCDF's default fill, 9.97e36.
    valid = (abs(result["u"]) < 1e30) & (abs(result["v"]) < 1e30)
    for role in ("valid", "flags", "mask"):
        if role in roles and (role in chosen or role == "valid"):
            flags = on_plane(data[roles[role]], data, roles["x"], roles["y"], spacing)
            valid &= flags > 0 if role == "valid" else flags == 0
        elif role in roles and data[roles[role]].any():
            raise ValueError(
                f"{roles[role]} could mark valid or invalid points; name it in `columns` as "
                "'mask' (0 is valid) or 'valid' (positive is valid)"
            )
    for name in "uv":
        result[name].values[~valid.values] = np.nan
    return result
