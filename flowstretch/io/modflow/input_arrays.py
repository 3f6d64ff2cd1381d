"""The arrays of MODFLOW-2005's input, read as its routine U2DREL reads them.

flopy's reader is not used, because it misreads valid files without a word: it ignores implied
decimal points and blank fields, and takes (1P10E12.4) for one number to a line.
"""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.limits import require_readable_size
from flowstretch.io.modflow.flopy_calls import DAMAGED

_WORD = re.compile(r"""'[^']*'|"[^"]*"|\(\S*\)|[^\s,]+""")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE)
_DESCRIPTOR = re.compile(r"(?:(-?\d)P)?(?:(\d{0,5})(?:X|(?:E[SN]|[FEGDI])(\d+)(?:\.(\d+))?))?")
_MOST_FORMAT_LENGTH = 1_000_000  # with its groups written out; a damaged count could fill memory
_MOST_FIELDS = 1_000_000  # of one line, for the same reason


def words(line: str) -> list[str]:
    """Split a line at blanks and commas, keeping quoted names and formats whole."""
    return [word.strip("'\"") for word in _WORD.findall(line)]


class InputFile:
    """A file that is read from front to back. Like Fortran, it counts columns in bytes."""

    def __init__(self, path: Path) -> None:
        require_readable_size(path.stat().st_size)
        self.path = path
        self.stream = io.BytesIO(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))

    def line(self) -> str:
        """Return the next line that is no comment, with its end."""
        while (line := self.stream.readline()).lstrip().startswith(b"#"):
            pass
        if not line:
            raise ValueError(f"{DAMAGED}: {self.path.name!r} ends early")
        return line.decode("latin-1")


class _Field(NamedTuple):
    width: int
    decimals: int | None  # implied where the text has no point; None for columns that are skipped
    scale: int = 0  # the power of ten that divides a number without an exponent


def _number(text: str, decimals: int = 0, scale: int = 0) -> float:
    """Read a number as Fortran does. Blanks count for nothing, and an empty field is zero."""
    if not (found := _NUMBER.fullmatch("".join(text.split()) or "0")):
        raise ValueError(f"{DAMAGED}: {text.strip()[:20]!r} stands where a number should")
    digits, exponent = found[1], found[2] or found[3]
    power = (int(exponent) if exponent else -scale) - (0 if "." in digits else decimals)
    return float(f"{digits}e{power}")


def _whole_number(text: str) -> int:
    if not re.fullmatch(r"\s*(?:[+-]?\d+)?\s*", text):
        raise ValueError(f"{DAMAGED}: {text.strip()[:20]!r} stands where a unit number should")
    return int(text.strip() or 0)


def free_numbers(source: InputFile, count: int, whole: int = 0) -> list[float]:
    """Read `count` numbers in free format, and drop the rest of the last line.

    A first line that has exactly `whole` numbers is returned in full.
    """
    numbers: list[float] = []
    while len(numbers) < count:
        items = source.line().replace(",", " ").split()
        if not numbers and len(items) == whole and all(map(_NUMBER.fullmatch, items)):
            count = whole
        for item in items:
            if len(numbers) == count:
                break
            times, _, value = item.rpartition("*")
            numbers += [_number(value)] * min(_whole_number(times or "1"), count - len(numbers))
    return numbers


def _fields(format: str, scale: int = 0) -> list[_Field]:
    """Return the fields of one line of a Fortran format."""
    unread = ValueError(f"an array has the Fortran format {format!r}, which is not read")
    text, fields = format, list[_Field]()
    while group := re.search(r"(\d{0,5})\(([^()]*)\)", text):
        if len(text) + int(group[1] or 1) * len(group[2]) > _MOST_FORMAT_LENGTH:
            raise unread
        repeated = ",".join([group[2]] * int(group[1] or 1))
        text = f"{text[: group.start()]},{repeated},{text[group.end() :]}"
    for item in text.split(","):
        if len(fields) > _MOST_FIELDS or not (found := _DESCRIPTOR.fullmatch(item)):
            raise unread
        scale, times = int(found[1] or scale), int(found[2] or 1)
        if found[3]:
            fields += [_Field(int(found[3]), int(found[4] or 0), scale)] * times
        elif item.endswith("X"):
            fields.append(_Field(times, None))
    if all(field.decimals is None for field in fields):
        raise unread
    return fields


def _fixed_rows(source: InputFile, shape: tuple[int, int], format: str) -> Array:
    first = later = _fields(format)
    # On further lines of a row, Fortran starts again at the format's last group, if it has one.
    if last_group := re.search(r"\d*\((?:[^()]|\([^()]*\))*\)[^()]*$", format[1:-1]):
        later = _fields(last_group[0], first[-1].scale)
    rows = []
    for _ in range(shape[0]):
        row, fields = list[float](), first
        while len(row) < shape[1]:
            line, start = source.line(), 0
            for width, decimals, scale in fields:
                text = line[start : start + width]
                if not (text or line.endswith("\n")):
                    raise ValueError(f"{DAMAGED}: {source.path.name!r} ends early")
                if decimals is None:
                    start += width
                    continue
                text, comma, _rest = text.partition(",")  # a comma ends a field early
                start += len(text) + 1 if comma else width
                row.append(_number(text, decimals, scale))
                if len(row) == shape[1]:
                    break
            fields = later
        rows.append(np.array(row))
    return np.array(rows)


def _free_rows(source: InputFile, shape: tuple[int, int]) -> Array:
    """Each row starts on a new line, unless one line holds them all."""
    size = shape[0] * shape[1]
    if len(first := free_numbers(source, shape[1], size)) == size:
        return np.reshape(first, shape)
    return np.array(
        [first, *(np.array(free_numbers(source, shape[1])) for _ in range(1, shape[0]))]
    )


def _binary_rows(source: InputFile, shape: tuple[int, int]) -> Array:
    """Read an array that is saved as heads are. Where its header has the sizes shows its layout."""
    content, start = source.stream.getbuffer(), source.stream.tell()
    sizes = np.array(shape[::-1], "<i4").tobytes()
    for marker, real in ((0, 4), (0, 8), (4, 4), (4, 8)):
        at = start + marker + 8 + 2 * real + 16  # past a step, a period, two times and a name
        begin = at + 12 + 2 * marker
        end = begin + shape[0] * shape[1] * real
        if content[at : at + 8] == sizes and end <= len(content):
            source.stream.seek(end + marker)
            with np.errstate(invalid="ignore"):  # cells that are not used may hold anything
                return np.frombuffer(content[begin:end], f"<f{real}").reshape(shape).astype(float)
    raise ValueError(f"{DAMAGED}: {source.path.name!r} holds no binary array of the shape {shape}")


def read_array(
    source: InputFile,
    shape: tuple[int, int],
    on_unit: Callable[[int], InputFile],
    named: Callable[[str], InputFile],
) -> Array:
    """Read a control record, and the array that it describes, which may be in another file."""
    line = source.line()
    keyword, *rest = words(line) + [""] * 4  # what is left out counts as blank
    match keyword.upper():
        case "CONSTANT":
            return np.broadcast_to(_number(rest[0]), shape)
        case "INTERNAL":
            factor, format = rest[:2]
        case "EXTERNAL":
            source, factor, format = on_unit(abs(_whole_number(rest[0]))), rest[1], rest[2]
        case "OPEN/CLOSE":
            source, factor, format = named(rest[0]), rest[1], rest[2]
        case _:  # LOCAT, CNSTNT and FMTIN, in fixed columns
            unit, factor = _whole_number(line[:10]), line[10:20]
            if not unit:
                return np.broadcast_to(_number(factor), shape)
            source, format = on_unit(abs(unit)), line[20:40] if unit > 0 else "(BINARY)"
    format = "".join(format.upper().split())
    match format := format[: format.rfind(")") + 1] or format:
        case "(BINARY)":
            values = _binary_rows(source, shape)
        case "(FREE)":
            values = _free_rows(source, shape)
        case _:
            values = _fixed_rows(source, shape, format)
    with np.errstate(all="ignore"):
        return values * (_number(factor) or 1)  # a factor of zero means none
