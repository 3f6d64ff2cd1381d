"""The grid of a model: MODFLOW 6's binary .grb file, or the .dis file of MODFLOW-2005."""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.io.limits import require_readable_shape, require_readable_size
from flowstretch.io.modflow import file_kinds
from flowstretch.io.modflow.flopy_calls import DAMAGED, using_flopy
from flowstretch.io.modflow.input_arrays import InputFile, free_numbers, read_array, words
from flowstretch.io.modflow.model_files import NameFile, located, name_files_of
from flowstretch.io.text_files import first_bytes

_LENGTH_UNITS = {1: "ft", 2: "m", 3: "cm"}  # by LENUNI
_TIME_UNITS = {1: "s", 2: "min", 3: "h", 4: "d", 5: "yr"}  # by ITMUNI
_STRESS_PERIOD = re.compile(r"\s*(?:[^\s,]+[\s,]+){3}'?(?:SS|TR)", re.IGNORECASE)


class ModelGrid(NamedTuple):
    """A rectangular grid, on (layer, row, column). Layer 0 is the top, and row 0 the north."""

    column_widths: Array
    row_widths: Array
    tops: Array
    bottoms: Array
    origin: Pair = (0.0, 0.0)
    angle: float = 0.0  # in radians
    units: tuple[str, str] | None = None  # of length and of time
    links: tuple[Array, Array] | None = None  # the two cells of each connection, in MODFLOW 6
    convertible: Array | None = None  # the cells that may hold a water table, if that is known

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tops.shape


def _binary_grid(file: Path) -> ModelGrid:
    head = first_bytes(file, 4000).decode("latin-1")
    if (kind := head[:50].split()[1]) != "DIS":
        raise ValueError(f"its grid is of the type {kind!r}; {file_kinds.ONLY_RECTANGULAR}")
    for count in re.findall(r"NDIM \d (\d+)", head):
        require_readable_shape("its grid", (int(count),))
        if int(count) > file.stat().st_size:
            raise ValueError(DAMAGED)
    with using_flopy("mf6.utils") as utils:
        grid: Any = utils.MfGrdFile(str(file))
        shape = int(grid.nlay), int(grid.nrow), int(grid.ncol)
        bottoms = np.reshape(grid.bot, shape)
        tops = np.concatenate([np.reshape(grid.top, (1, *shape[1:])), bottoms[:-1]])
        counts, others = np.diff(grid.ia.astype(np.int64)), np.asarray(grid.ja)
        if counts.sum() != others.size or not np.isin(others, np.arange(bottoms.size)).all():
            raise ValueError("its links are not between its cells")
        links = np.repeat(np.arange(bottoms.size), counts), others
        widths = np.reshape(grid.delr, shape[2]), np.reshape(grid.delc, shape[1])
        kinds = grid._datadict.get("ICELLTYPE")  # flopy has no property for it
        convertible = None if kinds is None else np.reshape(kinds, shape) != 0
        origin, angle = (float(grid.xorigin), float(grid.yorigin)), math.radians(grid.angrot)
        return ModelGrid(*widths, tops, bottoms, origin, angle, None, links, convertible)


class _ArrayFiles:
    """The files that a .dis file takes its arrays from, by unit number or by name."""

    def __init__(self, grid: InputFile, name_files: list[NameFile]) -> None:
        self._grid, self._name_files = grid, name_files
        self._open = {grid.path.resolve(): grid}
        self.unlisted_unit: int | None = None

    def on_unit(self, unit: int) -> InputFile:
        """Return a unit's file, which stays open, so that its arrays follow each other."""
        if not self._name_files and self.unlisted_unit in (None, unit):
            # It can be the file's own. If it is not, the lines do not come out even at the end.
            self.unlisted_unit = unit
            return self._grid
        paths = {each.units[unit] for each in self._name_files if unit in each.units}
        if len(paths) != 1:
            raise ValueError(f"it has an array on unit {unit}, for which no one file is listed")
        if (path := paths.pop()) not in self._open:
            self._open[path] = self._opened(path)
        return self._open[path]

    def named(self, name: str) -> InputFile:
        folder = self._name_files[0].folder if self._name_files else self._grid.path.parent
        return self._opened(located(folder, name))

    @staticmethod
    def _opened(path: Path) -> InputFile:
        if not os.path.isfile(path):
            raise ValueError(f"it has an array in {path.name!r}, which is not there")
        return InputFile(path)


def _text_grid(source: InputFile, files: _ArrayFiles) -> ModelGrid:
    while not (header := words(source.line())):
        pass
    if len(header) < 6 or not all(each.isdecimal() for each in header[:6]):
        raise ValueError(DAMAGED)
    layers, rows, columns, periods, time_code, length_code = map(int, header[:6])
    if not (layers and rows and columns):
        raise ValueError("its grid has no cells")
    require_readable_shape("its grid", (layers, rows, columns))
    # A confining bed below a layer has a bottom of its own. The last layer never has one.
    beds = np.array(free_numbers(source, layers))[:-1] != 0
    first = np.arange(layers) + np.append(0, np.cumsum(beds))

    def array(height: int, width: int) -> Array:
        return read_array(source, (height, width), files.on_unit, files.named)

    widths = array(1, columns)[0], array(1, rows)[0]
    levels = [array(rows, columns) for _ in range(first[-1] + 2)]
    for _ in range(periods):  # only they show that the last array was whole
        if not _STRESS_PERIOD.match(source.line()):
            raise ValueError(f"{DAMAGED}: its stress periods do not follow its arrays")
    tops, bottoms = (np.array([levels[k] for k in each]) for each in (first, first + 1))
    length, time = _LENGTH_UNITS.get(length_code), _TIME_UNITS.get(time_code)
    return ModelGrid(*widths, tops, bottoms, units=(length, time) if length and time else None)


def _listed_text_grid(file: Path, budget: Path) -> ModelGrid:
    source = InputFile(file)
    files = _ArrayFiles(source, name_files_of(file, budget))
    try:
        return _text_grid(source, files)
    except ValueError as error:
        if files.unlisted_unit is None:
            raise
        raise ValueError(
            f"its arrays from unit {files.unlisted_unit} on are not all in it; put the model's "
            "name file (.nam) beside it, which says where they are"
        ) from error


def read_grid(file: Path, budget: Path) -> ModelGrid:
    """Read a grid file. The budget only helps to find the model's name file."""
    require_readable_size(file.stat().st_size)
    match kind := file_kinds.kind_of(file):
        case file_kinds.BINARY_GRID:
            grid = _binary_grid(file)
        case file_kinds.TEXT_GRID:
            grid = _listed_text_grid(file, budget)
        case file_kinds.UNSTRUCTURED_GRID:
            raise ValueError(f"it is {kind}; {file_kinds.ONLY_RECTANGULAR}")
        case file_kinds.MODFLOW_6_INPUT:
            raise ValueError(f"it is {kind}; give the .grb file that the run wrote")
        case None:
            raise ValueError("it is neither a .grb file nor the .dis file of MODFLOW-2005")
        case _:
            raise ValueError(f"it is {kind}; `grid` is the .grb or .dis file")
    widths = np.append(grid.column_widths, grid.row_widths)
    if not ((widths > 0) & (widths < math.inf)).all():
        raise ValueError("the widths of its rows and columns are not all positive")
    return grid
