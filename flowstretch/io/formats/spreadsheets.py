"""Excel workbooks. A sheet is read as the text that it would be if saved with tabs."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from flowstretch.io.choice import Choice
from flowstretch.io.limits import require_readable_shape, require_readable_size
from flowstretch.io.text_files import without_lookalikes


def is_workbook(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _lines(sheet: Any, most: int | None) -> list[str]:
    sheet.reset_dimensions()  # the dimensions that a file states may be wrong
    rows, width = [], 0
    for cells in sheet.iter_rows(max_row=most, values_only=True):
        texts = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        rows.append(texts)
        width = max(width, len(texts))
        require_readable_shape(sheet.title, (len(rows), max(width, 1)))
    margin = min(
        (next(at for at, text in enumerate(row) if text) for row in rows if row), default=0
    )
    filled = ((row + [""] * (width - len(row)))[margin:] for row in rows)
    return [without_lookalikes("\t".join(row)) for row in filled]


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=100, max_col=100, values_only=True)
    return sum(sum(isinstance(cell, int | float) for cell in row) > 1 for row in rows) > 1


def sheet_lines(file: Path, choice: Choice | None, most: int | None = None) -> list[str]:
    """Return the lines of the chosen sheet, or of the first, among those with rows of numbers."""
    import openpyxl  # slow to import

    with zipfile.ZipFile(file) as archive:
        require_readable_size(sum(each.file_size for each in archive.infolist()))
    with file.open("rb") as source, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it does not know
        try:
            book = openpyxl.load_workbook(source, read_only=True, data_only=True, keep_links=False)
            sheets = list(filter(_has_numbers, book.worksheets)) or book.worksheets[:1]
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            return _lines(
                sheets[choice.among(len(sheets), f"sheets ({titles})") if choice else 0], most
            )
        except (KeyError, IndexError, TypeError, SyntaxError) as error:
            raise ValueError(f"it is a damaged workbook ({error})") from error
