"""The options that choose a flow, and the flow that they give."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import flowstretch as fs


class _Numbers(click.ParamType):
    """Numbers joined by commas or by x, as in 1024,64 or 2x220x60."""

    name = "N[,N]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = tuple(float(part) for part in str(value).replace("x", ",").split(","))
        except ValueError:
            self.fail(f"{value!r} is not numbers joined by commas, as in 1024,64", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers


_OPTIONS: dict[str, dict[str, Any]] = {
    "--size": {"type": _Numbers(), "help": "Box of a generated flow.  [default: 1024,64]"},
    "--mean": {
        "type": _Numbers(),
        "help": "Mean velocity, unless FILE has its own.  [default: 1,0]",
    },
    "--spacing": {"type": _Numbers(), "help": "Of the grid, along x and y."},
    "--spectrum": {"help": "gaussian, matern, power_law or shell.  [default: gaussian]"},
    "--velocity-std": {"type": float, "help": "Of a spectral flow.  [default: 0.3]"},
    "--log-variance": {
        "type": float,
        "help": "Darcy flow in log-normal K, with this variance of ln K.",
    },
    "--gamma-shape": {"type": float, "help": "Darcy flow in Gamma-distributed K, with this shape."},
    "--darcy": {"is_flag": True, "help": "FILE is a conductivity map. Usually this is detected."},
    "--periodic": {"is_flag": True, "help": "FILE is periodic."},
    "--smoothing": {
        "type": _Numbers(),
        "help": "Smoothing length.  [default: chosen from the data]",
    },
    "--columns": {
        "help": "Velocity FILE: its columns in order (x,y,p,u,v), or by role (u=Ux,v=Uy)."
    },
    "--units": {"help": "Velocity FILE: units of its positions and velocities, as in mm,m/s."},
    "--shape": {"type": _Numbers(), "help": "Conductivity FILE: ny,nx or nz,ny,nx."},
    "--layer": {"type": int, "help": "Conductivity FILE: which layer, from 0."},
    "--variable": {"help": "Conductivity FILE: which variable."},
}
_DESCRIBED = (
    "velocity_std", "spectrum", "log_variance", "marginal", "seed", "smoothing", "misfit",
    "bridged_points", "effective_conductivity", "residual", "shear_error",
)  # fmt: skip


def flow_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for flag, settings in reversed(_OPTIONS.items()):
        command = click.option(flag, default=None, **settings)(command)
    return command


def _share_out(options: dict[str, Any], subject: str, *groups: str) -> list[dict[str, Any]]:
    """The options for each group of names. One that fits no group is an error."""
    if spare := options.keys() - " ".join(groups).split():
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(spare))
        raise click.UsageError(f"{flags} cannot be used with {subject}")
    return [{name: options[name] for name in group.split() if name in options} for group in groups]


def _spectral(seed: int, options: dict[str, Any]) -> "fs.Flow":
    (given,) = _share_out(options, "a spectral flow", "size velocity_std mean spectrum spacing")
    defaults: dict[str, Any] = {"size": (1024, 64), "velocity_std": 0.3}
    return fs.spectral_flow(**defaults | given, seed=seed)


def _random_darcy(seed: int, options: dict[str, Any]) -> "fs.Flow":
    from scipy import stats

    law = "gamma_shape" if "gamma_shape" in options else "log_variance"
    field, solving, _ = _share_out(
        options, "this Darcy flow", f"size spacing spectrum {law}", "mean smoothing", "darcy"
    )
    if law == "gamma_shape":
        field["marginal"] = stats.gamma(field.pop(law))
    else:
        field.setdefault(law, 1.0)
    size, covariance = field.pop("size", (1024, 64)), field.pop("spectrum", "gaussian")
    return fs.darcy_flow(
        fs.random_conductivity(size, covariance=covariance, seed=seed, **field), **solving
    )


def _mapped_darcy(file: Path, options: dict[str, Any]) -> "fs.Flow":
    reading, solving, _ = _share_out(
        options,
        "a conductivity file",
        "shape spacing layer variable",
        "mean periodic smoothing",
        "darcy",
    )
    return fs.darcy_flow(fs.read_conductivity(file, **reading), **solving)


def _measured(file: Path, options: dict[str, Any]) -> "fs.Flow":
    reading, fitting = _share_out(
        options, "a velocity file", "columns units spacing", "periodic smoothing"
    )
    if "units" in reading:
        reading["units"] = reading["units"].split(",")
    if "=" in reading.get("columns", ""):
        pairs = (item.partition("=") for item in reading["columns"].split(","))
        reading["columns"] = {
            role.strip(): int(key) if key.isdigit() else key for role, _, key in pairs
        }
    return fs.Flow.from_velocity(fs.read_velocity(file, **reading), **fitting)


def build_flow(file: Path | None, seed: int, options: dict[str, Any]) -> "fs.Flow":
    from flowstretch.io.conductivity import holds_one_map

    given = {name: value for name, value in options.items() if value is not None}
    if file is None:
        darcy = given.keys() & {"darcy", "log_variance", "gamma_shape"}
        return (_random_darcy if darcy else _spectral)(seed, given)
    darcy = given.keys() & {"darcy", "shape", "layer", "variable"}
    if darcy or ("columns" not in given and holds_one_map(file)):
        return _mapped_darcy(file, given)
    return _measured(file, given)


def describe(flow: "fs.Flow") -> str:
    def short(value: Any) -> str:
        if isinstance(value, tuple):
            return " by ".join(map(short, value))
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    attrs = flow.attrs
    details = (f"{name} {short(attrs[name])}" for name in _DESCRIBED if name in attrs)
    return f"{repr(flow).strip('<>')}\n  {', '.join(details)}"
