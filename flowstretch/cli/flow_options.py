"""The options that choose a flow, and the random flow that they can give."""

from collections.abc import Callable
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli.console import GroupedOption
from flowstretch.common.text import short

Command = Callable[..., Any]
_Options = dict[str, list[tuple[str, str, Any]]]

_SIGNED = "mean", "crop", "line", "start", "planes"  # the options that take negative numbers


class _Numbers(click.ParamType):
    """Numbers joined by commas or by x, as in 1024,64 or 2x220x60."""

    name = "N[,N]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = tuple(float(part) for part in str(value).replace("x", ",").split(","))
        except ValueError:
            self.fail(f"{value!r} is not numbers joined by commas, as in 1024,64", param, ctx)
        if param is not None and param.name not in _SIGNED and min(numbers) < 0:
            self.fail(f"{value!r} must not be negative", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers


NUMBERS = _Numbers()
_FLAG = {"is_flag": True}

# Under each heading: the flag, its help, and its type or its other settings.
_GENERATING: _Options = {
    "A random flow, made if there is no FILE": [
        (
            "--size",
            "Its box's sides; three for 3D Darcy flow.  [default: 1024,64; for discs 128,32]",
            NUMBERS,
        ),
        ("--velocity-std", "A Gaussian flow with this standard deviation.  [default: 0.3]", float),
        ("--log-variance", "Darcy flow in log-normal K, with this variance of ln K.", float),
        ("--gamma-shape", "Darcy flow in Gamma-distributed K, with this shape.", float),
        ("--spectrum", "gaussian, matern, power_law or shell.  [default: gaussian]", str),
        (
            "--length-scale",
            "The covariance's ℓ; 8,1 makes layers.  [default: 1]",
            NUMBERS,
        ),
        ("--angle", "Of the layers to the x axis, in radians.  [default: 0]", float),
        ("--solid-fraction", "Stokes flow past discs of radius 1 that fill this share.", float),
        ("--arrangement", "Of those discs: random, square or hexagonal.  [default: random]", str),
    ]
}
_READING: _Options = {
    "For several kinds of input": [
        ("--mean", "The mean velocity U,V[,W], unless FILE has one.  [default: 1,0]", NUMBERS),
        ("--spacing", "The grid's spacing along each axis.", NUMBERS),
        ("--smoothing", "A length to smooth over.  [default: none, but for noisy data]", NUMBERS),
        ("--subdivision", "The volumes along a map's cell.  [default: 3 to 12, by the map]", int),
        ("--columns", "A table's columns in order (x,y,p,u,v), or by role (u=Ux,v=Uy).", str),
        ("--units", "Of lengths, and of velocities or times, as in mm,m/s or mm,s.", str),
        ("--pixel-size", "The side of a pixel, for an image or tracks.  [default: 1]", float),
        ("--format", "The format of FILE.  [default: told from its content]", str),
        ("--crop", "Keep only xmin,xmax,ymin,ymax of FILE.", NUMBERS),
        ("--periodic", "The velocity field or the map is periodic.", _FLAG),
        ("--frame", "Which time, zone or plane of a field or a model, from 0.", int),
        ("--layer", "Which layer of a map or a model, from 0.  [default: all of a map]", int),
    ],
    "A velocity field": [
        ("--axes", "The order of the axes of bare arrays.", click.Choice(["yx", "xy"])),
        ("--flip", "Change the sign of this component.", click.Choice("uv")),
        ("--faces", "The cell faces that u and v are on: lower, upper or upper,lower.", str),
        ("--components", "The two FILEs are u and v.  [default: told by name]", _FLAG),
        ("--period", "The sides of the periodic box, for scattered points.", NUMBERS),
        ("--walls/--no-walls", "Holes are solids, or gaps.  [default: detected]", None),
        ("--drop-outliers", "Leave out stray vectors.", _FLAG),
    ],
    "A conductivity map": [
        ("--darcy", "FILE is a conductivity map. Usually this is detected.", _FLAG),
        ("--shape", "Its ny,nx or nz,ny,nx, for a bare list of values.", NUMBERS),
        ("--variable", "Which variable of FILE holds K.", str),
        ("--log", "Which logarithm of K it holds.", click.Choice(["ln", "log10", "none"])),
        ("--facies", "The K of each facies code, as in 0=1e-6,1=1e-4.", str),
    ],
    "A MODFLOW budget file": [
        ("--porosity", "The porosity, which no MODFLOW output has.  [default: 1]", float),
        ("--grid", "The model's .grb or .dis file.  [default: the one beside FILE]", str),
        ("--row", "Take the vertical section along this row, from 0.", int),
        ("--column", "Take the vertical section along this column, from 0.", int),
        ("--ignore-thickness", "Use the mean of a thickness that varies.", _FLAG),
    ],
    "Tracks of particles": [
        ("--tracks", "FILE holds tracks. Usually this is detected.", _FLAG),
        ("--frame-interval", "The time between two frames.  [default: 1]", float),
    ],
    "A segmented image of pores": [
        ("--pores", "FILE is a segmented image. Usually this is detected.", _FLAG),
        ("--solid", "The gray of the solid, as shown.  [default: the lighter]", float),
        ("--threshold", "The gray between solid and pore.  [default: halfway]", float),
        ("--depth", "The depth of a micromodel. It also applies to a pack of discs.", float),
    ],
}
_OF_RANDOM_FIELDS = "size spacing spectrum mean length_scale angle"
_DESCRIBED = (
    "velocity_std", "spectrum", "log_variance", "marginal", "seed", "smoothing", "subdivision",
    "misfit", "solids", "gaps", "bridged_points", "effective_conductivity",
    "residual", "shear_error", "inactive_share", "porosity", "depth", "permeability",
    "pixel_error", "slip", "resolved_time",
)  # fmt: skip


def _with_options(command: Command, options: _Options) -> Command:
    for heading, rows in reversed(options.items()):
        for flag, text, kind in reversed(rows):
            settings: dict[str, Any] = kind if kind is _FLAG else {"type": kind}
            command = click.option(
                flag, cls=GroupedOption, heading=heading, default=None, help=text, **settings
            )(command)
    return command


def file_options(command: Command) -> Command:
    return _with_options(command, _READING)


def flow_options(command: Command) -> Command:
    return _with_options(command, _GENERATING | _READING)


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def share_out(options: dict[str, Any], subject: str, *groups: str) -> list[dict[str, Any]]:
    """The options for each group of names. One that fits no group is an error."""
    if spare := options.keys() - " ".join(groups).split():
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(spare))
        raise click.UsageError(f"{flags} cannot be used with {subject}")
    return [{name: options[name] for name in group.split() if name in options} for group in groups]


def generated_flow(seed: int, options: dict[str, Any]) -> "fs.Flow":
    from flowstretch.studies.recipes import make_flow

    settings: dict[str, Any] = {"kind": "spectral", "size": (1024, 64), "velocity_std": 0.3}
    if options.keys() & {"darcy", "log_variance", "gamma_shape"}:
        law = "gamma_shape" if "gamma_shape" in options else "log_variance"
        names = f"{_OF_RANDOM_FIELDS} smoothing subdivision units darcy {law}"
        (given,) = share_out(options, "this Darcy flow", names)
        settings |= {"kind": "darcy", law: 1.0, "covariance": given.get("spectrum", "gaussian")}
    elif isinstance(size := options.get("size"), tuple) and len(size) == 3:
        raise click.UsageError(
            "three sides are for Darcy flow; give --log-variance or --gamma-shape"
        )
    elif "solid_fraction" in options:
        names = "size spacing mean solid_fraction arrangement depth units"
        (given,) = share_out(options, "a pack of discs", names)
        settings |= {"kind": "stokes", "size": (128, 32)}
    else:
        (given,) = share_out(options, "a spectral flow", f"{_OF_RANDOM_FIELDS} velocity_std")
    units = given.pop("units").split(",") if "units" in given else None
    return make_flow(settings | given, seed, units)


def describe(flow: "fs.Flow") -> str:
    attrs = flow.attrs
    described = {name: short(attrs[name]) for name in _DESCRIBED if name in attrs}
    details = [f"{name} {text}" for name, text in described.items() if text != "nan"]
    if "mean" in attrs:  # it sets the unit of time
        details.insert(0, f"mean velocity ({', '.join(f'{each:g}' for each in attrs['mean'])})")
    return f"{repr(flow).strip('<>')}\n  {', '.join(details)}"
