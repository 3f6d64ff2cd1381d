"""Checks for faults that the NetCDF library passes over in silence."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

# The size in bytes of each type, by its code in a classic file
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_LONGEST_NAME, _MOST_DIMENSIONS = 256, 1024  # the library's buffers hold no more
_DAMAGED = "its header is damaged or cut short"


class _Header:
    """Steps through the header of a classic file. The library would trust any count in it."""

    def __init__(self, source: BinaryIO, size: int) -> None:
        self._source, self._size, self.version = source, size, source.read(4)[-1]

    def number(self, size: int = 0, most: float = math.inf) -> int:
        size = size or (8 if self.version == 5 else 4)
        digits = self._source.read(size)
        if len(digits) < size or (value := int.from_bytes(digits, "big")) > most:
            raise ValueError(_DAMAGED)
        return value

    def type_size(self) -> int:
        if (code := self.number(4)) not in _TYPE_SIZES:
            raise ValueError(_DAMAGED)
        return _TYPE_SIZES[code]

    def skip(self, item_size: int, most: int) -> None:
        """Skip a count and that many items, which are padded to a multiple of four bytes."""
        self._source.seek(-(-self.number(most=most) * item_size // 4) * 4, 1)

    def entries(self) -> Iterator[None]:
        """Step through a list in the header, and yield after the name of each entry."""
        self.number(4)
        for _ in range(self.number(most=self._size)):
            self.skip(1, _LONGEST_NAME)
            yield

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.type_size(), self._size)


def _promised_size(header: _Header) -> int:
    records = header.number()
    lengths = [header.number() for _ in header.entries()]  # 0 for the dimension of the records
    header.skip_attributes()
    ends, in_records = [0], []
    for _ in header.entries():
        axes = range(header.number(most=_MOST_DIMENSIONS))
        shape = [lengths[header.number(most=len(lengths) - 1)] for _ in axes]
        header.skip_attributes()
        size = header.type_size() * math.prod(filter(None, shape))
        header.number()
        start = header.number(4 if header.version == 1 else 8)
        if 0 in shape:
            in_records.append((start, size))
        else:
            ends.append(start + size)
    stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
    if records not in (0, 2**32 - 1, 2**64 - 1):  # all ones mean that the writer did not know
        ends += [start + (records - 1) * stride + size for start, size in in_records]
    return max(ends)


def is_classic(file: Path) -> bool:
    with file.open("rb") as source:
        return source.read(3) == b"CDF"


def require_whole(file: Path) -> None:
    """Refuse a classic file that is cut short, since its missing end would read as zeros."""
    if not is_classic(file):
        return
    with file.open("rb") as source:
        promised = _promised_size(_Header(source, size := file.stat().st_size))
    if size < promised:
        raise ValueError(f"it is cut short: it has {size:,} of its {promised:,} bytes")


def require_self_contained(file: Path) -> None:
    """Refuse a file with links to other files, which the library would follow on opening it."""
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
