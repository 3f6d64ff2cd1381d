"""Delimited text with a row for each point, as PIV and simulation programs write it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.formats.headers import header_labels, headerless_labels
from flowstretch.io.formats.stored import Contents, Index, Selection, Stored
from flowstretch.io.names import REQUIRED, Chosen
from flowstretch.io.table_parser import Table, parse_table
from flowstretch.io.text_files import read_lines

_ZONE = re.compile(r"\s*ZONE\b", re.IGNORECASE)
_NUMBER = re.compile(r"\s*[-+.]?\d")
_STATUS = re.compile(
    r'"?\b(?:(valid)|rejected|disabled|outside|substituted)\b(?:[ ,|+]+[a-z]+\b)*"?', re.I
)


def _one_zone(lines: list[str], frame: Choice) -> list[str]:
    """A Tecplot file with all other zones, and any list of elements, blanked."""
    starts = [index for index, line in enumerate(lines) if _ZONE.match(line)]
    if not starts:
        return lines
    zone = frame.among(len(starts), "zones")
    first, end = starts[zone], [*starts, len(lines)][zone + 1]
    rows = [index for index in range(first, end) if _NUMBER.match(lines[index])]
    title = " ".join(lines[first : rows[0] if rows else end])
    sizes = [int(size) for size in re.findall(r"\b(?:[IJKN]|NODES)\s*=\s*(\d+)", title, re.I)]
    expected = sizes[0] if re.search(r"=\s*FE", title, re.I) and sizes else None
    if expected and len(rows) > expected:
        end = rows[expected]
    return [*lines[: starts[0]], *[""] * (first - starts[0]), *lines[first:end]]


def _warn_if_short(table: Table) -> None:
    """A table may leave masked points out, so too few rows are no error."""
    text = "\n".join(table.header)
    grid = re.search(r"\bI\s*=\s*(\d+)[\s,]+J\s*=\s*(\d+)|Width=(\d+), Height=(\d+)", text, re.I)
    nodes = re.search(r"% Nodes[:,]\s*(\d+)|_DATA (\d+)", text)
    if promise := grid or nodes:
        first, second, *_ = [int(size) for size in promise.groups() if size] + [1]
        if len(table.numbers) < first * second:
            warn(
                f"the header promises {first * second:,} rows, and there are "
                f"{len(table.numbers):,}; the file may be cut short",
                DataWarning,
            )


def _labels(table: Table, chosen: Chosen) -> list[str]:
    by_position = all(isinstance(chosen.get(role), int) for role in REQUIRED)
    try:
        labels = header_labels(table)
    except ValueError:
        if not by_position:
            raise
        labels = None
    if labels is None:
        return [""] * table.width if by_position else headerless_labels(table.width, table.column)
    return labels


def _read_column(table: Table, column: int, index: Index) -> Array:
    return table.column(column)[index]


@contextmanager
def open_table(file: Path, selection: Selection) -> Iterator[Contents]:
    chosen, frame = selection.chosen, selection.frame
    lines = _one_zone(read_lines(file), frame)
    if re.search(r"\b(?:F|DATAPACKING)\s*=\s*(?:FE)?BLOCK", " ".join(lines[:100]), re.I):
        raise ValueError("it is in Tecplot's block format; export it in point format")
    if marker := next((at for at, line in enumerate(lines[:100]) if ">>*DATA*<<" in line), 0):
        # Dantec may write the status in words.
        body = (_STATUS.sub(lambda word: "0" if word[1] else "1", line) for line in lines[marker:])
        lines[marker:] = body
    table = parse_table(lines)
    if table.width < len(REQUIRED):
        raise ValueError(f"it has {table.width} column(s) of numbers, and x, y, u and v are needed")
    _warn_if_short(table)

    # COMSOL puts each time or parameter value in columns of its own.
    named = [label.partition("@") for label in _labels(table, chosen)]
    cases = list(dict.fromkeys(case.strip() for *_, case in named if case)) or [""]
    if len(cases) > 1 and not isinstance(chosen.get("u"), int):
        cases = [cases[frame.among(len(cases), "times or cases")]]
    arrays = [
        Stored(
            name.strip() if case.strip() in ("", *cases) else "",
            (len(table.numbers),),
            partial(_read_column, table, column),
        )
        for column, (name, _, case) in enumerate(named[: table.width])
    ]
    text = "\n".join(table.header)
    notes: tuple[str, ...] = ("the columns have no names",) * (not table.header)
    if re.search(r"PIVlab|Vector type", text):
        notes += ("PIVlab's y points down by default, which only mirrors the flow",)
    is_openpiv = re.search(r"(?m)^#\W*x\W+y\W+u\W+v\b|\b(flags|s2n|sig2noise)\b", text)
    yield Contents(arrays, True if is_openpiv else None, "#DaVis" in text, notes)
