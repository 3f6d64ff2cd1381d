"""Checks a path, and names it in errors."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from flowstretch.common.text import printable

FilePath: TypeAlias = str | os.PathLike[str]


def existing_file(path: FilePath, *, folder: bool = False) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {type(path).__name__}")
    file = Path(path).expanduser()
    if not (file.is_file() or (folder and file.is_dir())):
        raise FileNotFoundError(f"{file} is {'a folder' if file.is_dir() else 'not there'}")
    return file


@contextmanager
def naming_the_file(file: Path) -> Iterator[None]:
    """Put the file's name in front of any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot read {printable(file.name)}: {error}") from error


@contextmanager
def encodable(path: Path) -> Iterator[Path]:
    """Yield the path, or a link to it if it is not valid UTF-8, which the C libraries need."""
    if not any("\ud800" <= each <= "\udfff" for each in str(path.absolute())):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (link := Path(folder, "link")).symlink_to(path.absolute())
        yield link
