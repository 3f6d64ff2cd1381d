"""Reads a text file, whatever its encoding and line ends, compressed or not."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flowstretch.io.limits import require_readable_size

_BLOCK_BYTES, _BEGINNING_BYTES = 2**24, 2**20
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_LOOKALIKES = re.compile("[\u2212\xa0\u3000\uff01-\uff5e]")  # minus, blanks, full-width forms
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _ascii_form(character: str) -> str:
    return unicodedata.normalize("NFKC", character).replace("\u2212", "-")


def first_bytes(file: Path, count: int) -> bytes:
    with file.open("rb") as source:
        return source.read(count)


def _content(file: Path, beginning: bool) -> bytes:
    require_readable_size(file.stat().st_size)
    head = first_bytes(file, 8)
    unpack = next((way for mark, way in _COMPRESSIONS.items() if re.match(mark, head)), None)
    if unpack is None:
        return first_bytes(file, _BEGINNING_BYTES) if beginning else file.read_bytes()
    try:
        with unpack(file) as source:
            if beginning:
                return source.read(_BEGINNING_BYTES)
            while source.read(_BLOCK_BYTES):  # measure first, so a huge file takes no memory
                require_readable_size(source.tell())
            source.seek(0)
            return source.read()
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"the compressed data is damaged: {error}") from error


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:1000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8-sig"


def read_lines(file: Path, *, beginning: bool = False) -> list[str]:
    """Return the lines of a file. `beginning` reads one megabyte, so the last line may be cut."""
    content = _content(file, beginning)
    try:
        text = codecs.getincrementaldecoder(_encoding(content))().decode(content, not beginning)
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, and most put µ where this one does.
        text = content.decode("latin-1")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("it is binary data, in no format that flowstretch reads")
    text = text if text.isascii() else _LOOKALIKES.sub(lambda found: _ascii_form(found[0]), text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
