"""The command line. Each command parses, calls the library and prints."""

import gc

import click

from flowstretch import __version__
from flowstretch.cli.console import PlainErrors
from flowstretch.cli.inspect_command import inspect
from flowstretch.cli.mix_command import mix
from flowstretch.cli.paper_command import paper
from flowstretch.cli.study_command import study
from flowstretch.cli.transport_command import transport
from flowstretch.cli.validate_command import validate

# By default, Python looks for garbage so often that it takes a fifth of the time of the imports.
_OBJECTS_BETWEEN_COLLECTIONS = 2_000_000


@click.group(cls=PlainErrors, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="flowstretch")
def main() -> None:
    """Fluid stretching in steady flows."""


def run() -> None:
    """`main` as a process of its own, which has no need to tidy up."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()


main.add_command(validate)
main.add_command(transport)
main.add_command(mix)
main.add_command(inspect)
main.add_command(study)
main.add_command(paper)
