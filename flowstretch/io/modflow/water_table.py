"""How full of water the cells are, where the budget does not say: from the model's heads."""

import itertools
import re
from os.path import isfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.modflow.input_arrays import InputFile, free_numbers, words
from flowstretch.io.modflow.model_files import ModelFiles, has_option
from flowstretch.io.modflow.model_grid import ModelGrid

_WITH_LAYER_TYPES = "LPF", "UPW", "HUF2", "BCF6"
_MARKER = [("", "<i4")]  # some builds of Fortran put each record's length before and after it


class WaterTable(NamedTuple):
    saturation: Array  # on (layer, row, column), and NaN where it is not known
    remedy: str  # how to make it known


class _LayerTypes(NamedTuple):
    """Each is on (layer, 1, 1)."""

    follows_heads: Array
    from_start: Array  # whether the thickness comes from the starting heads
    has_no_top: Array


def _block_centered_codes(source: InputFile, layers: int) -> Array:
    lines, codes = (source.line() for _ in itertools.count()), list[str]()
    while len(codes) < layers:
        for word in itertools.takewhile(str.isdecimal, words(next(lines))):
            codes += re.findall(r"\d\d?(?=(?:\d\d)*$)", word)  # the fixed format has two columns
    return np.array([int(code) for code in codes[:layers]])


def _layer_types(package: str, file: Path, layers: int) -> _LayerTypes:
    source = InputFile(file)
    options = source.line().upper()
    if package == "BCF6":  # the last digit is 1 or 3 where the thickness follows the head
        types = _block_centered_codes(source, layers)[:, None, None] % 10
        return _LayerTypes(types % 2 == 1, np.zeros(types.shape, bool), types == 1)
    types = np.array(free_numbers(source, layers))[:, None, None]
    from_start = (types < 0) & ("THICKSTRT" in options)
    return _LayerTypes((types != 0) & ~from_start, from_start, np.zeros(types.shape, bool))


def _heads(file: Path, shape: tuple[int, ...], step: tuple[int, int]) -> Array:
    """Return the heads of a period and step. They are NaN for a layer that is not in the file."""
    heads, size = np.full(shape, np.nan), file.stat().st_size
    for real, marker in itertools.product(("<f4", "<f8"), ([], _MARKER)):
        header = [("step", "<i4"), ("period", "<i4"), ("times", real, 2), ("name", "S16")]
        header += [("columns", "<i4"), ("rows", "<i4"), ("layer", "<i4")]
        layout = np.dtype([*marker, *header, *marker * 2, ("values", real, shape[1:]), *marker])
        if not size or size % layout.itemsize:
            continue
        records = np.memmap(file, layout, "r")
        is_own = (records["period"] == step[0]) & (records["step"] == step[1])
        is_own &= (records["rows"] == shape[1]) & (records["columns"] == shape[2])
        is_own &= (np.char.strip(records["name"]) == b"HEAD") & (records["layer"] <= shape[0])
        for record in records[is_own & (records["layer"] > 0)]:
            heads[record["layer"] - 1] = record["values"]
    return heads


def _saturation(files: ModelFiles, grid: ModelGrid, step: tuple[int, int]) -> Array:
    """Return each cell's depth of water over its thickness, or NaN where no head was saved."""
    heads, thickness = np.full(grid.shape, np.nan), grid.tops - grid.bottoms
    for file in files.heads:
        heads = np.where(np.isnan(heads), _heads(file, grid.shape, step), heads)
    shares = np.maximum((heads - grid.bottoms) / np.where(thickness > 0, thickness, np.nan), 0)
    return np.where(thickness > 0, shares, 1)


def water_table(files: ModelFiles, grid: ModelGrid, step: tuple[int, int]) -> WaterTable | None:
    """It is None if the model has only its budget and its grid, which cannot show one."""
    paths = {name: files.packages.get(name, Path()) for name in _WITH_LAYER_TYPES}
    stated = [_layer_types(*each, grid.shape[0]) for each in paths.items() if isfile(each[1])]
    if grid.convertible is not None:
        # The grid file has the cells of THICKSTRT as confined, like any other.
        follows_heads, remedy = grid.convertible, "set SAVE_SATURATION in NPF"
        from_start = has_option(files.packages.get("NPF6"), "THICKSTRT") & ~follows_heads
        has_no_top = np.array(False)
    elif not all(np.array_equal(each, stated[0]) for each in stated):
        remedy = "the flow packages beside its grid differ, so take away those that it did not use"
        return WaterTable(np.full(grid.shape, np.nan), remedy)
    elif stated:
        (follows_heads, from_start, has_no_top), remedy = stated[0], "lower the tops to those heads"
    elif files.heads:  # below a head that is above its top, a cell of either type is full
        remedy = (
            "some heads are missing or below the tops, so put its LPF, UPW or BCF file beside its "
            "grid"
        )
        return WaterTable(np.where(_saturation(files, grid, step) >= 1, 1, np.nan), remedy)
    else:
        return None
    saturation = np.ones(grid.shape)
    if follows_heads.any():
        shares = np.minimum(_saturation(files, grid, step), np.where(has_no_top, np.inf, 1))
        saturation = np.where(follows_heads, shares, 1)
    if from_start.any():
        remedy = f"with THICKSTRT it comes from the starting heads, so {remedy}"
    else:
        remedy = "save the model's heads in a binary file, or in MODFLOW 6 set SAVE_SATURATION"
    return WaterTable(np.where(from_start, np.nan, saturation), remedy)
