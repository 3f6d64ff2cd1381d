"""VTK's legacy and XML files, with the velocity at the points or in the cells."""

import math
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flowstretch.common.extras import import_extra
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.limits import require_readable_shape, require_readable_size
from flowstretch.io.names import role_of

# The legacy reader fills a short array with whatever is in memory, and says nothing. So this array
# is added at the end, where it is found only if all before it were whole.
_END = "end_of_file"
_XML_KINDS = ("ImageData", "RectilinearGrid", "StructuredGrid", "UnstructuredGrid", "PolyData")
_COUNTS = (
    rb'(?:NumberOf(?:Points|Cells|Tuples)="|\n(?:POINTS|CELLS|POINT_DATA|DIMENSIONS) )([\d ]+)'
)


def _library(name: str) -> Any:
    return import_extra(f"vtkmodules.{name}", "vtk", "reading VTK")


def _reader_for(file: Path) -> Any:
    """The right reader, once the sizes that the file declares are known to be readable."""
    require_readable_size(file.stat().st_size)
    with file.open("rb") as source, mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ) as text:
        shapes = [list(map(int, counts.split())) for counts in re.findall(_COUNTS, text)]
        for extent in re.findall(rb'Extent="([-\d ]+)"', text):
            ends = list(map(int, extent.split()))
            shapes.append(
                [last - first + 1 for first, last in zip(ends[::2], ends[1::2], strict=True)]
            )
        head = text[:2000].decode("latin-1")
    for shape in shapes:
        require_readable_shape("its list of points", (math.prod(shape), 3))
    if kind := re.search(r'<VTKFile[^>]*?\stype="(\w+)"', head):
        if kind[1] not in _XML_KINDS:
            raise ValueError(f"it is a {kind[1]} that points to other files; merge its blocks")
        reader = getattr(_library("vtkIOXML"), f"vtkXML{kind[1]}Reader")()
        reader.SetFileName(str(file))
        return reader
    reader = _library("vtkIOLegacy").vtkDataSetReader()
    reader.ReadAllVectorsOn()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    reader.ReadFromInputStringOn()
    content = file.read_bytes() + f"\nFIELD last 1\n{_END} 1 1 double\n00000000\n".encode()
    reader.SetBinaryInputString(content, len(content))
    return reader


def _read(file: Path) -> Any:
    reader, core = _reader_for(file), _library("vtkCommonCore")
    # VTK reports damage on the console, and goes on with what it has.
    console, complaints = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(complaints)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        core.vtkOutputWindow.SetInstance(console)
    if complaints.GetOutput() or reader.GetOutput() is None:
        complaint = complaints.GetOutput().strip().split("\n\n")[0].rpartition("): ")[2]
        raise ValueError(f"VTK finds it damaged: {complaint[:200]!r}")
    mesh = reader.GetOutput()
    parts = mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()
    if reader.IsA("vtkDataSetReader") and not any(each.HasArray(_END) for each in parts):
        raise ValueError("it is damaged or cut short")
    return mesh


def _arrays(attributes: Any) -> list[Stored]:
    to_numpy = _library("util.numpy_support").vtk_to_numpy
    found = map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
    arrays = (Stored.of(each.GetName() or "", to_numpy(each)) for each in found if each)
    return [each for each in arrays if role_of(f"{each.label}:0") != "x" and each.label != _END]


def _has_vectors(arrays: list[Stored]) -> bool:
    return any(len(each.shape) > 1 or role_of(each.label) == "u" for each in arrays)


@contextmanager
def open_vtk(file: Path, selection: Selection) -> Iterator[Contents]:
    mesh, filters = _read(file), _library("vtkFiltersCore")
    if not mesh.GetNumberOfPoints():
        raise ValueError("it has no points")
    at_points, in_cells = _arrays(mesh.GetPointData()), _arrays(mesh.GetCellData())
    if _has_vectors(in_cells) and not _has_vectors(at_points):
        arrays, place, lister = in_cells, "cell centers", filters.vtkCellCenters()
    else:  # this filter spells out the points of any kind of mesh
        arrays, place, lister = at_points, "points", filters.vtkAppendFilter()
        lister.SetOutputPointsPrecision(lister.DOUBLE_PRECISION)
    lister.SetInputData(mesh)
    lister.Update()
    points = _library("util.numpy_support").vtk_to_numpy(lister.GetOutput().GetPoints().GetData())
    yield Contents([Stored.of("Points", points), *arrays], notes=(f"values at {place}",))
