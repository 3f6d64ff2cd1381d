"""Text formats that hold a map of values without coordinates: Eclipse, GSLIB and bare numbers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.table_parser import parse_table
from flowstretch.io.text_files import read_lines

_GSLIB_MISSING = 1e20


def _contents(variables: dict[str, Array], size: re.Match[str] | None = None) -> Contents:
    """`size` has found nx, ny and nz."""
    grid = tuple(map(int, size.groups()[::-1])) if size else None
    return Contents([Stored.of(*each) for each in variables.items()], grid=grid)


def sniff(lines: list[str]) -> str:
    """Which of the three formats the text is in."""
    if any(re.match(r"\s*PERM[XYZ]\b", line) for line in lines) and any(
        "/" in line for line in lines
    ):
        return "eclipse"
    if len(lines) > 3 and (counts := re.fullmatch(r"\s*(\d+)(\s.*)?", lines[1])):
        names = lines[2 : 2 + int(counts[1])]
        if names and all(re.search(r"[^\W\deEdD]", name) for name in names):
            return "gslib"
    return "matrix"


def _expand(keyword: str, words: list[str]) -> Array:
    """Eclipse writes a value that repeats as count*value."""
    counts, values = [], []
    for word in words:
        count, _, value = word.rpartition("*")
        try:
            counts.append(int(count or 1))
            values.append(float(value.lower().replace("d", "e")))
        except ValueError:
            raise ValueError(f"{word!r} under {keyword} is not a number") from None
    require_memory(8.0 * sum(counts), f"{sum(counts):,} values of {keyword}", "export fewer")
    return np.repeat(values, counts)


@contextmanager
def open_eclipse(file: Path, selection: Selection) -> Iterator[Contents]:
    lines = read_lines(file)
    text = "\n".join(line.partition("--")[0] for line in lines)
    if edit := re.search(r"^\s*(BOX|COPY|MULTIPLY|EQUALS|ADD|INCLUDE)\b", text, re.MULTILINE):
        raise ValueError(f"its {edit[1]} keyword may change the values; export the final arrays")
    variables = {}
    for keyword, body, end in re.findall(r"^\s*(PERM[XYZ])\b([^/]*)(/?)", text, re.MULTILINE):
        if not end:
            raise ValueError(f"{keyword} has no closing slash; the file may be cut short")
        variables[keyword] = _expand(keyword, body.split())
    if not variables:
        raise ValueError("it has no PERMX, PERMY or PERMZ keyword")
    size = re.search(r"^\s*(?:SPECGRID|DIMENS)\s+(\d+)\s+(\d+)\s+(\d+)", text, re.MULTILINE)
    yield _contents(variables, size)


@contextmanager
def open_gslib(file: Path, selection: Selection) -> Iterator[Contents]:
    """A title, the number of variables, their names, and then a row for each cell, x fastest."""
    lines = read_lines(file)
    if sniff(lines) != "gslib":
        raise ValueError("it does not start with a title, a count and names, as GSLIB files do")
    count, *rest = lines[1].split()
    names = [name.strip() for name in lines[2 : 2 + int(count)]]
    table = parse_table([""] * (2 + len(names)) + lines[2 + len(names) :])
    if table.width != len(names):
        raise ValueError(f"it names {len(names)} variables, but its rows have {table.width}")
    columns = (table.column(index) for index in range(table.width))
    variables = {
        name: np.where(np.abs(column) < _GSLIB_MISSING, column, np.nan)
        for name, column in zip(names, columns, strict=True)
    }
    # Later programs put nx, ny and nz after the count, and SGeMS puts them in the title.
    size = re.match(r"(\d+) (\d+) (\d+)\b(?!\.)", " ".join(rest))
    size = size or re.search(r"(\d+)\s*x\s*(\d+)\s*x\s*(\d+)", lines[0])
    yield _contents(variables, size)


@contextmanager
def open_matrix(file: Path, selection: Selection) -> Iterator[Contents]:
    lines = read_lines(file)
    table = parse_table(lines)
    matrix = np.column_stack([table.column(index) for index in range(table.width)])
    if np.isnan(matrix[:, -1]).all():  # a separator ends each row
        matrix = matrix[:, :-1]
    if any(re.search(r"\b(x[\s,;]+y|ncols)\b", line, re.IGNORECASE) for line in table.header[-6:]):
        raise ValueError("its header suggests coordinates; save the values alone, or as NetCDF")
    yield _contents({"conductivity": matrix.ravel() if 1 in matrix.shape else matrix})
