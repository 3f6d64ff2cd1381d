"""The options that choose a flow, and the random flow that they can give."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click

import flowstretch as fs
from flowstretch.common.text import short


class _Numbers(click.ParamType):
    """Numbers joined by commas or by x, as in 1024,64 or 2x220x60."""

    name = "N[,N]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = tuple(float(part) for part in str(value).replace("x", ",").split(","))
        except ValueError:
            self.fail(f"{value!r} is not numbers joined by commas, as in 1024,64", param, ctx)
        if param is not None and param.name not in ("mean", "crop", "line") and min(numbers) < 0:
            self.fail(f"{value!r} must not be negative", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers


def _option(flag: str, help: str, **settings: Any) -> Callable[..., Any]:
    return click.option(flag, default=None, help=help, **settings)


NUMBERS = _Numbers()
_GENERATING = (
    _option(
        "--size", "Box of a generated flow.  [default: 1024,64; for discs 128,32]", type=NUMBERS
    ),
    _option("--spectrum", "gaussian, matern, power_law or shell.  [default: gaussian]"),
    _option("--velocity-std", "Of a spectral flow.  [default: 0.3]", type=float),
    _option("--log-variance", "Darcy flow in log-normal K with this variance of ln K.", type=float),
    _option("--gamma-shape", "Darcy flow in Gamma-distributed K with this shape.", type=float),
    _option(
        "--solid-fraction", "Stokes flow past discs of radius 1 that fill this share.", type=float
    ),
    _option("--arrangement", "Of those discs: random, square or hexagonal.  [default: random]"),
)
_READING = (
    _option("--mean", "Mean velocity, unless FILE has its own.  [default: 1,0]", type=NUMBERS),
    _option("--spacing", "Of the grid, along x and y.", type=NUMBERS),
    _option("--format", "Of FILE.  [default: told from its content]"),
    _option("--darcy", "FILE is a conductivity map. Usually this is detected.", is_flag=True),
    _option("--crop", "Keep xmin,xmax,ymin,ymax of FILE.", type=NUMBERS),
    _option("--periodic", "FILE is periodic.", is_flag=True),
    _option("--smoothing", "Smoothing length.  [default: chosen from the data]", type=NUMBERS),
    _option("--columns", "Velocity FILE: columns in order (x,y,p,u,v), or by role (u=Ux,v=Uy)."),
    _option("--units", "Velocity FILE: units of its positions and velocities, as in mm,m/s."),
    _option("--frame", "Velocity or MODFLOW FILE: which time, zone or plane, from 0.", type=int),
    _option(
        "--axes", "Velocity FILE: order of bare arrays' axes.", type=click.Choice(["yx", "xy"])
    ),
    _option("--flip", "Velocity FILE: change this component's sign.", type=click.Choice("uv")),
    _option(
        "--faces",
        "Velocity FILE: the faces of its cells that u and v are on: lower, upper or upper,lower.",
    ),
    _option("--components", "The two FILEs are u and v.  [default: told by name]", is_flag=True),
    _option("--period", "Velocity FILE: its period, for scattered points.", type=NUMBERS),
    _option("--walls/--no-walls", "Velocity FILE: holes are solids, or gaps.  [default: detected]"),
    _option("--drop-outliers", "Velocity FILE: leave out stray vectors.", is_flag=True),
    _option("--shape", "Conductivity FILE: ny,nx or nz,ny,nx.", type=NUMBERS),
    _option("--layer", "Conductivity or MODFLOW FILE: which layer, from 0.", type=int),
    _option("--variable", "Conductivity FILE: which variable."),
    _option(
        "--log",
        "Conductivity FILE: the logarithm of K that it holds.",
        type=click.Choice(["ln", "log10", "none"]),
    ),
    _option("--facies", "Conductivity FILE: the K of each code, as in 0=1e-6,1=1e-4."),
    _option("--pores", "FILE is a segmented image. Usually this is detected.", is_flag=True),
    _option("--solid", "Image FILE: the value that is solid.  [default: the higher]", type=float),
    _option("--pixel-size", "Image FILE: the side of a pixel.  [default: 1]", type=float),
    _option("--depth", "Image FILE or discs: the depth of a micromodel.", type=float),
    _option("--porosity", "MODFLOW FILE: the porosity.  [default: 1]", type=float),
    _option("--grid", "MODFLOW FILE: its .grb or .dis file.  [default: the one beside it]"),
    _option("--row", "MODFLOW FILE: the vertical section along this row, from 0.", type=int),
    _option("--column", "MODFLOW FILE: the vertical section along this column.", type=int),
    _option("--ignore-thickness", "MODFLOW FILE: use the mean thickness.", is_flag=True),
)
_DESCRIBED = (
    "velocity_std", "spectrum", "log_variance", "marginal", "seed", "smoothing", "smoothed",
    "misfit", "solids", "gaps", "bridged_points", "effective_conductivity", "residual",
    "shear_error", "jump_error", "inactive_share", "porosity", "depth", "permeability",
    "pixel_error", "slip",
)  # fmt: skip


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    return reduce(lambda result, option: option(result), reversed(_READING), command)


def flow_options(command: Callable[..., Any]) -> Callable[..., Any]:
    return reduce(
        lambda result, option: option(result), reversed(_GENERATING), file_options(command)
    )


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def share_out(options: dict[str, Any], subject: str, *groups: str) -> list[dict[str, Any]]:
    """The options for each group of names. One that fits no group is an error."""
    if spare := options.keys() - " ".join(groups).split():
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(spare))
        raise click.UsageError(f"{flags} cannot be used with {subject}")
    return [{name: options[name] for name in group.split() if name in options} for group in groups]


def generated_flow(seed: int, options: dict[str, Any]) -> "fs.Flow":
    from flowstretch.flows.recipes import make_flow

    settings: dict[str, Any] = {"kind": "spectral", "size": (1024, 64), "velocity_std": 0.3}
    if options.keys() & {"darcy", "log_variance", "gamma_shape"}:
        law = "gamma_shape" if "gamma_shape" in options else "log_variance"
        names = f"size spacing spectrum mean smoothing darcy {law}"
        (given,) = share_out(options, "this Darcy flow", names)
        settings |= {"kind": "darcy", law: 1.0, "covariance": given.get("spectrum", "gaussian")}
    elif "solid_fraction" in options:
        names = "size spacing mean solid_fraction arrangement depth"
        (given,) = share_out(options, "a pack of discs", names)
        settings |= {"kind": "stokes", "size": (128, 32)}
    else:
        (given,) = share_out(options, "a spectral flow", "size velocity_std mean spectrum spacing")
    return make_flow(settings | given, seed)


def describe(flow: "fs.Flow") -> str:
    attrs = flow.attrs
    details = (f"{name} {short(attrs[name])}" for name in _DESCRIBED if name in attrs)
    return f"{repr(flow).strip('<>')}\n  {', '.join(details)}"
