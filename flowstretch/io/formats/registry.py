"""The formats that we read: how each is told from a file's content, and how it is opened."""

import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

from scipy.io.matlab import MatReadError

from flowstretch.io.formats import (
    eclipse,
    hdf5,
    maps,
    matlab,
    numpy_files,
    rasters,
    tables,
    vtk_files,
)
from flowstretch.io.formats.datasets import ZARR_METADATA, open_netcdf, open_zarr
from flowstretch.io.formats.foreign import refuse_foreign
from flowstretch.io.formats.sections import has_sections
from flowstretch.io.formats.spreadsheets import is_workbook
from flowstretch.io.formats.stored import Contents, Selection
from flowstretch.io.formats.tecplot import is_zone
from flowstretch.io.modflow.file_kinds import is_of_a_model, require_budget
from flowstretch.io.paths import encodable
from flowstretch.io.survey import survey
from flowstretch.io.text_files import first_bytes, read_lines

VELOCITY, CONDUCTIVITY = "velocity", "conductivity"


class Format(NamedTuple):
    open: Callable[[Path, Selection], AbstractContextManager[Contents]]
    subjects: tuple[str, ...]  # what can be read from it
    signature: bytes | None = None  # a pattern that the file starts with


_BOTH = VELOCITY, CONDUCTIVITY
FORMATS = {
    "table": Format(tables.open_table, _BOTH),
    "netcdf": Format(open_netcdf, _BOTH, rb"CDF[\x01\x02\x05]"),
    "zarr": Format(open_zarr, _BOTH),
    "npy": Format(numpy_files.open_npy, _BOTH, rb"\x93NUMPY"),
    "npz": Format(numpy_files.open_npz, _BOTH, rb"PK\x03\x04(?!(?s:.*)opendocument)"),
    "xlsx": Format(tables.open_workbook, _BOTH),
    "matlab": Format(matlab.open_matlab, _BOTH, rb"MATLAB \d\.\d+ MAT-file"),
    "hdf5": Format(hdf5.open_hdf5, _BOTH, rb"\x89HDF"),
    "vtk": Format(vtk_files.open_vtk, _BOTH, rb"\s*# vtk DataFile|[^\0]*<VTKFile"),
    "geotiff": Format(rasters.open_geotiff, (CONDUCTIVITY,), rb"II[*+]\0|MM\0[*+]"),
    "esri": Format(rasters.open_esri, (CONDUCTIVITY,)),
    "eclipse": Format(eclipse.open_eclipse, (CONDUCTIVITY,)),
    "gslib": Format(maps.open_gslib, (CONDUCTIVITY,)),
    "matrix": Format(maps.open_matrix, (CONDUCTIVITY,)),
}
MODFLOW = "modflow"
# What the libraries raise on a damaged file
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    MatReadError,
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    tokenize.TokenError,
)


def formats_for(subject: str) -> list[str]:
    return [name for name, each in FORMATS.items() if subject in each.subjects]


def format_of(path: Path) -> str:
    """Return a file's format. Any text is a "table"; `maps.sniff` tells those of maps apart."""
    if path.is_dir():
        if not any((path / name).exists() for name in ZARR_METADATA):
            raise ValueError("it is a folder, and not a Zarr store")
        return "zarr"
    head = first_bytes(path, 1000)
    marks = {name: each.signature for name, each in FORMATS.items() if each.signature}
    found = next((name for name, mark in marks.items() if re.match(mark, head)), "table")
    if found == "table":
        refuse_foreign(head)
        if is_of_a_model(path):
            require_budget(path)
            return MODFLOW
    with _reporting_damage():
        if found == "npz" and is_workbook(path):
            return "xlsx"
        return "netcdf" if found == "hdf5" and survey(path) else found


def is_labelled_table(lines: list[str]) -> bool:
    """Whether text is Tecplot's or COMSOL's, whatever the layout of its numbers."""
    return has_sections(lines) or any(map(is_zone, lines[:100]))


def format_for(subject: str, path: Path) -> str:
    """Return the format of a file that is to be read as a velocity or as a conductivity."""
    if (format := format_of(path)) == MODFLOW:
        raise ValueError("it is a MODFLOW budget file, which read_modflow reads")
    if format == "table":
        lines = read_lines(path, beginning=subject == VELOCITY)
        if subject == CONDUCTIVITY and not is_labelled_table(lines):
            format = maps.sniff(lines)
        elif rasters.is_esri(lines):
            format = "esri"
    if subject not in FORMATS[format].subjects:
        raise ValueError(
            f"it is in the format {format!r}, which holds one value for each cell; if it is a "
            "component of the velocity, give the files of u and of v together"
        )
    return format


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
    with (
        _reporting_damage(),
        encodable(path) as plain,
        FORMATS[format].open(plain, selection) as contents,
    ):
        yield contents
