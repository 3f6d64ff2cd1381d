"""Tells the format of a file from its content, and opens it."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from scipy.io.matlab import MatReadError

from flowstretch.io.choice import Choice
from flowstretch.io.formats import datasets, hdf5, matlab, numpy_files, tables, vtk_files
from flowstretch.io.formats.stored import Contents
from flowstretch.io.names import Chosen
from flowstretch.io.text_files import first_bytes

FORMATS = ("table", "netcdf", "zarr", "npy", "npz", "matlab", "hdf5", "vtk")

_SIGNATURES = {
    "netcdf": rb"CDF[\x01\x02\x05]",
    "hdf5": rb"\x89HDF",
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04",
    "matlab": rb"MATLAB \d\.\d+ MAT-file",
    "vtk": rb"\s*# vtk DataFile|[^\0]*<VTKFile",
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


def format_of(path: Path) -> str:
    if path.is_dir():
        if not any((path / name).exists() for name in datasets.ZARR_METADATA):
            raise ValueError("it is a folder, and not a Zarr store")
        return "zarr"
    head = first_bytes(path, 1000)
    found = next((name for name, mark in _SIGNATURES.items() if re.match(mark, head)), "table")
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


def _opener(
    path: Path, format: str, chosen: Chosen, frame: Choice
) -> AbstractContextManager[Contents]:
    if format == "table":
        return tables.open_table(path, chosen, frame)
    if format == "matlab":
        return matlab.open_matlab(path, frame)
    return {
        "netcdf": datasets.open_netcdf,
        "zarr": datasets.open_zarr,
        "npy": numpy_files.open_npy,
        "npz": numpy_files.open_npz,
        "hdf5": hdf5.open_hdf5,
        "vtk": vtk_files.open_vtk,
    }[format](path)


@contextmanager
def open_contents(path: Path, format: str, chosen: Chosen, frame: Choice) -> Iterator[Contents]:
    with _reporting_damage(), _opener(path, format, chosen, frame) as contents:
        yield contents
