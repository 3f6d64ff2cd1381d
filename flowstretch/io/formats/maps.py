"""Text that holds a map of values: which format it is in, GSLIB, and bare numbers."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.formats.eclipse import is_eclipse
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.headers import named_roles
from flowstretch.io.formats.rasters import is_esri
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.table_parser import RaggedTable, Table, parse_table
from flowstretch.io.text_files import read_lines

_GSLIB_MISSING = 1e20  # in a GSLIB file, a value of this size or more counts as missing
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORTRAN_NUMBER = _NUMBER.replace("eE", "eEdD")
_MODFLOW_RECORD = re.compile(r"\s*INTERNAL\b", re.IGNORECASE)
# The classic programs put it first. MODFLOW 6 puts it after its keyword, before IPRN or after.
_MODFLOW_FACTOR = re.compile(rf"(?:INTERNAL|FACTOR)[\s,]+({_FORTRAN_NUMBER})", re.IGNORECASE)
_PROBED_LINES = 2000
_FEWEST_FOR_AN_AXIS = 4


def _is_gslib(lines: list[str]) -> bool:
    if len(lines) > 3 and (counts := re.fullmatch(r"\s*(\d{1,4})(\s.*)?", lines[1])):
        names = lines[2 : 2 + int(counts[1])]
        return bool(names) and all(re.search(r"[^\W\deEdD]", name) for name in names)
    return False


def _lists_points(table: Table) -> bool:
    """Whether it has a row for each cell: it names x and y, or its first two columns are a grid."""
    if table.width >= len(table.numbers):
        return False
    if len(named_roles(table) & {"x", "y", "z"}) > 1:
        return True
    if table.width < 3:
        return False
    places = table.numbers[:, :2]
    repeats = (np.diff(places, axis=0) == 0).sum(axis=1)
    is_grid = (repeats == 1).mean() >= 0.5 and len(np.unique(places, axis=0)) == len(places) > 5
    return bool(is_grid and (table.width == 3 or table.header))


def sniff(lines: list[str]) -> str:
    """Return the name of the format of text that holds a map."""
    for name, fits in (("esri", is_esri), ("eclipse", is_eclipse), ("gslib", _is_gslib)):
        if fits(lines):
            return name
    try:
        return "table" if _lists_points(parse_table(lines[:_PROBED_LINES])) else "matrix"
    except ValueError:
        return "matrix"


def _grid_in_title(title: str, rows: int) -> tuple[int, ...] | None:
    """Return (nz, ny, nx) from a title such as "24 x 16 x 1".

    Numbers with no x between them count only if their product is the number of rows.
    """
    crossed = re.search(r"(\d+)\s*[x×]\s*(\d+)(?:\s*[x×]\s*(\d+))?", title)
    size = crossed or re.search(r"(?<![\w.])(\d+)[\s,]+(\d+)(?:[\s,]+(\d+))?(?![\w.])", title)
    grid = tuple(int(each or 1) for each in size.groups()[::-1]) if size else ()
    return grid if crossed or (size and math.prod(grid) == rows) else None


@contextmanager
def open_gslib(file: Path, selection: Selection) -> Iterator[Contents]:
    """Read a title, a count of variables, their names, and a row for each cell, x fastest."""
    lines = read_lines(file)
    if not _is_gslib(lines):
        raise ValueError("it does not start with a title, a count and names, as GSLIB files do")
    count, *rest = lines[1].split()
    names = [name.strip() for name in lines[2 : 2 + int(count)]]
    table = parse_table([""] * (2 + len(names)) + lines[2 + len(names) :])
    if table.width != len(names):
        raise ValueError(f"it names {len(names)} variables, but its rows have {table.width}")
    attrs = {"valid_range": np.nextafter([-_GSLIB_MISSING, _GSLIB_MISSING], 0)}
    arrays = [Stored.of(name, table.column(at), attrs) for at, name in enumerate(names)]
    # Later programs put nx, ny and nz after the count, then an origin and the cell.
    if size := re.match(r"(\d+) (\d+) (\d+)\b(?!\.)", " ".join(rest)):
        cell = tuple(free_numbers(rest[6:9], "its cell")[::-1]) if len(rest) >= 9 else None
        yield Contents(arrays, grid=tuple(map(int, size.groups()[::-1])), cell=cell)
    else:
        # MPSlib's title is nine numbers: the size, the cell and the origin.
        words = lines[0].split()
        is_bare = len(words) == 9 and all(re.fullmatch(_NUMBER, word) for word in words)
        cell = tuple(map(float, words[5:2:-1])) if is_bare else None
        yield Contents(arrays, grid=_grid_in_title(lines[0], len(table.numbers)), cell=cell)


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) < 0.05 * abs(steps.mean()))


def _is_monotonic(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def _first_row_is_an_axis(matrix: Array) -> bool:
    """Whether the first row holds positions: it has an order that the next two rows lack."""
    if matrix.shape[1] <= _FEWEST_FOR_AN_AXIS or len(matrix) < 3:
        return False
    first, *others = matrix[:3, 1:]
    is_blank = bool(np.isnan(matrix[0, 0]))
    with np.errstate(all="ignore"):
        if _is_even(first) and not any(map(_is_even, others)):
            return True
        is_long = is_blank or len(first) >= 3 * _FEWEST_FOR_AN_AXIS
        ratios = np.abs(np.log(np.abs([first / others[0], others[1] / others[0]])))
        is_unlike = is_blank or bool(np.median(ratios[0]) > 5 * np.median(ratios[1]))
        return (
            is_long and is_unlike and _is_monotonic(first) and not any(map(_is_monotonic, others))
        )


def _with_axes(matrix: Array) -> Contents:
    """Split off a first row of x and a first column of y, if the matrix has them."""
    has_x, has_y = _first_row_is_an_axis(matrix), _first_row_is_an_axis(matrix.T)
    values = matrix[int(has_x) :, int(has_y) :]
    if has_x and has_y:
        axes = (
            Stored.of("x", matrix[0, 1:], dims=("x",)),
            Stored.of("y", matrix[1:, 0], dims=("y",)),
        )
        note = "its first row is taken as x, and its first column as y"
        return Contents([Stored.of("", values, dims=("y", "x")), *axes], notes=(note,))
    if has_x or has_y:
        warn(
            f"its first {'row' if has_x else 'column'} looks like positions or an index, and is "
            "left out; if it holds values, save the map as .npy",
            DataWarning,
        )
    return Contents([Stored.of("", values)])


def _warn_of_skipped_numbers(table: Table) -> None:
    """Warn of a number above the matrix and outside a comment, which may scale or place it."""
    for line in table.header:
        if not re.match(r"\s*[#%!]", line) and re.search(rf"(?<![^\s:=,;]){_NUMBER}(?!\w)", line):
            warn(f"the line {line[:60]!r} above its values is not applied", DataWarning)
            return


def _bare_matrix(lines: list[str]) -> Contents:
    try:
        table = parse_table(lines)
    except RaggedTable:  # Fortran wraps each row over several lines
        rows = [line for line in lines if not line.lstrip().startswith(("#", "%", "!"))]
        values = Stored.of("", free_numbers(rows, "the map"))
        return Contents([values], notes=("its lines differ in length, and are read as one list",))
    if (
        table.flaws
        and table.separator is None
        and any("*" in each for each in table.flaws.values())
    ):
        return Contents([Stored.of("", free_numbers(lines, "the map"))])
    _warn_of_skipped_numbers(table)
    matrix = table.numbers
    has_corner_word = np.isnan(matrix[:, 0]).nonzero()[0].tolist() == [0] and _first_row_is_an_axis(
        matrix
    )
    if flaws := [flaw for at, flaw in sorted(table.flaws.items()) if at or not has_corner_word]:
        raise ValueError(flaws[0])
    rows = [line.rstrip(" ") for line in lines if line.strip()][-len(matrix) :]
    notes: tuple[str, ...] = ()
    if table.width > 1 and all(row.endswith(table.separator or " ") for row in rows):
        matrix, notes = matrix[:, :-1], ("its last column is empty, and is left out",)
    found = Contents([Stored.of("", matrix.ravel())]) if 1 in matrix.shape else _with_axes(matrix)
    return found._replace(notes=notes + found.notes)


def matrix_contents(lines: list[str]) -> Contents:
    """Read a bare matrix. MODFLOW's INTERNAL record gives a factor, and puts north first."""
    if not _MODFLOW_RECORD.match(record := "".join(lines[:1])):
        return _bare_matrix(lines)
    found, given = _bare_matrix(["", *lines[1:]]), _MODFLOW_FACTOR.search(record.partition("#")[0])
    factor = free_numbers([given[1] if given else "1"], "its factor")[0] or 1  # 0 stands for 1
    scaled = replace(found.arrays[0], attrs={"scale_factor": factor})
    notes = (*found.notes, f"its factor of {factor:g} is applied, and its first row is north")
    return found._replace(arrays=[scaled, *found.arrays[1:]], notes=notes, rows_descend=True)


@contextmanager
def open_matrix(file: Path, selection: Selection) -> Iterator[Contents]:
    yield matrix_contents(read_lines(file))
