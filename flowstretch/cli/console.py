"""How the commands report errors and warnings, and where they write."""

import io
import itertools
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

_INTERRUPTED = 130


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


class PlainErrors(click.Group):
    """Reports a user's mistake in one line, without a traceback."""

    def invoke(self, context: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # not every console has Greek letters
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(context)
        except (ValueError, OSError, MemoryError, ArithmeticError) as error:
            raise click.ClickException(str(error)) from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.stdout.flush()
            os._exit(_INTERRUPTED)  # an ordinary exit would wait for a compilation to finish


def run_options(folder: str, contents: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """--out, --overwrite and --seed."""
    place = click.Path(file_okay=False, path_type=Path)
    out = click.option("--out", default=folder, show_default=True, type=place, help=contents)
    overwrite = click.option(
        "--overwrite", is_flag=True, help="Replace earlier results, and do not number new ones."
    )
    seed = click.option(
        "--seed", default=1, show_default=True, type=click.IntRange(0), help="Of all random draws."
    )
    return lambda command: out(overwrite(seed(command)))


def prepare_folder(folder: Path) -> None:
    """Fail before the work, and not after it, if the results cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(
            f"cannot write to {folder}: {error.strerror}; choose another --out"
        ) from error


def unused_paths(folder: Path, stem: str, suffixes: Sequence[str], overwrite: bool) -> list[Path]:
    """Paths with a common stem, numbered if need be so that no earlier result is lost."""
    for number in itertools.count(1):
        paths = [folder / f"{stem}{f'-{number}' * (number > 1)}{suffix}" for suffix in suffixes]
        if overwrite or not any(path.exists() for path in paths):
            break
    return paths
