"""Writes VTK's XML files: values on an even grid, and lines."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.text import printable
from flowstretch.io.atomic import replacing


def _words(numbers: Sequence[float] | Array) -> str:
    return " ".join(map(repr, np.ravel(numbers).tolist()))


def _add_arrays(parent: Element, arrays: Mapping[str, Array]) -> None:
    """Each array has a row for each point."""
    for name, values in arrays.items():
        is_whole = values.dtype.kind in "iub"
        raw = np.ascontiguousarray(values, "<i8" if is_whole else "<f8").tobytes()
        element = SubElement(
            parent,
            "DataArray",
            type="Int64" if is_whole else "Float64",
            Name=printable(name),
            NumberOfComponents=str(np.prod(values.shape[1:], dtype=int)),
            format="binary",
        )
        element.text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()


def _write(mesh: Element, path: Path) -> None:
    settings = {"version": "1.0", "byte_order": "LittleEndian", "header_type": "UInt64"}
    root = Element("VTKFile", settings, type=mesh.tag)
    root.append(mesh)
    with replacing(path) as draft:
        ElementTree(root).write(draft, "utf-8", xml_declaration=True)


def write_grid(path: Path, axes: Sequence[Array], arrays: Mapping[str, Array]) -> None:
    """`axes` are even x, y and z. The rows of the arrays go along x first."""
    extent = _words([(0, len(axis) - 1) for axis in axes])  # type: ignore[misc]
    steps = [np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in axes]
    origin = _words([axis[0] for axis in axes])
    mesh = Element("ImageData", WholeExtent=extent, Origin=origin, Spacing=_words(steps))
    vectors = {"Vectors": "velocity"} if "velocity" in arrays else {}
    _add_arrays(SubElement(SubElement(mesh, "Piece", Extent=extent), "PointData", vectors), arrays)
    _write(mesh, path)


def write_lines(path: Path, points: Array, counts: Array, arrays: Mapping[str, Array]) -> None:
    """The points of the lines follow each other, and each line has one of `counts`."""
    mesh = Element("PolyData")
    sizes = {"NumberOfPoints": str(len(points)), "NumberOfLines": str(len(counts))}
    piece = SubElement(mesh, "Piece", sizes)
    _add_arrays(SubElement(piece, "PointData"), arrays)
    _add_arrays(SubElement(piece, "Points"), {"position": points})
    links = {"connectivity": np.arange(len(points)), "offsets": np.cumsum(counts)}
    _add_arrays(SubElement(piece, "Lines"), links)
    _write(mesh, path)
