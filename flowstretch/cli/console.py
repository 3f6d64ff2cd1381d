"""What the commands share: their help, their errors and warnings, and where they write."""

import io
import itertools
import json
import math
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from flowstretch.common.text import printable

_INTERRUPTED = 130
_MISTAKES = ValueError, TypeError, OSError, MemoryError, ArithmeticError, ImportError
_ARGUMENTS = (
    "columns|spacing|units|frame|axes|faces|smoothing|period|shape|layer|variable|mean|crop|log"
    "|facies|grid|row|column|ignore_thickness|slow_speeds|subdivision|tolerance|start|planes"
    "|threshold|solid|frame_interval|pixel_size|distances"
)

_shown_warnings: set[str] = set()

overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace earlier results, and do not number new ones."
)
full_option = click.option(
    "--full", is_flag=True, help="Also print the reasons, the assumptions and the checks."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def with_flags(message: str) -> str:
    """A message of the library, in terms of the command's options."""
    message = re.sub(rf"`({_ARGUMENTS})`", lambda name: f"--{name[1].replace('_', '-')}", message)
    message = re.sub(r"\b(axes|flip|faces)='([\w,]+)'", r"--\1 \2", message)
    message = re.sub(
        r"\bcrop=\((.*?)\)", lambda ends: f"--crop {ends[1].replace(' ', '')}", message
    )
    message = re.sub(r"\{'(\w+)': None\}", r"--columns \1=none", message)
    message = message.replace("kind='conductivity'", "--darcy")
    return printable(message.replace("drop_outliers=True", "--drop-outliers"))


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    if (text := with_flags(str(message))) not in _shown_warnings:
        _shown_warnings.add(text)
        click.echo(f"Warning: {text}", err=True)


@contextmanager
def naming(file: Path | str) -> Iterator[None]:
    """Put the file's name before each warning and error, for a command that reads several."""
    with warnings.catch_warnings():  # this also shows again what an earlier file was warned of
        warnings.showwarning = lambda message, *details, **more: _show_warning(f"{file}: {message}")
        try:
            yield
        except _MISTAKES as error:
            raise click.ClickException(with_flags(f"{file}: {error}")) from error


def _for_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(facts: Mapping[str, Any], text: str, as_json: bool) -> None:
    click.echo(json.dumps(_for_json(facts), indent=2) if as_json else printable(text))


def closing_line(files: Sequence[Path | str], full: bool) -> str:
    hint = "" if full else ". Add --full for the reasons and the checks."
    return f"Wrote {' and '.join(map(str, files))}{hint}"


class PlainErrors(click.Group):
    """Reports a user's mistake in one line, without a traceback."""

    def invoke(self, context: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # not every console has Greek letters
                stream.reconfigure(errors="backslashreplace")
        _shown_warnings.clear()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(context)
        except _MISTAKES as error:
            raise click.ClickException(with_flags(str(error))) from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            sys.stdout.flush()
            os._exit(_INTERRUPTED)  # an ordinary exit would wait for a compilation to finish


def run_options(folder: str, contents: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """--out, --overwrite, --seed and --json."""
    place = click.Path(file_okay=False, path_type=Path)
    out = click.option("--out", default=folder, show_default=True, type=place, help=contents)
    seed = click.option(
        "--seed",
        default=1,
        show_default=True,
        type=click.IntRange(0),
        help="Seeds all random draws.",
    )
    return lambda command: out(overwrite_option(seed(json_option(command))))


def require_writable(folder: Path) -> None:
    """Fail before the work, and not after it, if the results cannot be written."""
    try:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(
            f"cannot write to {folder}: {error.strerror}; choose another place"
        ) from error


def unused_paths(folder: Path, stem: str, suffixes: Sequence[str], overwrite: bool) -> list[Path]:
    """Paths with a common stem, numbered if need be so that no earlier result is lost."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        name = stem if number == 1 else f"{stem}-{number}"
        paths = [folder / f"{name}{suffix}" for suffix in suffixes]
        if overwrite or not any(path.exists() for path in paths):
            break
    return paths


class GroupedOption(click.Option):
    def __init__(self, *declarations: Any, heading: str, **settings: Any) -> None:
        super().__init__(*declarations, **settings)
        self.heading = heading


class GroupedCommand(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(context):
            if isinstance(option, click.Option) and (row := option.get_help_record(context)):
                heading = option.heading if isinstance(option, GroupedOption) else "Options"
                sections.setdefault(heading, []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
