"""One parser for every dialect of delimited text."""

import csv
import re
import statistics
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array

_SEPARATORS = (";", "\t", "|", ",", None)  # None is any white space
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)")  # but not a spreadsheet's #DIV/0!
_SEVERAL = re.compile(r"\d\s*[\s;|]\s*[-+]?\d")
_PROBED_LINES = 200


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.replace('"', "").split()
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _number(text: str) -> float | None:
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text.strip().lower().replace(",", "."))
    try:
        return np.nan if text in _MISSING else float(text)
    except ValueError:
        return None


def _numbers_in(fields: list[str]) -> int:
    return sum(_number(field) is not None for field in fields if field.strip(" \t-"))


class Table(NamedTuple):
    header: list[str]  # the lines above the first row
    separator: str | None
    rows: list[list[str]]
    line_numbers: list[int]

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def column(self, index: int) -> Array:
        texts = [row[index] for row in self.rows]
        try:
            return np.array(texts, dtype=float)
        except ValueError:
            numbers = [_number(text) for text in texts]
        if None in numbers:
            row = numbers.index(None)
            raise ValueError(
                f"line {self.line_numbers[row]}, column {index + 1}: {texts[row]!r} is not a number"
            )
        marked = [text for text in texts if "," in text]
        if marked and any("." in text for text in texts):
            raise ValueError(
                f"column {index + 1} mixes decimal points with commas, as in {marked[0]!r}; "
                "save it with one decimal mark and no thousands separator"
            )
        return np.array(numbers, dtype=float)


def parse_table(lines: list[str]) -> Table:
    """Find the separator and the rows of numbers. A row that does not fit is an error."""
    filled = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    probes = [line for _, line in filled[:: max(1, len(filled) // _PROBED_LINES)]]

    def fit(separator: str | None) -> int:
        """Numbers found, less fields that hold several: a decimal comma must not pass for it."""
        rows = [split(line, separator) for line in probes]
        return sum(_numbers_in(row) for row in rows if not any(map(_SEVERAL.search, row)))

    separator = max(_SEPARATORS, key=fit)
    widths = [len(row) for line in probes if _numbers_in(row := split(line, separator))]
    if not widths:
        sample = f"; its last line is {filled[-1][1][:60]!r}" if filled else ""
        raise ValueError(f"it has no rows of plain numbers{sample}")
    width = statistics.mode(widths[::-1])

    def is_row(line: str) -> bool:
        """A damaged first row counts, so that it is reported and not taken for a header."""
        fields = split(line, separator)
        numbers = _numbers_in(fields)
        whole = len(fields) == width and numbers > width / 2
        return numbers == len(fields) or whole or numbers >= max(2, width - 1)

    first = next((index for index, (_, line) in enumerate(filled) if is_row(line)), 0)
    numbers = [number for number, _ in filled[first:]]
    rows = [split(line, separator) for _, line in filled[first:]]
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} fields where line {numbers[0]} has {len(rows[0])}: "
                f"{lines[number - 1][:60]!r}. The file may be cut short, or hold several tables"
            )
    header = [line for line in lines[: numbers[0] - 1] if line.strip(' \t,;|"')]
    return Table(header, separator, rows, numbers)
