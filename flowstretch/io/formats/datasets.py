"""NetCDF and Zarr, which xarray opens."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.libraries import import_extra
from flowstretch.io.decoding import text_of, warn_of_group_attributes
from flowstretch.io.formats.projections import true_lengths
from flowstretch.io.formats.stored import Contents, Selection, Stored, states_darcy_flow
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.names import axis_of, component_index
from flowstretch.io.netcdf import lazy_netcdf

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zmetadata")
_PROJECTION_KEYS = "crs_wkt", "spatial_ref"
# These build Python objects from a chunk's bytes, and the first runs whatever code they hold.
_OBJECT_CODECS = {"pickle", "msgpack2", "json2"}


def _with_components_in_order(data: xr.Dataset) -> xr.Dataset:
    """Sort components with labels, such as "v" and "u" or "zonal", into the order of the axes."""
    for dim in [dim for dim in data.indexes if data[dim].dtype.kind in "OUST"]:
        labels = [text_of(label) for label in data[dim].values]
        if len(labels) in (2, 3):
            ranks = [component_index(label) for label in labels]
            if {0, 1} <= set(ranks):
                data = data.isel({dim: np.argsort([2 if n is None else n for n in ranks])})
            else:
                warn(
                    f"the labels {labels} of {dim!r} do not name the axes, so they are taken in "
                    "that order; to change it, give `columns` as in u=NAME:1,v=NAME:0",
                    DataWarning,
                )
    return data


def stored_variable(label: str, variable: xr.Variable) -> Stored:
    return Stored.of(label, variable, variable.attrs, tuple(map(str, variable.dims)))


def _with_default_fill(array: Stored, dtype: np.dtype) -> Stored:
    """NetCDF marks what was never written with a fill for each type. Bytes have none.

    That of floats is over `UNWRITTEN`, and so is missing anyway.
    """
    import netCDF4  # slow to import

    if "_FillValue" in array.attrs or dtype.kind not in "iu" or dtype.itemsize == 1:
        return array
    fill = netCDF4.default_fillvals[dtype.str[1:]]
    return replace(array, attrs={**array.attrs, "_FillValue": np.array(fill, dtype)})


def _on_the_ground(data: xr.Dataset, has_spacing: bool) -> tuple[xr.Dataset, list[str]]:
    """Give projected positions their true spacing, if a grid mapping has well-known text."""
    texts = (each.attrs.get(key) for each in data.variables.values() for key in _PROJECTION_KEYS)
    projection = next((each for each in texts if isinstance(each, str)), "")
    names = {axis_of(str(name)): name for name in data.indexes if data.sizes[name] > 1}
    if not (projection and {"x", "y"} <= names.keys()):
        return data, []
    axes = data[names["x"]], data[names["y"]]
    ends = np.array([stored_variable("", each.variable).values()[[0, -1]] for each in axes])
    whole = np.column_stack([np.diag(ends[:, 1] - ends[:, 0]), ends[:, 0]])
    _, lengths, notes = true_lengths(projection, whole, (1, 1), has_spacing)
    for axis, length in zip(axes, lengths, strict=True) if notes else ():
        first = axis.values[0] - (axis.values[1] - axis.values[0]) / 2
        data = data.assign_coords(
            {axis.name: axis.copy(data=first + length * (axis.values - first))}
        )
    return data, notes


def _contents(tree: xr.DataTree, selection: Selection, *, is_netcdf: bool = False) -> Contents:
    arrays, notes = [], []
    for node in tree.subtree:
        data, folder = node.to_dataset(inherit=False), f"{node.path}/".lstrip("/")
        data = _with_components_in_order(data) if selection.of_vectors else data
        data, of_projection = _on_the_ground(data, selection.has_spacing)
        notes += of_projection
        numeric = (
            (name, each) for name, each in data.variables.items() if each.dtype.kind in "fiub"
        )
        for name, variable in numeric:
            array = stored_variable(f"{folder}{name}", variable)
            arrays.append(_with_default_fill(array, variable.dtype) if is_netcdf else array)
    for node in tree.subtree:
        warn_of_group_attributes(node.attrs, has_units=any(each.units for each in arrays))
    named = {array.name for array in arrays}
    sizes = {dim: size for each in arrays for dim, size in zip(each.dims, each.shape, strict=True)}
    bare = (Stored(dim, (size,), None, (dim,)) for dim, size in sizes.items() if dim not in named)
    return Contents([*arrays, *bare], notes=(*notes,), is_darcy=states_darcy_flow(tree.attrs))


@contextmanager
def open_netcdf(file: Path, selection: Selection) -> Iterator[Contents]:
    with lazy_netcdf(file, decode=False) as tree:
        yield _contents(tree, selection, is_netcdf=True)


def _check_metadata(entry: Any, name: str) -> None:
    if isinstance(entry, dict):
        codec = str(entry.get("id", entry.get("name"))).removeprefix("numcodecs.")
        if codec in _OBJECT_CODECS:
            raise ValueError(f"{name!r} is stored with the codec {codec!r}, which is never run")
        # A coordinate is read on opening, and a chunk is unpacked whole.
        for shape in (entry.get("chunks"), entry.get("chunk_shape"), entry.get("shape", [])[-1:]):
            if isinstance(shape, list) and all(isinstance(size, int) for size in shape):
                require_readable_shape(name, shape)
        entry = [part for key, part in entry.items() if key != "attributes"]
    for part in entry if isinstance(entry, list) else ():
        _check_metadata(part, name)


@contextmanager
def open_zarr(folder: Path, selection: Selection) -> Iterator[Contents]:
    zarr = import_extra("zarr", "zarr", "reading Zarr")
    for name in ZARR_METADATA:
        for description in folder.rglob(name):
            _check_metadata(json.loads(description.read_bytes()), description.parent.name)
    settings: dict[str, Any] = dict.fromkeys(
        ("mask_and_scale", "decode_times", "decode_timedelta"), False
    )
    try:
        tree = xr.open_datatree(folder, engine="zarr", consolidated=False, chunks=None, **settings)
    except (KeyError, ValueError):  # not written by xarray, so its dimensions have no names
        root = zarr.open(folder, mode="r")
        members = root.members(max_depth=None) if isinstance(root, zarr.Group) else [("", root)]
        arrays = ((name, each) for name, each in members if isinstance(each, zarr.Array))
        yield Contents([Stored.of(name, each, dict(each.attrs)) for name, each in arrays])
    else:
        with tree:
            yield _contents(tree, selection)
