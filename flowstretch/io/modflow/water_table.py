"""How full of water the cells are, where the budget does not say: from the model's heads."""

import itertools
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.modflow.input_arrays import InputFile, free_numbers, words
from flowstretch.io.modflow.model_files import ModelFiles, has_option
from flowstretch.io.modflow.model_grid import ModelGrid

_WITH_LAYER_TYPES = "LPF", "UPW", "HUF2"
_MARKER = [("", "<i4")]  # some builds of Fortran put each record's length before and after it


class WaterTable(NamedTuple):
    saturation: Array  # on (layer, row, column), and NaN where it is not known
    remedy: str  # how to make it known


def _block_centered_types(source: InputFile, layers: int) -> Array:
    """The last digit of each code is 1 or 3 if the layer's thickness follows its head."""
    lines, codes = (source.line() for _ in itertools.count()), list[str]()
    while len(codes) < layers:
        for word in itertools.takewhile(str.isdecimal, words(next(lines))):
            codes += re.findall(r"\d\d?(?=(?:\d\d)*$)", word)  # the fixed format has two columns
    return np.array([int(code) % 2 for code in codes[:layers]])


def _classic_types(files: ModelFiles, layers: int) -> tuple[Array, bool] | None:
    """Return LAYTYP, and whether a negative one takes its thickness from the starting heads."""
    for package in (*_WITH_LAYER_TYPES, "BCF6"):
        if os.path.isfile(path := files.packages.get(package, "")):
            source = InputFile(Path(path))
            options = source.line().upper()
            if package == "BCF6":
                return _block_centered_types(source, layers), False
            return np.array(free_numbers(source, layers)), "THICKSTRT" in options
    return None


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
    """Return the share of each cell that is below its head, or NaN where no head was saved."""
    heads, thickness = np.full(grid.shape, np.nan), grid.tops - grid.bottoms
    for file in files.heads:
        heads = np.where(np.isnan(heads), _heads(file, grid.shape, step), heads)
    shares = np.clip((heads - grid.bottoms) / np.where(thickness > 0, thickness, np.nan), 0, 1)
    return np.where(thickness > 0, shares, 1)


def water_table(files: ModelFiles, grid: ModelGrid, step: tuple[int, int]) -> WaterTable | None:
    """It is None if the model has only its budget and its grid, which cannot show one."""
    if grid.convertible is not None:
        # The grid file has the cells of THICKSTRT as confined, like any other.
        follows_heads, remedy = grid.convertible, "set SAVE_SATURATION in NPF"
        from_start = has_option(files.packages.get("NPF6"), "THICKSTRT") & ~follows_heads
    elif stated := _classic_types(files, grid.shape[0]):
        types, remedy = stated[0][:, None, None], "lower the tops to those heads"
        from_start = (types < 0) & stated[1]
        follows_heads = (types != 0) & ~from_start
    elif files.heads:  # below a head that is above its top, a cell of either type is full
        remedy = "some heads are below the tops, so put its LPF, UPW or BCF file beside its grid"
        return WaterTable(np.where(_saturation(files, grid, step) < 1, np.nan, 1), remedy)
    else:
        return None
    saturation = np.ones(grid.shape)
    if follows_heads.any():
        saturation = np.where(follows_heads, _saturation(files, grid, step), 1)
    if from_start.any():
        remedy = f"with THICKSTRT it comes from the starting heads, so {remedy}"
    else:
        remedy = "save the model's heads in a binary file, or in MODFLOW 6 set SAVE_SATURATION"
    return WaterTable(np.where(from_start, np.nan, saturation), remedy)
