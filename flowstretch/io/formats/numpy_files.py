"""NumPy's .npy and .npz. An array of Python objects is left out, and never unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.limits import require_readable_shape, require_readable_size


def _fields(label: str, array: Any) -> list[Stored]:
    if array.dtype.names:
        return [Stored.of(name, array[name]) for name in array.dtype.names]
    return [Stored.of(label, array)]


@contextmanager
def open_npy(file: Path, selection: Selection) -> Iterator[Contents]:
    yield Contents(_fields("", np.load(file, mmap_mode="r", allow_pickle=False)))


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, shape: tuple[int, ...]) -> Any:
    require_readable_shape(member.filename, shape)
    require_readable_size(member.file_size)
    with archive.open(member) as source:
        return npy.read_array(source, allow_pickle=False)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> list[Stored]:
    with archive.open(member) as source:
        is_first = npy.read_magic(source) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(source)
    label, unpack = member.filename[:-4], cache(partial(_unpack, archive, member, shape))
    if dtype.names and not dtype.hasobject:
        return _fields(label, unpack())
    return [Stored(label, shape, lambda index: unpack()[index])] if dtype.kind in "fiubc" else []


@contextmanager
def open_npz(file: Path, selection: Selection) -> Iterator[Contents]:
    with zipfile.ZipFile(file) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        if not members:
            raise ValueError("it is a zip archive with no NumPy arrays in it; unpack it")
        if not (arrays := [array for member in members for array in _member(archive, member)]):
            raise ValueError("it holds only Python objects or text, and nothing is ever unpickled")
        yield Contents(arrays)
