"""The grid of a model: MODFLOW 6's binary .grb file, or the .dis file of MODFLOW-2005."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.io.limits import require_readable_shape, require_readable_size
from flowstretch.io.modflow.flopy_calls import using_flopy
from flowstretch.io.text_files import first_bytes, read_lines

_LENGTH_UNITS = {1: "ft", 2: "m", 3: "cm"}  # by LENUNI
_TIME_UNITS = {1: "s", 2: "min", 3: "h", 4: "d", 5: "yr"}  # by ITMUNI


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


def grid_beside(budget: Path) -> Path:
    """Return the grid file that is named like the budget, or else the only one in the folder."""
    found = [each for each in budget.parent.iterdir() if each.suffix.lower() in (".grb", ".dis")]
    found = [each for each in found if each.suffix.lower() == ".grb"] or found
    own = [each for each in found if each.name.lower().startswith(f"{budget.stem.lower()}.")]
    if len(own or found) != 1:
        there = f"there are {len(own or found)}" if found else "there is none"
        raise ValueError(f"it needs its .grb or .dis file, and {there} beside it; give `grid`")
    return (own or found)[0]


def _binary_grid(file: Path) -> ModelGrid:
    head = first_bytes(file, 4000).decode("latin-1")
    if (kind := head[:50].split()[1]) != "DIS":
        raise ValueError(
            f"its grid is of the type {kind}, and only rectangular ones (DIS) are read"
        )
    for count in re.findall(r"NDIM \d (\d+)", head):
        require_readable_shape("its grid", (int(count),))
        if int(count) > file.stat().st_size:
            raise ValueError("it is damaged or cut short")
    with using_flopy("mf6.utils") as utils:
        grid: Any = utils.MfGrdFile(str(file))
        shape = int(grid.nlay), int(grid.nrow), int(grid.ncol)
        bottoms = np.reshape(grid.bot, shape)
        tops = np.concatenate([np.reshape(grid.top, (1, *shape[1:])), bottoms[:-1]])
        links = np.repeat(np.arange(math.prod(shape)), np.diff(grid.ia)), np.asarray(grid.ja)
        kinds = grid._datadict.get("ICELLTYPE")  # flopy has no property for it
        convertible = None if kinds is None else np.reshape(kinds, shape) != 0
        origin, angle = (float(grid.xorigin), float(grid.yorigin)), math.radians(grid.angrot)
        return ModelGrid(
            grid.delr, grid.delc, tops, bottoms, origin, angle, None, links, convertible
        )


def _text_grid(file: Path) -> ModelGrid:
    lines = [line for line in read_lines(file, beginning=True) if not line.startswith("#")]
    if any(re.match(r"\s*BEGIN\b", line, re.IGNORECASE) for line in lines):
        raise ValueError("it is input to MODFLOW 6; give the .grb file that the run wrote")
    if not (sizes := re.match(r"\s*(\d+)\s+(\d+)\s+(\d+)\s", "".join(lines[:1]))):
        raise ValueError("it is neither a .grb file nor the .dis file of MODFLOW-2005")
    require_readable_shape("its grid", tuple(map(int, sizes.groups())))
    with using_flopy("modflow") as modflow:
        dis = modflow.ModflowDis.load(str(file), modflow.Modflow(model_ws=file.parent), check=False)
        levels = np.concatenate([dis.top.array[None], dis.botm.array]).astype(float)
        # A confining bed below a layer has a bottom of its own.
        first = np.arange(dis.nlay) + np.append(0, np.cumsum(dis.laycbd.array)[:-1])
        length, time = _LENGTH_UNITS.get(dis.lenuni), _TIME_UNITS.get(dis.itmuni)
        widths = dis.delr.array.astype(float), dis.delc.array.astype(float)
        units = (length, time) if length and time else None
        return ModelGrid(*widths, levels[first], levels[first + 1], units=units)


def read_grid(file: Path) -> ModelGrid:
    require_readable_size(file.stat().st_size)
    grid = _binary_grid(file) if re.match(rb"GRID \w", first_bytes(file, 6)) else _text_grid(file)
    widths = np.append(grid.column_widths, grid.row_widths)
    if not ((widths > 0) & (widths < math.inf)).all():
        raise ValueError("the widths of its rows and columns are not all positive")
    return grid
