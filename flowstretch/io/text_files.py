"""Reads a text file, whatever its encoding and line ends, compressed or not."""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes
from xopen import xopen

from flowstretch.io.limits import require_readable_size

_BLOCK_BYTES, _BEGINNING_BYTES = 2**24, 2**20
# Numbers are the same in every legacy code page, and most put µ where the Western ones do.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_LOOKALIKES = re.compile("[\u2212\xa0\u3000\uff01-\uff5e]")  # minus, blanks, full-width forms


def _ascii_form(found: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", found[0]).replace("\u2212", "-")


def without_lookalikes(text: str) -> str:
    return text if text.isascii() else _LOOKALIKES.sub(_ascii_form, text)


def first_bytes(file: Path, count: int) -> bytes:
    with file.open("rb") as source:
        return source.read(count)


@contextmanager
def _unpacked(file: Path) -> Iterator[BinaryIO]:
    # Opened again by its number, so that the content tells the compression, and not the name.
    with file.open("rb") as named, open(named.fileno(), "rb", closefd=False) as stored:
        try:
            with xopen(stored, "rb", threads=0) as source:
                yield source
        except (ValueError, MemoryError):
            raise
        except Exception as error:  # each kind of compression has errors of its own
            raise ValueError(f"the compressed data is damaged: {error}") from error


def _content(file: Path, beginning: bool) -> bytes:
    require_readable_size(file.stat().st_size)
    if not beginning:
        with _unpacked(file) as source:  # measure first, so that a huge file takes no memory
            while source.read(_BLOCK_BYTES):
                require_readable_size(source.tell())
    with _unpacked(file) as source:
        return source.read(_BEGINNING_BYTES if beginning else -1)


def read_lines(file: Path, *, beginning: bool = False) -> list[str]:
    """Return the lines of a file. `beginning` reads one megabyte, so the last line may be cut."""
    # Columns of numbers are a mess by the standards of prose, so no mess rules an encoding out.
    matches = from_bytes(_content(file, beginning), cp_isolation=_ENCODINGS, threshold=math.inf)
    text = str(matches.best())
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("it is binary data, in no format that flowstretch reads")
    text = without_lookalikes(text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
