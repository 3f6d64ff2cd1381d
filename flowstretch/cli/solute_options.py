"""What the commands for solutes share: one flow, and its dispersivities."""

from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli.file_input import field_files, read_field
from flowstretch.cli.flow_options import NUMBERS, generated_flow
from flowstretch.common.text import printable

dispersivity_option = click.option(
    "--dispersivity",
    type=NUMBERS,
    metavar="ALONG,ACROSS",
    help="The longitudinal and transverse dispersivities.  [default: 0,0]",
)


def checked_dispersivity(given: Any) -> tuple[float, float]:
    if given is None:
        return 0.0, 0.0
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise click.UsageError("--dispersivity takes two lengths, as in 1,0.1")
    return given[0], given[1]


def one_flow(files: tuple[Path, ...], seed: int, given: dict[str, Any], as_json: bool) -> "fs.Flow":
    if len(fields := field_files(files, given)) > 1:
        raise click.UsageError("a solute lies in one flow; give one FILE, or a pair of u and v")
    if not fields:
        return generated_flow(seed, given)
    reading = read_field(fields[0], given)
    click.echo(printable(reading.describe()), err=as_json)
    return reading.make_flow()
