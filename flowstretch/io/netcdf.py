"""Writes results to NetCDF without risk to an older file, and opens them again."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.common.metadata import FORMAT_VERSION

FilePath: TypeAlias = str | os.PathLike[str]


def existing_file(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {type(path).__name__}")
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"{file} is {'a folder' if file.is_dir() else 'not there'}")
    return file


@contextmanager
def naming_the_file(file: Path) -> Iterator[None]:
    """Put the file's name in front of any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot read {file.name}: {error}") from error


def is_netcdf(file: Path) -> bool:
    with file.open("rb") as source:
        return source.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def write_netcdf(data: xr.Dataset | xr.DataTree, path: FilePath) -> None:
    """Write beside the target and then rename, so that a failure leaves the target as it was."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} is not there")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        data.to_netcdf(draft, engine="netcdf4")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def open_netcdf(path: FilePath) -> xr.DataTree:
    """The whole file, in memory. Times stay plain numbers."""
    file = existing_file(path)
    try:
        with xr.open_datatree(
            file, engine="netcdf4", decode_times=False, decode_timedelta=False
        ) as tree:
            return tree.load()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"{file.name} cannot be read as NetCDF: {error}") from error


def on_plane(
    field: xr.DataArray, data: xr.Dataset, x: str, y: str, spacing: Pair | None
) -> xr.DataArray:
    """A variable on ascending (y, x), whatever the file calls and orders its axes."""
    axes, dims = {}, []
    for index, (role, name) in enumerate((("x", x), ("y", y))):
        axis = data[name].squeeze(drop=True)
        if axis.ndim == 2:  # a meshgrid
            constant = [dim for dim in axis.dims if not axis.diff(dim).any()]
            axis = axis.isel({constant[0]: 0}, drop=True) if constant else axis
        if axis.ndim != 1:
            raise ValueError(f"{name} is not the axis of a rectangular grid")
        if spacing is not None:
            axes[role] = (role, spacing[index] * np.arange(axis.size))
        elif name in data.variables:
            axes[role] = (role, axis.values.astype(float), axis.attrs)  # type: ignore[assignment]
        else:
            raise ValueError(f"the dimension {name} has no coordinate; give `spacing`")
        dims.append(axis.dims[0])
    field = field.squeeze(drop=True)
    if set(field.dims) != set(dims) or field.ndim != 2:
        raise ValueError(
            f"{field.name} has the dimensions {dict(field.sizes)}, and not just {x} and {y}; "
            "select one plane with xarray, and pass that on"
        )
    values = field.transpose(*dims[::-1]).values.astype(float)
    units = {"units": str(field.attrs["units"])} if "units" in field.attrs else {}
    return xr.DataArray(values, axes, ("y", "x"), attrs=units).sortby(["y", "x"])


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return value.item() if isinstance(value, np.generic) else value


def open_result(path: FilePath) -> tuple[str, xr.DataTree, dict[str, Any]]:
    """The kind, the contents and the parameters of a file that flowstretch saved."""
    tree = open_netcdf(path)
    # A saved DataArray has its attributes on its one variable.
    holder = (
        next(iter(tree.data_vars.values())) if not tree.attrs and len(tree.data_vars) == 1 else tree
    )
    attrs = {str(key): _plain(value) for key, value in holder.attrs.items()}
    if "flowstretch_kind" not in attrs or "format_version" not in attrs:
        raise ValueError(f"{path} was not saved by flowstretch; read_velocity reads velocity files")
    writer = attrs.pop("flowstretch_version", "unknown")
    if (version := attrs.pop("format_version")) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, from flowstretch {writer}, and this release "
            f"reads up to version {FORMAT_VERSION}; upgrade flowstretch"
        )
    return attrs.pop("flowstretch_kind"), tree, attrs
