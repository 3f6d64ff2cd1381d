"""The records of a cell-by-cell budget file, whichever build of MODFLOW wrote it."""

import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from flowstretch.io.choice import Choice
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.modflow.flopy_calls import DAMAGED, using_flopy
from flowstretch.io.text_files import first_bytes

_HEADER = struct.Struct("<2i16s3i")  # step, period, term, columns, rows, layers
_HEADER_MARKER = struct.pack("<i", _HEADER.size)
_NAME_BYTES = 16
_REAL_BYTES = {"single": 4, "double": 8}


class Record(NamedTuple):
    term: str
    shape: tuple[int, ...]  # the layers, rows and columns that it states
    model: str  # named in the lists of MODFLOW 6, and otherwise empty
    data: Any  # as flopy gives it
    step: tuple[int, int]  # its stress period and time step


@contextmanager
def _without_record_markers(file: Path) -> Iterator[Path]:
    """Yield the file, or a copy without Fortran's record markers, which flopy cannot read.

    Some builds of MODFLOW put each record's length before and after it.
    """
    head = first_bytes(file, _HEADER.size + 8)
    if not head[:4] == head[-4:] == _HEADER_MARKER:
        yield file
        return
    size = file.stat().st_size
    with tempfile.TemporaryDirectory() as folder:
        with file.open("rb") as source, (plain := Path(folder, "budget")).open("wb") as target:
            while marker := source.read(4):
                if (length := int.from_bytes(marker, "little")) <= size:
                    target.write(source.read(length))
                if source.read(4) != marker:
                    raise ValueError(DAMAGED)
        yield plain


def _count(source: BinaryIO) -> int:
    """Read a count. It is taken as unsigned, so that a damaged one cannot lead backward."""
    if len(content := source.read(4)) < 4:
        raise EOFError
    return int.from_bytes(content, "little")


def _data_bytes(source: BinaryIO, columns: int, rows: int, layers: int, real: int) -> int | None:
    """Read the rest of a record's header, and return the length of its data, if it has one."""
    method = 1
    if layers < 0:  # the compact form, which states a method and three times
        method = _count(source)
        source.seek(3 * real, 1)
    match method:
        case 0 | 1:  # a value for each cell
            return columns * rows * abs(layers) * real
        case 2:  # a list of cells and values
            return _count(source) * (4 + real)
        case 3:  # a layer and a value for each column of cells
            return columns * rows * (4 + real)
        case 4:  # a value for each cell of the top layer
            return columns * rows * real
        case 5 | 6:  # lists with named further values; 6 adds four names, and a second cell
            source.seek(4 * _NAME_BYTES if method == 6 else 0, 1)
            values = _count(source)
            source.seek(max(values - 1, 0) * _NAME_BYTES, 1)
            return _count(source) * ((8 if method == 6 else 4) + values * real) if values else None
    return None


def _is_whole(file: Path, real: int) -> bool:
    """Whether, with reals of so many bytes, each record ends at the next or at the file's end."""
    size = file.stat().st_size
    with file.open("rb") as source:
        try:
            while len(header := source.read(_HEADER.size)) == _HEADER.size:
                _, _, term, columns, rows, layers = _HEADER.unpack(header)
                if min(columns, rows) < 0 or not re.fullmatch(rb"[ -~]+", term):
                    return False
                length = _data_bytes(source, columns, rows, layers, real)
                if length is None or source.tell() + length > size:
                    return False
                source.seek(length, 1)
        except EOFError:
            return False
    return not header


def _precision(file: Path) -> str:
    """Return the precision at which the lengths that the records state add up to the file.

    flopy's own guess takes runs of zeros for headers, and it loops for ever on a negative length.
    """
    for precision, real in _REAL_BYTES.items():
        if _is_whole(file, real):
            return precision
    raise ValueError(DAMAGED)


def read_records(file: Path, frame: Choice) -> list[Record]:
    """Return the records of the chosen time step."""
    with _without_record_markers(file) as plain:
        precision = _precision(plain)
        with using_flopy("utils") as utils:
            reader = utils.CellBudgetFile(str(plain), precision=precision)
        with reader:
            headers = reader.recordarray
            steps = list(zip(headers["kper"].tolist(), headers["kstp"].tolist(), strict=True))
            distinct = list(dict.fromkeys(steps))
            chosen = distinct[frame.among(len(distinct), "time steps")]
            records = []
            for index in (at for at, step in enumerate(steps) if step == chosen):
                header = headers[index]
                shape = tuple(abs(int(header[key])) for key in ("nlay", "nrow", "ncol"))
                require_readable_shape("a record", shape)
                with using_flopy("utils"):
                    term, model = (header[key].decode().strip() for key in ("text", "modelnam"))
                    records.append(Record(term, shape, model, reader.get_record(index), chosen))
            return records
