"""Faults that the NetCDF library passes over in silence."""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # by the type's code in a classic file


class _Header:
    """Steps through the header of a classic file. The library has found it well formed."""

    def __init__(self, source: BinaryIO, version: int) -> None:
        self._source, self._count_size = source, 8 if version == 5 else 4

    def number(self, size: int = 0) -> int:
        return int.from_bytes(self._source.read(size or self._count_size), "big")

    def skip(self, item_size: int = 1) -> None:
        """Past a counted run of items, which is padded to four bytes."""
        self._source.seek(-(-self.number() * item_size // 4) * 4, 1)

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_TYPE_SIZES[self.number(4)])


def _promised_size(source: BinaryIO) -> int:
    header = _Header(source, version := source.read(4)[3])
    records, lengths = header.number(), []
    for _ in header.entries():
        header.skip()
        lengths.append(header.number())  # 0 for the dimension of the records
    header.skip_attributes()
    ends, in_records = [0], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _TYPE_SIZES[header.number(4)] * math.prod(filter(None, shape))
        header.number()
        start = header.number(4 if version == 1 else 8)
        if 0 in shape:
            in_records.append((start, size))
        else:
            ends.append(start + size)
    stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
    if records not in (0, 2**32 - 1, 2**64 - 1):  # all ones mean that the writer did not know
        ends += [start + (records - 1) * stride + size for start, size in in_records]
    return max(ends)


def require_whole(file: Path) -> None:
    """The missing end of a classic file would read as zeros."""
    with file.open("rb") as source:
        if source.read(3) != b"CDF":
            return
        source.seek(0)
        promised = _promised_size(source)
    if (size := file.stat().st_size) < promised:
        raise ValueError(f"it is cut short: it has {size:,} of its {promised:,} bytes")


def require_self_contained(file: Path) -> None:
    """The library follows links to other files as it opens one."""
    from flowstretch.io.formats.hdf5 import datasets_in, h5py  # slow to import

    if not h5py.is_hdf5(file):
        return
    with h5py.File(file) as root:
        datasets_in(root)
        outside = root.visititems_links(
            lambda name, link: name if isinstance(link, h5py.ExternalLink) else None
        )
    if outside:
        raise ValueError(f"{outside!r} is a link to another file; copy it into this one")
