"""One time step of a cell-by-cell budget file, of MODFLOW 6 or of MODFLOW-2005."""

import math
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.modflow.budget_file import Record
from flowstretch.io.modflow.file_kinds import ONLY_RECTANGULAR
from flowstretch.io.modflow.model_grid import ModelGrid

EXCHANGE = "GWF-GWF"
_FACES = "FLOW LOWER FACE", "FLOW FRONT FACE", "FLOW RIGHT FACE"  # by axis
_LINKS = "FLOW-JA-FACE"
_DRY = 1e-6  # the saturation below which Newton's method only keeps a cell from going out of use
_CONDUITS = "the conduit (CLN) nodes of MODFLOW-USG, which are not read"
_OF_TRANSPORT = "it is the budget of a transport model; give that of the flow model"
# Terms that show a budget to be of something else than the water in a rectangular grid
_OTHER_BUDGETS = {
    "FLOW JA FACE": f"it is the budget of an unstructured MODFLOW-USG grid; {ONLY_RECTANGULAR}",
    "FLOW CLN FACE": f"it holds the flows between {_CONDUITS}",
    "GWF": "it is the budget of one package, such as a stream or a lake; give that of the model",
    "STORAGE-AQUEOUS": _OF_TRANSPORT,
    "STORAGE-CELLBLK": _OF_TRANSPORT,
    "SOURCE-SINK MIX": _OF_TRANSPORT,
    "CNC": _OF_TRANSPORT,
    "CTP": _OF_TRANSPORT,
    "PRP": _OF_TRANSPORT,
}


class Budget(NamedTuple):
    """Volume flows, on (layer, row, column)."""

    onward: Array  # on (axis, layer, row, column): from each cell into the next along that axis
    sources: dict[str, Array]  # into the cells, by MODFLOW's name of the term
    set_heads: Array  # a mask of the cells whose head is set
    saturation: Array | None

    @property
    def dry(self) -> Array:
        """A mask of the cells that the model solves for, and finds to hold no water."""
        if self.saturation is None:
            return np.zeros_like(self.set_heads)
        return self.saturation <= _DRY


def require_cell_flows(records: list[Record]) -> None:
    terms = {record.term for record in records}
    for term, complaint in _OTHER_BUDGETS.items():
        if term in terms:
            raise ValueError(complaint)
    if not any(record.term in (_LINKS, *_FACES) and not record.model for record in records):
        raise ValueError(
            "it has no flows between cells; set SAVE_FLOWS in NPF, or the budget unit of LPF or BCF"
        )


def is_from_modflow_6(records: list[Record]) -> bool:
    return any(record.term == _LINKS for record in records)


def model_name(records: list[Record]) -> str:
    return next((record.model for record in records if record.model), "")


def _names_conduits(record: Record, shape: tuple[int, ...]) -> bool:
    """MODFLOW-USG numbers the nodes of conduits on from the last cell of the aquifer."""
    if record.shape != shape:
        return "CLN" in record.term
    is_list = not isinstance(record.data, list) and record.data.dtype.names
    return bool(is_list and not record.model and (record.data["node"] > math.prod(shape)).any())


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


def budget_on(grid: ModelGrid, records: list[Record]) -> Budget:
    shape, saturation = grid.shape, None
    onward, sources, set_heads = np.zeros((3, *shape)), dict[str, Array](), np.zeros(shape, bool)
    for record in records:
        name, stated, model, data, _ = record
        if name == _LINKS and model:  # a list of the links to the cells of another model
            name = EXCHANGE
        if name == _LINKS:
            onward = _from_links(np.ravel(data), grid)
        elif _names_conduits(record, shape):
            raise ValueError(f"its term {name} has flows in {_CONDUITS}")
        elif stated != shape:
            raise ValueError(f"it has {stated} layers, rows and columns, and its grid has {shape}")
        elif name in _FACES:
            onward[_FACES.index(name)] = _by_cell(data, shape)[0]
        elif name == "DATA-SAT" and model:
            saturation, listed = _by_cell(data, shape, data.dtype.names[-1])
            saturation[~listed] = 1  # water only passes through those
        elif not name.startswith("DATA-"):  # MODFLOW's prefix for what is no flow
            flows, listed = _by_cell(data, shape)
            sources[name] = sources.get(name, 0) + flows
            set_heads |= listed & (name in ("CHD", "CONSTANT HEAD"))
    return Budget(onward, sources, set_heads, saturation)
