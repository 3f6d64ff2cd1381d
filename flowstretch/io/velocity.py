"""`read_velocity`: picks the reader for a file."""

from collections.abc import Mapping, Sequence

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.io.names import ROLES
from flowstretch.io.netcdf import FilePath, existing_file, is_netcdf, naming_the_file
from flowstretch.io.velocity_netcdf import read_velocity_netcdf
from flowstretch.io.velocity_table import read_velocity_table

_UNITS_OF = {"length": "xy", "velocity": "uv"}


def _chosen_columns(
    columns: Mapping[str, str | int] | Sequence[str] | None,
) -> dict[str, str | int]:
    if isinstance(columns, str):
        columns = columns.replace(",", " ").split()
    if isinstance(columns, Mapping):
        return {
            arguments.choice("each key of columns", role, ROLES): key
            for role, key in columns.items()
        }
    chosen: dict[str, str | int] = {
        role: index for index, role in enumerate(columns or ()) if role in ROLES
    }
    if columns and not {"x", "y", "u", "v"} <= chosen.keys():
        raise ValueError(
            f"columns must list the file's columns in order, with 'x', 'y', 'u' and 'v' among "
            f"them, or map those to the file's names; got {columns!r}"
        )
    return chosen


def read_velocity(
    path: FilePath,
    *,
    format: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | None = None,
    spacing: ArrayLike | None = None,
    units: Mapping[str, str] | Sequence[str] | None = None,
) -> xr.Dataset:
    """Read a velocity field from NetCDF, or from a table with a row for each point.

    Parameters
    ----------
    path : the file. A table may be gzipped.
    format : "netcdf" or "table". By default it is told from the content.
    columns : where the file's own names do not tell. Either the columns in order, as in
        ["x", "y", "p", "u", "v"], or names or indices by role, as in {"u": "Ux", "v": 4}. The
        roles "mask" (0 is valid) and "valid" (positive is valid) name a flag.
    spacing : of the grid, for a NetCDF file without coordinates
    units : {"length": "mm", "velocity": "m/s"}, or that pair, in place of what the file says

    Returns
    -------
    Dataset of `u` and `v`, with the file's own numbers and its units in `units` attributes.
    Invalid points are NaN. A grid is on ascending (y, x), and scattered points are on `point`.
    """
    file, chosen = existing_file(path), _chosen_columns(columns)
    steps = None if spacing is None else arguments.positive_pair("spacing", spacing)
    if format is None:
        format = "netcdf" if is_netcdf(file) else "table"
    if units is not None and not isinstance(units, Mapping):
        if isinstance(units, str) or len(units) != 2:
            raise ValueError(
                f"units must be (length, velocity), as in ('mm', 'm/s'), not {units!r}"
            )
        units = dict(zip(_UNITS_OF, units, strict=True))
    is_table = arguments.choice("format", format, ("netcdf", "table")) == "table"
    if is_table and steps is not None:
        raise ValueError("spacing is for files without coordinates, and a table has its own")
    with naming_the_file(file):
        data = (
            read_velocity_table(file, chosen)
            if is_table
            else read_velocity_netcdf(file, chosen, steps)
        )
        if not data["u"].notnull().any():
            raise ValueError("every vector in it is missing, or flagged as invalid")
    for quantity, unit in (units or {}).items():
        for name in _UNITS_OF[arguments.choice("each key of units", quantity, _UNITS_OF)]:
            data[name].attrs["units"] = unit
    return data.assign_attrs(source=file.name)
