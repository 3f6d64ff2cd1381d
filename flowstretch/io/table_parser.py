"""One parser for every dialect of delimited text."""

import csv
import re
import statistics
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array

_SEPARATORS = (";", "\t", "|", ",", None)  # None is any white space
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "nan(ind)", "-nan(ind)"}
_TRUTHS = {"true": 1.0, "false": 0.0}
# Empty rows and comments, but not a spreadsheet's #DIV/0!
_SKIPPED = re.compile(r"""[\s,;|"]*$|[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)""")
_SEVERAL_NUMBERS = re.compile(r"\d\s*[\s;|]\s*[-+]?\d")
_PROBED_LINES, _BLOCK = 200, 20_000


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.replace('"', "").split()
    if '"' in line:
        with suppress(csv.Error):  # a field too long to be a name or a number
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _number(text: str) -> float | None:
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text.strip().lower().replace(",", "."))
    try:
        return _TRUTHS[text] if text in _TRUTHS else np.nan if text in _MISSING else float(text)
    except ValueError:
        return None


def _numbers_in(fields: list[str]) -> int:
    return sum(_number(field) is not None for field in fields if field.strip(" \t-"))


class RaggedTable(ValueError):
    """The rows of a table differ in length."""


class Table(NamedTuple):
    header: list[str]  # the lines above the first row
    separator: str | None
    numbers: Array  # (row, column)
    flaws: dict[int, str]  # an error for each unreadable column, raised only if it is asked for
    rows: Sequence[str] = ()  # as they are written

    @property
    def width(self) -> int:
        return self.numbers.shape[1]

    def column(self, index: int) -> Array:
        if index in self.flaws:
            raise ValueError(self.flaws[index])
        return self.numbers[:, index]


class _Rows:
    """Converts rows in blocks: by NumPy where it can, and field by field where it cannot."""

    def __init__(self, lines: list[str], separator: str | None, first: int) -> None:
        self._lines, self._separator, self._first = lines, separator, first
        self._width = len(split(lines[first], separator))
        self._marks: list[set[str]] = [set() for _ in range(self._width)]
        self.flaws: dict[int, str] = {}

    def convert(self, indices: list[int]) -> Array:
        rows = [self._lines[index] for index in indices]
        text, plain = "\n".join(rows), rows
        if self._separator != "," and "," in text and "." not in text:
            plain = text.replace(",", ".").split("\n")
        try:
            numbers = np.loadtxt(plain, delimiter=self._separator, comments=None, ndmin=2)
            if numbers.shape[1] == self._width:
                return numbers
        except ValueError:
            pass
        fields = [split(row, self._separator) for row in rows]
        for index, row in zip(indices, fields, strict=True):
            if len(row) != self._width:
                raise RaggedTable(
                    f"line {index + 1} has {len(row)} fields where line {self._first + 1} has "
                    f"{self._width}: {self._lines[index][:60]!r}. The file may be cut short, or "
                    "hold several tables"
                )
        columns = enumerate(zip(*fields, strict=True))
        return np.column_stack([self._column(at, texts, indices) for at, texts in columns])

    def _column(self, column: int, texts: Sequence[str], indices: list[int]) -> Array:
        joined = "".join(texts)
        self._marks[column] |= {mark for mark in ",." if mark in joined}
        try:
            values = np.array(texts, dtype=float)
        except ValueError:
            meanings = {text: _number(text) for text in set(texts)}
            numbers = [meanings[text] for text in texts]
            if None in numbers:
                row = numbers.index(None)
                where = f"line {indices[row] + 1}, column {column + 1}"
                self.flaws.setdefault(column, f"{where}: {texts[row][:40]!r} is not a number")
            values = np.array(numbers, dtype=float)
        if len(self._marks[column]) > 1:
            self.flaws.setdefault(
                column,
                f"column {column + 1} mixes decimal points with commas; "
                "save it with one decimal mark and no thousands separator",
            )
        return values


def parse_table(lines: list[str]) -> Table:
    """Find the separator and the rows of numbers. A row that does not fit is an error."""
    filled = [index for index, line in enumerate(lines) if not _SKIPPED.match(line)]
    probes = [lines[index] for index in filled[:: max(1, len(filled) // _PROBED_LINES)]]

    def score(separator: str | None) -> int:
        """Count the numbers that a separator finds.

        A row with several numbers in one field does not count, so that a decimal comma cannot win.
        """
        rows = [split(line, separator) for line in probes]
        return sum(_numbers_in(row) for row in rows if not any(map(_SEVERAL_NUMBERS.search, row)))

    # White space fits any table nearly as well, so it has to fit clearly better.
    scores = {each: score(each) for each in _SEPARATORS}
    separator = next(each for each in scores if scores[each] >= 0.9 * max(scores.values()))
    widths = [len(row) for line in probes if _numbers_in(row := split(line, separator))]
    if not widths:
        sample = f"; its last line is {lines[filled[-1]][:60]!r}" if filled else ""
        raise ValueError(f"it has no rows of plain numbers{sample}")
    width = statistics.mode(widths[::-1])

    def is_row(line: str) -> bool:
        """Whether a line is data. A damaged row is, so that it is reported and not skipped."""
        fields = split(line, separator)
        numbers = _numbers_in(fields)
        whole = len(fields) == width and numbers > width / 2
        plain = numbers > 0 and None not in map(_number, fields)
        return plain or whole or numbers >= max(2, width - 1)

    filled = filled[next((at for at, index in enumerate(filled) if is_row(lines[index])), 0) :]
    rows = _Rows(lines, separator, filled[0])
    blocks = [rows.convert(filled[at : at + _BLOCK]) for at in range(0, len(filled), _BLOCK)]
    header = [line for line in lines[: filled[0]] if line.strip(' \t,;|"')]
    return Table(
        header, separator, np.concatenate(blocks), rows.flaws, [lines[at] for at in filled]
    )
