"""VTK's legacy and XML files, with the velocity at the points or in the cells."""

import math
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowstretch.common.libraries import require_extra
from flowstretch.io.apart import run_apart
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.formats.vtk_meshes import Sites, read_mesh
from flowstretch.io.limits import require_readable_shape, require_readable_size
from flowstretch.io.names import role_of

_XML_KINDS = ("ImageData", "RectilinearGrid", "StructuredGrid", "UnstructuredGrid", "PolyData")
_LEGACY_COUNTS = (
    rb"\n\s*(?:POINTS|CELLS|POLYGONS|LINES|VERTICES|CELL_TYPES|POINT_DATA|CELL_DATA"
    rb"|[XYZ]_COORDINATES)((?:[ \t]+\d+)+)"
)
_LEGACY_FIELD = rb"\n\S+ (\d+ \d+) (?:float|double|int|long|short|char|unsigned_\w+|vtk\w+)\s"


def _numbers(text: bytes) -> list[int]:
    return [int(each) for each in re.findall(rb"-?\d+", text)]


def _check_legacy(text: mmap.mmap) -> None:
    for sizes in re.findall(rb"\n\s*DIMENSIONS((?:\s+\d+){3})", text):
        require_readable_shape("its list of points", (*_numbers(sizes), 3))
    for counts in re.findall(_LEGACY_COUNTS, text):
        first, *others = _numbers(counts)  # a list of cells also gives the sum of their corners
        require_readable_shape("its list of points or cells", (max([3 * first, *others]),))
    for shape in re.findall(_LEGACY_FIELD, text):
        require_readable_shape("an array", _numbers(shape))


def _check_xml(text: mmap.mmap) -> None:
    """Refuse a file that unpacks to too much, going by the sizes that its tags declare."""
    end, sites, total = text.find(b"<AppendedData"), 0, 0
    tags = re.compile(rb"<(Piece|DataArray)\b([^>]*)>")
    for kind, body in tags.findall(text, 0, len(text) if end < 0 else end):
        declared = {key: _numbers(value) for key, value in re.findall(rb'(\w+)="([^"]*)"', body)}
        if kind == b"Piece":
            counts = [n for key, each in declared.items() if b"NumberOf" in key for n in each]
            sites = max(counts, default=0)
        else:
            bits, width = (max(declared.get(k) or [1]) for k in (b"type", b"NumberOfComponents"))
            total += bits // 8 * width * max(declared.get(b"NumberOfTuples") or [sites])
            require_readable_size(total)
        if ends := declared.get(b"Extent"):
            sites = _grid_points(ends)
        require_readable_shape("its list of points", (sites, 3))
    for extent in re.findall(rb'WholeExtent="([^"]*)"', text[:4000]):
        require_readable_shape("its list of points", (_grid_points(_numbers(extent)), 3))


def _grid_points(ends: list[int]) -> int:
    return math.prod(last - first + 1 for first, last in zip(ends[::2], ends[1::2], strict=False))


def _checked_kind(file: Path) -> str:
    """Check that a file is not too large, and return its XML kind, or "" for a legacy file."""
    require_readable_size(file.stat().st_size)
    with file.open("rb") as source, mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ) as text:
        if not (found := re.search(rb'<VTKFile[^>]*?\stype="(\w+)"', text[:2000])):
            _check_legacy(text)
            return ""
        if (kind := found[1].decode()) not in _XML_KINDS:
            raise ValueError(f"it is a {kind} that points to other files; merge its blocks")
        _check_xml(text)
        return kind


def _velocity_signs(sites: Sites) -> tuple[bool, bool]:
    """Whether an array is named like a velocity, and whether any is a vector."""
    roles = {role_of(name + ":0" * (each.ndim > 1)) for name, each in sites.arrays.items()}
    return "u" in roles, any(each.ndim > 1 for each in sites.arrays.values())


@contextmanager
def open_vtk(file: Path, selection: Selection) -> Iterator[Contents]:
    require_extra("vtkmodules", "vtk", "reading VTK")
    found = run_apart(read_mesh, file, _checked_kind(file))
    named = {str(key).partition(":")[0] for key in selection.chosen.values()}
    place = max(
        found, key=lambda at: (bool(named & set(found[at].arrays)), *_velocity_signs(found[at]))
    )
    positions, visible, arrays = found[place]
    stored, notes = [Stored.of("Points", positions)], [f"values at {place}"]
    for name, values in arrays.items():
        if role_of(f"{name}:0") != "x":
            shown = values if visible.all() else np.where(visible, values.T, np.nan).T
            stored.append(Stored.of(name, shown))
    if not visible.all():
        notes.append(f"{np.count_nonzero(~visible):,} of them are blanked")
    yield Contents(stored, notes=tuple(notes))
