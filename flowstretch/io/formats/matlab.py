"""MATLAB files, up to version 7 and of version 7.3, with PIVlab's cells of frames."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

from flowstretch.io.apart import run_apart
from flowstretch.io.formats.hdf5 import datasets_in, h5py, stored_dataset
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.names import role_of
from flowstretch.io.survey import survey

Frames = dict[str, list[Stored | None]]  # a plain array is one frame, and None an empty one


def _numeric(label: str, value: Any) -> Stored | None:
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in "fiubc" and value.size
    return Stored.of(label, value) if is_array else None


def _flattened(label: str, value: Any) -> Frames:
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.names and value.size == 1:  # a struct
        parts = (_flattened(f"{label}/{name}", value[name].flat[0]) for name in value.dtype.names)
        return {name: frames for part in parts for name, frames in part.items()}
    if value.dtype.names:
        return {
            name: [_numeric(name, each) for each in value[name].flat] for name in value.dtype.names
        }
    return {
        label: [
            _numeric(label, each) for each in (value.flat if value.dtype == object else [value])
        ]
    }


def _transposed(label: str, dataset: Any) -> Stored | None:
    """Return a numeric array of version 7.3, whose axes HDF5 stores in reverse order."""
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "fiub":
        return None
    if "MATLAB_empty" in dataset.attrs or dataset.attrs.get("MATLAB_class") == b"char":
        return None
    read = stored_dataset(label, dataset).read
    return Stored(label, dataset.shape[::-1], read and (lambda index: read(index[::-1]).T))


def _contents(variables: Frames, units: str, selection: Selection) -> Contents:
    usable = {name: frames for name, frames in variables.items() if any(frames)}
    wanted = [name for name in usable if role_of(name) == ("u" if selection.of_vectors else None)]
    count = max((len(usable[name]) for name in wanted), default=1)
    index = selection.frame.among(count, "frames")
    chosen = [each[index if len(each) == count else 0] for each in usable.values()]
    arrays = [array for array in chosen if array is not None]
    if given := re.fullmatch(r"\[(.+)\] respectively \[(.+)\]", units):  # PIVlab
        by_role = dict(zip("xyuv", np.repeat(given.groups(), 2).tolist(), strict=True))
        arrays = [replace(each, units=by_role.get(str(role_of(each.label)), "")) for each in arrays]
    return Contents(arrays)


@contextmanager
def open_matlab(file: Path, selection: Selection) -> Iterator[Contents]:
    variables: Frames = {}
    if not h5py.is_hdf5(file):
        saved = run_apart(io.loadmat, file)
        for name, value in saved.items():
            variables |= _flattened(name, value)
        yield _contents(variables, "".join(map(str, np.ravel(saved.get("units", "")))), selection)
        return
    survey(file)
    with h5py.File(file) as root:
        datasets = {name: each for name, each in datasets_in(root).items() if name[0] != "#"}
        for name, dataset in datasets.items():
            is_cell = h5py.check_ref_dtype(dataset.dtype) is not None and dataset.size < 10**6
            frames = [root[each] for each in dataset[()].flat] if is_cell else [dataset]
            variables[name] = [_transposed(name, each) for each in frames]
        text = datasets.get("units", np.zeros(0))
        is_text = text.dtype == np.uint16 and text.size < 100
        yield _contents(variables, "".join(map(chr, text[()].flat)) if is_text else "", selection)
