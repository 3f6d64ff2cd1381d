"""Lets `python -m flowstretch` stand for the `flowstretch` command."""

from flowstretch.cli import run

run()
