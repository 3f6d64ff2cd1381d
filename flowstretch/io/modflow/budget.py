"""One time step of a cell-by-cell budget file, of MODFLOW 6 or of MODFLOW-2005."""

import math
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.modflow.flopy_calls import using_flopy
from flowstretch.io.modflow.model_grid import ModelGrid
from flowstretch.io.text_files import first_bytes

_FACES = "FLOW LOWER FACE", "FLOW FRONT FACE", "FLOW RIGHT FACE"  # by axis
_LINKS = "FLOW-JA-FACE"
_DRY = 1e-6  # the saturation below which Newton's method only keeps a cell from going out of use
_FIRST_RECORD = struct.pack("<i", 36)  # the length of a header, as Fortran marks it


class Budget(NamedTuple):
    """Volume flows, on (layer, row, column)."""

    onward: Array  # on (axis, layer, row, column): from each cell into the next along that axis
    sources: dict[str, Array]  # into the cells, by MODFLOW's name of the term
    set_heads: Array  # a mask of the cells whose head is set
    saturation: Array | None
    dry: Array  # a mask of the cells that the model solves for, and finds to hold no water


@contextmanager
def _without_record_markers(file: Path) -> Iterator[Path]:
    """Yield the file, or a copy without Fortran's record markers, which flopy cannot read.

    Some builds of MODFLOW put each record's length before and after it.
    """
    if (
        first_bytes(file, 44)[::40] != _FIRST_RECORD[:1] * 2
        or first_bytes(file, 4) != _FIRST_RECORD
    ):
        yield file
        return
    size = file.stat().st_size
    with tempfile.TemporaryDirectory() as folder:
        with file.open("rb") as source, (plain := Path(folder, "budget")).open("wb") as target:
            while marker := source.read(4):
                if (length := int.from_bytes(marker, "little")) <= size:
                    target.write(source.read(length))
                if source.read(4) != marker:
                    raise ValueError("it is damaged or cut short")
        yield plain


def _records(file: Path, frame: Choice) -> list[tuple[str, tuple[int, ...], Any]]:
    """Return the name, the stated shape and the data of each record of the chosen time step."""
    with _without_record_markers(file) as plain:
        with using_flopy("utils") as utils:
            reader = utils.CellBudgetFile(str(plain))
        with reader:
            headers = reader.recordarray
            steps = list(zip(headers["kper"].tolist(), headers["kstp"].tolist(), strict=True))
            distinct = list(dict.fromkeys(steps))
            chosen = distinct[frame.among(len(distinct), "time steps")]
            records = []
            for index in (at for at, step in enumerate(steps) if step == chosen):
                shape = tuple(abs(int(headers[index][key])) for key in ("nlay", "nrow", "ncol"))
                require_readable_shape("a record", shape)
                with using_flopy("utils"):
                    name, data = headers[index]["text"].decode(), reader.get_record(index)
                records.append((name.strip(), shape, data))
            return records


def _by_cell(data: Any, shape: tuple[int, ...], column: str = "q") -> tuple[Array, Array]:
    """Return a record's values on the grid, and a mask of the cells that it lists."""
    size = math.prod(shape)
    if isinstance(data, list):  # a layer for each column, and a value there
        cells, values = (data[0].ravel() - 1) * data[0].size + np.arange(data[0].size), data[1]
    elif data.dtype.names:
        cells, values = data["node"].ravel() - 1, data[column]
    else:  # all cells, or those of the top layer
        cells, values = np.flatnonzero(data), data[data != 0]
    if cells.size and not (cells.min() >= 0 and cells.max() < size and np.isfinite(values).all()):
        raise ValueError("it is damaged: a record names cells that there are not, or has no number")
    totals, counts = (
        np.bincount(cells, each, size).reshape(shape) for each in (values.ravel(), None)
    )
    return totals.astype(float), counts > 0


def _from_links(flows: Array, grid: ModelGrid) -> Array:
    """Return the flows into the next cells. A link that skips layers passes through them."""
    if grid.links is None or not flows.size == len(grid.links[0]) == len(grid.links[1]):
        raise ValueError("it is from MODFLOW 6, and needs the .grb file of the same run as `grid`")
    if not np.isfinite(flows).all():
        raise ValueError("it is damaged: some of its flows are not numbers")
    (own, other), shape = grid.links, grid.shape
    steps = np.subtract(np.unravel_index(other, shape), np.unravel_index(own, shape))
    onward = np.zeros((3, math.prod(shape)))
    strides = shape[1] * shape[2], shape[2], 1
    for axis, (step, stride) in enumerate(zip(steps, strides, strict=True)):
        for skipped in range(step.max(initial=0)):
            passes = (step > skipped) & (np.abs(steps).sum(axis=0) == step)
            np.add.at(onward[axis], own[passes] + skipped * stride, -flows[passes])
    return onward.reshape(3, *shape)


def read_budget(file: Path, grid: ModelGrid, frame: Choice) -> Budget:
    shape, saturation, has_faces = grid.shape, None, False
    onward, sources, set_heads = np.zeros((3, *shape)), dict[str, Array](), np.zeros(shape, bool)
    dry = np.zeros(shape, bool)
    for name, stated, data in _records(file, frame):
        has_faces |= name in (_LINKS, *_FACES)
        if name == _LINKS:
            onward = _from_links(np.ravel(data), grid)
        elif stated != shape:
            raise ValueError(f"it has {stated} layers, rows and columns, and its grid has {shape}")
        elif name in _FACES:
            onward[_FACES.index(name)] = _by_cell(data, shape)[0]
        elif name == "DATA-SAT":
            saturation, listed = _by_cell(data, shape, data.dtype.names[-1])
            dry = listed & (saturation <= _DRY)
            saturation[~listed] = 1  # water only passes through those
        elif not name.startswith("DATA-"):  # MODFLOW's prefix for what is no flow
            flows, listed = _by_cell(data, shape)
            sources[name] = sources.get(name, 0) + flows
            set_heads |= listed & (name in ("CHD", "CONSTANT HEAD"))
    if not has_faces:
        raise ValueError(
            "it has no flows between cells; set SAVE_FLOWS in NPF, or the budget unit of LPF or BCF"
        )
    return Budget(onward, sources, set_heads, saturation, dry)
