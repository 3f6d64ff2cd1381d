"""A first walk through an HDF5 or NetCDF file, apart, before it is read in place and part by part.

A damaged description of an array can crash these libraries, or send them into a loop without end.
They also follow links to other files, and read the missing end of a classic file as zeros.
"""

import mmap
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from flowstretch.io.apart import run_apart
from flowstretch.io.limits import MOST_NUMBERS

_SMALL = 2**24  # bytes; a larger classic file is mostly data, and is not copied
_READ_AHEAD = 2**16  # bytes; more than the library reads beyond a header


def _last_values(content: Any) -> list[bytes]:
    """Read the end of each array from memory, where the library cannot read beyond the content."""
    import netCDF4

    with netCDF4.Dataset("content", memory=content) as root:
        root.set_auto_maskandscale(False)
        arrays = (each for each in root.variables.values() if all(each.shape))
        return [each[(slice(-1, None),) * each.ndim].tobytes() for each in arrays]


def _walk_classic(file: Path) -> bool:
    with file.open("rb") as source:
        content = mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ)
    copies: list[Any] = [content]
    if len(content) < _SMALL:  # it needs room to read ahead, on which no value may depend
        copies = [content[:] + filler * _READ_AHEAD for filler in (b"\0", b"\1")]
    with suppress(OSError, RuntimeError, UnicodeError):
        if _last_values(copies[0]) == _last_values(copies[-1]):
            return True
    raise ValueError("it is damaged or cut short")


def _walk_hdf5(file: Path) -> bool:
    import h5py

    names = set()

    def visit(name: str, item: Any) -> None:
        names.update(item.attrs)
        for key in item.attrs:
            with suppress(OSError, TypeError):  # a type that NumPy lacks
                item.attrs[key]
        if isinstance(item, h5py.Dataset):
            if item.external or item.is_virtual:
                raise ValueError(f"{name!r} is kept in another file; copy it into this one")
            if item.chunks and item.size <= MOST_NUMBERS:
                item.id.get_num_chunks()

    with h5py.File(file) as root:
        visit("", root)
        root.visititems(visit)
        if outside := root.visititems_links(
            lambda name, link: name if isinstance(link, h5py.ExternalLink) else None
        ):
            raise ValueError(f"{outside!r} is a link to another file; copy it into this one")
    return "DIMENSION_LIST" in names


def _walk(file: Path) -> bool:
    with file.open("rb") as source:
        return (_walk_classic if source.read(3) == b"CDF" else _walk_hdf5)(file)


@lru_cache(maxsize=16)
def _walked(file: Path, version: tuple[int, ...]) -> bool:
    """Walk through the file once. `version` is only a key, so a changed file is walked again."""
    return bool(run_apart(_walk, file))


def survey(file: Path) -> bool:
    """Refuse a file that is unsafe to open. Return whether it names its dimensions, like NetCDF."""
    status = file.stat()
    return _walked(file.resolve(), (status.st_ino, status.st_size, status.st_mtime_ns))
