"""Tecplot's zones, and its block format, which lists one variable after the other."""

import math
import re

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.headers import tecplot_labels, with_stated_units
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.names import bare_name, role_of

_ZONE = re.compile(r"\s*ZONE\b", re.IGNORECASE)
_NUMBER = re.compile(r"\s*(?:[-+.]*\d|nan\b)", re.IGNORECASE)
_BORROWED = re.compile(r"\b(?:VARSHARELIST|PASSIVEVARLIST|CONNECTIVITYSHAREZONE|D)(?=\s*=)", re.I)
_CORNERS = {"TRIANGLE": 3, "QUADRILATERAL": 4, "TETRAHEDRON": 4, "BRICK": 8}


def is_zone(line: str) -> bool:
    return bool(_ZONE.match(line))


def _is_wanted_in_cells(in_cells: dict[str, bool], selection: Selection) -> bool:
    """Whether what is to be read lies in the cells. If so, values at nodes are moved there too."""
    values = [label for label in in_cells if role_of(label) not in ("x", "y", "z")]
    if selection.of_vectors:
        named = [label for label in values if label == selection.chosen.get("u")]
        wanted = named or [label for label in values if role_of(label) == "u"]
    elif selection.variable:
        spelled = selection.variable.lower()
        wanted = [each for each in values if spelled in (each.lower(), bare_name(each).lower())]
    else:
        wanted = values
    return any(in_cells[label] for label in wanted)


class Zone:
    """The chosen zone of a file. For a file without zones, `lines` is the whole file."""

    def __init__(self, lines: list[str], frame: Choice) -> None:
        self.lines, self.is_block = lines, False
        if not (starts := [index for index, line in enumerate(lines) if is_zone(line)]):
            return
        zone = frame.among(len(starts), "zones")
        first, end = starts[zone], [*starts, len(lines)][zone + 1]
        rows = [index for index in range(first, end) if _NUMBER.match(lines[index])]
        self._header, self._rows = "\n".join(lines[: starts[0]]), [lines[at] for at in rows]
        self._title = re.sub(r'"[^"]*"', "", " ".join(lines[first : rows[0] if rows else end]))
        if borrowed := _BORROWED.search(self._title):
            raise ValueError(f"its zone takes data from another by {borrowed[0]}; save it alone")
        self._labels = tecplot_labels(self._header) or []
        self._nodes = self._size("N|NODES") if self._says(r"=\s*FE|\bET\s*=") else 0
        # Block is the default of later versions, and shows in rows that do not fit the names.
        width = (
            len(re.findall(r"[^\s,]+", self._rows[0])) if rows and "." in self._rows[0] else None
        )
        misfits = self._labels and width not in (None, len(self._labels))
        self.is_block = self._says(r"=\s*(?:FE)?BLOCK") or bool(
            misfits and self._says(r"\bZONETYPE") and not self._says(r"=\s*(?:FE)?POINT")
        )
        if 0 < self._nodes < len(rows):  # a list of elements follows
            end = rows[self._nodes]
        self.lines = [*lines[: starts[0]], *[""] * (first - starts[0]), *lines[first:end]]

    def _says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self._title, re.IGNORECASE))

    def _size(self, key: str, default: int = 0) -> int:
        found = re.search(rf"\b(?:{key})\s*=\s*(\d+)", self._title, re.IGNORECASE)
        return int(found[1]) if found else default

    def _in_cells(self) -> list[bool]:
        """Return for each variable whether it is at the centers of the cells."""
        spans = re.findall(r"\[([^\]]*)\]\s*=\s*CELLCENTERED", self._title, re.IGNORECASE)
        if listed := re.search(r"VARLOCATION\s*=\s*\(([A-Z,\s]+)\)", self._title, re.IGNORECASE):
            words = listed[1].upper().replace(",", " ").split()
            spans = [str(at + 1) for at, word in enumerate(words) if word == "CELLCENTERED"]
        ranges = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ",".join(spans))
        numbers = range(1, len(self._labels) + 1)
        return [any(int(a) <= number <= int(b or a) for a, b in ranges) for number in numbers]

    def _at_centers(self, values: Array, shape: list[int], corners: Array) -> Array:
        if self._nodes:
            if not np.isin(corners, np.arange(1, self._nodes + 1)).all():
                raise ValueError("its elements name nodes that it does not have")
            return np.asarray(values[corners.astype(int) - 1].mean(axis=1))
        values = values.reshape(shape)
        for axis in (axis for axis, size in enumerate(shape) if size > 1):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        return values.ravel()

    def block_contents(self, selection: Selection) -> Contents:
        shape = [self._size(key, int(key != "I")) for key in "KJI"]
        nodes, in_cells = self._nodes or math.prod(shape), self._in_cells()
        if not (self._labels and nodes):
            raise ValueError(
                "it is in Tecplot's block format, but lacks VARIABLES or a zone's size"
            )
        cells, corners = math.prod(max(size - 1, 1) for size in shape), 0
        if self._nodes:
            cells = self._size("E|ELEMENTS")
            corners = next((count for kind, count in _CORNERS.items() if self._says(kind)), 0)
            if not corners:
                raise ValueError("its elements are of a kind that is not read; export it as VTK")
        sizes = [cells if each else nodes for each in in_cells]
        numbers = free_numbers(self._rows, "its zone", sum(sizes) + corners * cells)
        *blocks, elements = np.split(numbers, np.cumsum(sizes))
        labels = with_stated_units(self._labels, self._header)
        is_centered = _is_wanted_in_cells(dict(zip(labels, in_cells, strict=True)), selection)
        arrays = []
        for label, values, own in zip(labels, blocks, in_cells, strict=True):
            if is_centered and not own:
                values = self._at_centers(values, shape, elements.reshape(cells, corners))
            if is_centered or not own:
                arrays.append(Stored.of(label, values))
        notes = ("values at cell centers",) * is_centered
        return Contents(arrays, zero_flag_is_valid=None, notes=notes)
