"""Reads a text file, whatever its encoding and line ends, compressed or not."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

LARGEST_TEXT = 500_000_000  # bytes, after decompression

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _content(file: Path) -> bytes:
    with file.open("rb") as source:
        compressed = source.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(file) if compressed else file.open("rb") as source:
            content = source.read(LARGEST_TEXT + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip data is damaged: {error}") from error
    if len(content) > LARGEST_TEXT:
        raise ValueError(f"it holds over {LARGEST_TEXT / 1e6:.0f} MB of text; save it as NetCDF")
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:1000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8-sig"


def read_lines(file: Path) -> list[str]:
    content = _content(file)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, and most put µ where this one does.
        text = content.decode("latin-1")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("it is binary data, in no format that flowstretch reads")
    return re.split(r"\r*\n|\r", text.replace("\u2212", "-").replace("\xa0", " "))
