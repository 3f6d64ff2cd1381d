"""Delimited text with a row for each point, as PIV and simulation programs write it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.formats.headers import header_labels, headerless_labels, with_stated_units
from flowstretch.io.formats.maps import matrix_contents, sniff
from flowstretch.io.formats.sections import has_sections, section_contents
from flowstretch.io.formats.spreadsheets import sheet_lines
from flowstretch.io.formats.stored import Contents, Index, Selection, Stored
from flowstretch.io.formats.tecplot import Zone
from flowstretch.io.names import REQUIRED, name_and_unit, role_of
from flowstretch.io.table_parser import Table, parse_table
from flowstretch.io.text_files import read_lines

_STATUS = re.compile(
    r'"?\b(?:(valid)|rejected|disabled|outside|substituted)\b(?:[ ,|+]+[a-z]+\b)*"?', re.I
)


def _warn_if_short(table: Table) -> None:
    """Warn of fewer rows than the header promises. Masked points may have been left out."""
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


def _labels_of_a_map(labels: list[str]) -> list[str]:
    """Label positions of unknown names as x and y, and keep an XYZ raster's z for its value."""
    roles = list(map(role_of, labels))
    if roles == ["x", "y", "z"]:
        return [*labels[:2], ""]
    if len({"x", "y", "z"} & set(roles)) > 1:
        return labels
    axes = "yx" if labels[0].lower().startswith("row") or roles[1] == "x" else "xy"
    warn(f"{labels[0]!r} is taken as {axes[0]}, and {labels[1]!r} as {axes[1]}", DataWarning)
    units = (name_and_unit(label)[1] for label in labels)
    return [f"{axis} [{unit}]" for axis, unit in zip(axes, units, strict=False)] + labels[2:]


def _labels(table: Table, selection: Selection) -> list[str]:
    by_position = all(isinstance(selection.chosen.get(role), int) for role in REQUIRED)
    try:
        labels = header_labels(table)
    except ValueError:
        if not by_position:
            raise
        labels = None
    if labels is None and by_position:  # the caller's names, so that stated units find them
        roles = {index: role for role, index in selection.chosen.items()}
        labels = [roles.get(index, "") for index in range(table.width)]
    elif labels is None and not selection.of_vectors:
        labels = ["x", "y", *[""] * (table.width - 2)]
    elif labels is None:
        labels = headerless_labels(table.width, table.column)
    elif not selection.of_vectors:
        labels = _labels_of_a_map(labels)
    return labels


def _read_column(table: Table, column: int, index: Index) -> Array:
    return table.column(column)[index]


def table_contents(lines: list[str], selection: Selection) -> Contents:
    chosen, frame = selection.chosen, selection.frame
    if has_sections(lines):
        return section_contents(lines, frame)
    if (zone := Zone(lines, frame)).is_block:
        return zone.block_contents(selection)
    lines = zone.lines
    if marker := next((at for at, line in enumerate(lines[:100]) if ">>*DATA*<<" in line), 0):
        # Dantec may write the status in words.
        body = (_STATUS.sub(lambda word: "0" if word[1] else "1", line) for line in lines[marker:])
        lines[marker:] = body
    table = parse_table(lines)
    if table.width < (4 if selection.of_vectors else 3):
        needed = "x, y, u and v" if selection.of_vectors else "x, y and a value"
        raise ValueError(f"it has {table.width} column(s) of numbers, and {needed} are needed")
    _warn_if_short(table)

    # COMSOL puts each time or parameter value in columns of its own.
    named = [label.partition("@") for label in _labels(table, selection)]
    cases = list(dict.fromkeys(case.strip() for *_, case in named if case)) or [""]
    if len(cases) > 1 and not isinstance(chosen.get("u"), int):
        cases = [cases[frame.among(len(cases), "times or cases")]]
    text = "\n".join(table.header)
    labels = [name.strip() if case.strip() in ("", *cases) else "" for name, _, case in named]
    arrays = [
        Stored(label, (len(table.numbers),), partial(_read_column, table, column))
        for column, label in enumerate(with_stated_units(labels[: table.width], text))
    ]
    notes: tuple[str, ...] = ("the columns have no names",) * (not table.header)
    if re.search(r"PIVlab|Vector type", text):
        notes += ("PIVlab's y points down by default, which only mirrors the flow",)
    is_openpiv = re.search(r"(?m)^#\W*x\W+y\W+u\W+v\b|\b(flags|s2n|sig2noise)\b", text)
    return Contents(
        arrays,
        zero_flag_is_valid=True if is_openpiv else None,
        zeros_are_missing="#DaVis" in text,
        notes=notes,
    )


@contextmanager
def open_table(file: Path, selection: Selection) -> Iterator[Contents]:
    yield table_contents(read_lines(file), selection)


@contextmanager
def open_workbook(file: Path, selection: Selection) -> Iterator[Contents]:
    lines = sheet_lines(file, selection.frame)
    is_table = selection.of_vectors or sniff(lines) == "table"
    yield table_contents(lines, selection) if is_table else matrix_contents(lines)
