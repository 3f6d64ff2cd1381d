"""The options that choose a flow, and the flow that they give."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import flowstretch as fs

_OPTIONS = (
    click.option(
        "--size", nargs=2, type=float, help="Box of a generated flow.  [default: 1024 64]"
    ),
    click.option("--velocity-std", type=float, help="Of a spectral flow.  [default: 0.3]"),
    click.option("--mean", nargs=2, type=float, help="Mean velocity.  [default: 1 0]"),
    click.option("--spectrum", help="gaussian, matern, power_law or shell.  [default: gaussian]"),
    click.option("--periodic", is_flag=True, default=None, help="FILE is periodic."),
    click.option("--smoothing", type=float, help="Smoothing length.  [default: chosen from FILE]"),
    click.option("--columns", help="FILE's columns in order (x,y,p,u,v), or by role (u=Ux,v=Uy)."),
    click.option("--units", nargs=2, help="Of FILE's positions and velocities, as in: mm m/s."),
    click.option("--spacing", nargs=2, type=float, help="Of the grid, along x and y."),
)


def flow_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _refuse_the_rest(options: dict[str, Any], subject: str) -> None:
    if options:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in options)
        raise click.UsageError(f"{flags} cannot be used with {subject}")


def _spectral(seed: int, options: dict[str, Any]) -> "fs.Flow":
    given = _take(options, "size", "velocity_std", "mean", "spectrum", "spacing")
    _refuse_the_rest(options, "a spectral flow")
    defaults: dict[str, Any] = {"size": (1024, 64), "velocity_std": 0.3}
    return fs.spectral_flow(**defaults | given, seed=seed)


def _measured(file: Path, options: dict[str, Any]) -> "fs.Flow":
    reading, fitting = (
        _take(options, "columns", "units", "spacing"),
        _take(options, "periodic", "smoothing"),
    )
    _refuse_the_rest(options, "a velocity file")
    if "=" in reading.get("columns", ""):
        pairs = (item.partition("=") for item in reading["columns"].split(","))
        reading["columns"] = {
            role.strip(): int(key) if key.isdigit() else key for role, _, key in pairs
        }
    return fs.Flow.from_velocity(fs.read_velocity(file, **reading), **fitting)


def build_flow(file: Path | None, seed: int, options: dict[str, Any]) -> "fs.Flow":
    given = {name: value for name, value in options.items() if value is not None}
    return _spectral(seed, given) if file is None else _measured(file, given)


def describe(flow: "fs.Flow") -> str:
    shown = "velocity_std", "spectrum", "seed", "smoothing", "misfit", "bridged_points"
    details = (
        f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in flow.attrs.items()
        if name in shown
    )
    return f"{repr(flow).strip('<>')}; {', '.join(details)}"
