"""A first walk through an untrusted HDF5 file, in a process of its own.

A damaged description of an array can crash the library, or send it into a loop without end.
"""

import faulthandler
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from flowstretch.io.apart import run_apart
from flowstretch.io.limits import MOST_NUMBERS

_PATIENCE = 10  # seconds for one array or group, which takes a millisecond if it is sound


def _walk(file: Path, patience: float) -> bool:
    import h5py

    names = set()

    def visit(_: str, item: Any) -> None:
        faulthandler.dump_traceback_later(patience, exit=True)
        names.update(item.attrs)
        for name in item.attrs:
            with suppress(OSError, TypeError):  # a type that NumPy lacks
                item.attrs[name]
        if isinstance(item, h5py.Dataset) and item.chunks and item.size <= MOST_NUMBERS:
            item.id.get_num_chunks()

    faulthandler.dump_traceback_later(patience, exit=True)
    with h5py.File(file) as root:
        visit("", root)
        root.visititems(visit)
    faulthandler.cancel_dump_traceback_later()
    return "DIMENSION_LIST" in names


@lru_cache(maxsize=16)
def _walked(file: Path, version: tuple[int, ...]) -> bool:
    """Walk through the file once. `version` is only a key, so a changed file is walked again."""
    return bool(run_apart(_walk, file, _PATIENCE))


def survey(file: Path) -> bool:
    """Refuse a file that is unsafe to open. Return whether it names its dimensions, like NetCDF."""
    status = file.stat()
    return _walked(file.resolve(), (status.st_ino, status.st_size, status.st_mtime_ns))
