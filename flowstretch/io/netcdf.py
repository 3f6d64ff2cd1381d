"""Writes results to NetCDF without risk to an older file, and opens them again."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import require_known_format
from flowstretch.common.text import printable
from flowstretch.io.atomic import replacing
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.paths import FilePath, encodable, existing_file
from flowstretch.io.survey import survey

# The C library is not thread-safe, and xarray's own lock covers only some of its calls.
_ONE_AT_A_TIME = threading.RLock()


def write_netcdf(data: xr.Dataset | xr.DataTree, path: FilePath) -> None:
    """Write a result to a file. If that fails, an older file at the path stays as it was."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} is not there")
    with replacing(target) as draft, encodable(draft.parent) as folder, _ONE_AT_A_TIME:
        try:
            data.to_netcdf(folder / draft.name, engine="netcdf4")
        except (RuntimeError, PermissionError) as error:  # the library hides the system's reason
            raise OSError(
                f"cannot write {target} ({error}); the disk or your quota may be full, or the "
                "folder closed to you"
            ) from error


def _require_readable_dimensions(group: Any) -> None:
    """Refuse a coordinate or a chunk that is too large, since either is read whole."""
    for name, dimension in group.dimensions.items():
        require_readable_shape(name, (len(dimension) * (name in group.variables),))
    for name, variable in group.variables.items():
        if isinstance(chunks := variable.chunking(), list):
            require_readable_shape(name, chunks)
    for child in group.groups.values():
        _require_readable_dimensions(child)


@contextmanager
def lazy_netcdf(file: Path, *, decode: bool = True) -> Iterator[xr.DataTree]:
    """Open a file whose arrays are then read on demand. Times stay plain numbers."""
    import netCDF4  # slow to import

    with encodable(file) as path, _ONE_AT_A_TIME:
        survey(path)
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as root:
            _require_readable_dimensions(root)
        with xr.open_datatree(
            path,
            engine="netcdf4",
            mask_and_scale=decode,
            decode_times=False,
            decode_timedelta=False,
        ) as tree:
            yield tree


def load_netcdf(path: FilePath) -> xr.DataTree:
    """Read the whole file into memory."""
    file = existing_file(path)
    try:
        with lazy_netcdf(file) as tree:
            size = sum(node.nbytes for node in tree.subtree)
            require_memory(size, f"opening {printable(file.name)}", "open it with xarray, in parts")
            return tree.load()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"{printable(file.name)} cannot be read as NetCDF: {error}") from error


def _python_value(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return value.item() if isinstance(value, np.generic) else value


def open_result(path: FilePath) -> tuple[str, xr.DataTree, dict[str, Any]]:
    """Return the kind, the contents and the parameters of a file that flowstretch saved."""
    tree = load_netcdf(path)
    # A saved DataArray has its attributes on its one variable.
    holder = (
        next(iter(tree.data_vars.values())) if not tree.attrs and len(tree.data_vars) == 1 else tree
    )
    attrs = {str(key): _python_value(value) for key, value in holder.attrs.items()}
    if "flowstretch_kind" not in attrs or "format_version" not in attrs:
        raise ValueError(f"{path} was not saved by flowstretch; read_velocity reads velocity files")
    writer = attrs.pop("flowstretch_version", "unknown")
    require_known_format(path, attrs.pop("format_version"), writer)
    return attrs.pop("flowstretch_kind"), tree, attrs
