"""The formats that we read: how each is told from a file's content, and how it is opened."""

import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

from scipy.io.matlab import MatReadError

from flowstretch.io.formats import hdf5, maps, matlab, numpy_files, tables, vtk_files
from flowstretch.io.formats.datasets import ZARR_METADATA, open_netcdf, open_zarr
from flowstretch.io.formats.stored import Contents, Selection
from flowstretch.io.text_files import first_bytes

VELOCITY, CONDUCTIVITY = "velocity", "conductivity"


class Format(NamedTuple):
    open: Callable[[Path, Selection], AbstractContextManager[Contents]]
    subjects: tuple[str, ...]  # what can be read from it
    signature: bytes | None = None  # a pattern that the file starts with


FORMATS = {
    "table": Format(tables.open_table, (VELOCITY,)),
    "netcdf": Format(open_netcdf, (VELOCITY, CONDUCTIVITY), rb"CDF[\x01\x02\x05]"),
    "zarr": Format(open_zarr, (VELOCITY,)),
    "npy": Format(numpy_files.open_npy, (VELOCITY, CONDUCTIVITY), rb"\x93NUMPY"),
    "npz": Format(numpy_files.open_npz, (VELOCITY,), rb"PK\x03\x04"),
    "matlab": Format(matlab.open_matlab, (VELOCITY,), rb"MATLAB \d\.\d+ MAT-file"),
    "hdf5": Format(hdf5.open_hdf5, (VELOCITY,), rb"\x89HDF"),
    "vtk": Format(vtk_files.open_vtk, (VELOCITY,), rb"\s*# vtk DataFile|[^\0]*<VTKFile"),
    "eclipse": Format(maps.open_eclipse, (CONDUCTIVITY,)),
    "gslib": Format(maps.open_gslib, (CONDUCTIVITY,)),
    "matrix": Format(maps.open_matrix, (CONDUCTIVITY,)),
}
# What the libraries raise on a damaged file
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    MatReadError,
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
)


def formats_for(subject: str) -> list[str]:
    return [name for name, each in FORMATS.items() if subject in each.subjects]


def format_of(path: Path) -> str:
    """Any text counts as a "table". `maps.sniff` tells the text formats of maps apart."""
    if path.is_dir():
        if not any((path / name).exists() for name in ZARR_METADATA):
            raise ValueError("it is a folder, and not a Zarr store")
        return "zarr"
    head = first_bytes(path, 1000)
    marks = {name: each.signature for name, each in FORMATS.items() if each.signature}
    found = next((name for name, mark in marks.items() if re.match(mark, head)), "table")
    with _reporting_damage():
        return "netcdf" if found == "hdf5" and hdf5.names_its_dimensions(path) else found


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except _DAMAGE as error:
        raise ValueError(f"it is damaged or cut short ({error})") from error


@contextmanager
def open_contents(path: Path, format: str, selection: Selection) -> Iterator[Contents]:
    with _reporting_damage(), FORMATS[format].open(path, selection) as contents:
        yield contents
