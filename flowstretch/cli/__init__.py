"""The command line. Each command parses, calls the library and prints."""

import click

from flowstretch import __version__
from flowstretch.cli.console import PlainErrors
from flowstretch.cli.inspect_command import inspect
from flowstretch.cli.mix_command import mix
from flowstretch.cli.paper_command import paper
from flowstretch.cli.study_command import study
from flowstretch.cli.validate_command import validate


@click.group(cls=PlainErrors, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="flowstretch")
def main() -> None:
    """Fluid stretching in steady 2D flows."""


main.add_command(validate)
main.add_command(mix)
main.add_command(inspect)
main.add_command(study)
main.add_command(paper)
