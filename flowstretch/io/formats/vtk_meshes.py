"""Reads a VTK file into plain arrays. It runs in a child process, so it imports little."""

import importlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.limits import require_readable_shape

# The legacy reader fills a short array with whatever is in memory, and says nothing. So this array
# is added at the end, where it is found only if all before it were whole.
_END = "end_of_file"
_XML_KINDS = ("ImageData", "RectilinearGrid", "StructuredGrid", "UnstructuredGrid", "PolyData")
_GHOSTS = "vtkGhostType"
_HIDDEN_POINT, _UNUSED_CELL = 2, 8 | 32  # bits of that array; a cell is refined or hidden


class Sites(NamedTuple):
    """The points or the cells of a mesh, with their data."""

    positions: Array
    visible: Array
    arrays: dict[str, Array]


def _library(name: str) -> Any:
    return importlib.import_module(f"vtkmodules.{name}")


def _to_numpy(array: Any) -> Array:
    return np.array(_library("util.numpy_support").vtk_to_numpy(array))


def _xml_kind(file: Path) -> str:
    """Return the kind of an XML file, or "" for a legacy one."""
    with file.open("rb") as source:
        found = re.search(rb'<VTKFile[^>]*?\stype="(\w+)"', source.read(2000))
    if (kind := found[1].decode() if found else "") and kind not in _XML_KINDS:
        raise ValueError(f"it is a {kind} that points to other files; merge its blocks")
    return kind


def _reader(file: Path, xml_kind: str) -> Any:
    if xml_kind:
        reader = getattr(_library("vtkIOXML"), f"vtkXML{xml_kind}Reader")()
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
    xml_kind = _xml_kind(file)
    reader, core = _reader(file, xml_kind), _library("vtkCommonCore")
    # VTK reports damage on the console, and goes on with what it has.
    core.vtkOutputWindow.SetInstance(complaints := core.vtkStringOutputWindow())
    reader.Update()
    if complaints.GetOutput() or (mesh := reader.GetOutput()) is None:
        complaint = complaints.GetOutput().strip().split("\n\n")[0].rpartition("): ")[2]
        raise ValueError(f"VTK finds it damaged: {complaint[:200]!r}")
    require_readable_shape("its list of points", (mesh.GetNumberOfPoints(), 3))
    parts = mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()
    if not xml_kind and not any(each.HasArray(_END) for each in parts):
        raise ValueError("it is damaged or cut short")
    if not mesh.GetNumberOfPoints():
        raise ValueError("it has no points")
    return mesh


def _filtered(module: str, name: str, mesh: Any) -> Any:
    step = getattr(_library(module), name)()
    step.SetInputData(mesh)
    step.Update()
    return step.GetOutput()


def _points(mesh: Any) -> Array:
    if mesh.IsA("vtkImageData"):
        mesh = _filtered("vtkFiltersGeneral", "vtkImageDataToPointSet", mesh)
    elif mesh.IsA("vtkRectilinearGrid"):
        mesh = _filtered("vtkFiltersGeneral", "vtkRectilinearGridToPointSet", mesh)
    return _to_numpy(mesh.GetPoints().GetData())


def _take_arrays(attributes: Any, count: int, hidden: int) -> tuple[Array, dict[str, Array]]:
    """Return which sites are visible, and their arrays.

    The arrays are removed from the mesh, so that VTK's filters no longer see its blanking.
    """
    found = map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
    geometric = attributes.GetNormals(), attributes.GetTCoords()
    kept = (each for each in found if each is not None and not any(each is g for g in geometric))
    arrays = {each.GetName() or "": _to_numpy(each) for each in kept}
    arrays.pop(_END, None)
    ghosts = arrays.pop(_GHOSTS, np.zeros(count, np.uint8)).astype(np.uint8)
    attributes.Initialize()
    return ghosts & hidden == 0, arrays


def _share_visible(mesh: Any, visible: Array, *, of_cells: bool) -> Array:
    """Return the visible share of each point's cells if `of_cells`, else of each cell's points."""
    flags = _library("util.numpy_support").numpy_to_vtk(visible * 1.0, deep=True)
    flags.SetName(name := f"visible {of_cells}")
    (mesh.GetCellData() if of_cells else mesh.GetPointData()).AddArray(flags)
    step = "vtkCellDataToPointData" if of_cells else "vtkPointDataToCellData"
    result = _filtered("vtkFiltersCore", step, mesh)
    return _to_numpy((result.GetPointData() if of_cells else result.GetCellData()).GetArray(name))


def read_mesh(file: Path) -> dict[str, Sites]:
    """Return the "points", and the "cell centers" if they have data."""
    mesh = _read(file)
    points, at_points = _take_arrays(mesh.GetPointData(), mesh.GetNumberOfPoints(), _HIDDEN_POINT)
    cells, in_cells = _take_arrays(mesh.GetCellData(), mesh.GetNumberOfCells(), _UNUSED_CELL)
    in_use = cells.all() or _share_visible(mesh, cells, of_cells=True) > 0
    sites = {"points": Sites(_points(mesh), points & in_use, at_points)}
    if in_cells:
        whole = points.all() or _share_visible(mesh, points, of_cells=False) > 1 - 1e-6
        centers = _points(_filtered("vtkFiltersCore", "vtkCellCenters", mesh))
        sites["cell centers"] = Sites(centers, cells & whole, in_cells)
    return sites
