"""`flowstretch mix`."""

from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli.console import (
    GroupedCommand,
    naming,
    require_writable,
    run_options,
    show,
    unused_paths,
)
from flowstretch.cli.flow_options import (
    NUMBERS,
    describe,
    flow_options,
    given_options,
)
from flowstretch.cli.solute_options import checked_dispersivity, dispersivity_option, one_flow
from flowstretch.common.dimensions import require_two_dimensions
from flowstretch.common.text import printable

_POSITIVE = click.FloatRange(0, min_open=True)
_DEFAULT_PECLET = 1e4
_WIDTH = 0.05  # of the flow's length scale
_TIMES = 21  # by default
_FIRST_TIME = 0.01  # as a share of the last
_FRAMES = 40


def _diffusivities(flow: "fs.Flow", peclet: Any, diffusivity: Any) -> dict[str, float]:
    """By the label that each has in a figure."""
    import numpy as np

    if peclet is not None and diffusivity is not None:
        raise click.UsageError("give either --peclet or --diffusivity, and not both")
    given = next(each for each in (peclet, diffusivity, _DEFAULT_PECLET) if each is not None)
    if not all(0 < each < np.inf for each in np.atleast_1d(given)):
        raise click.UsageError("--peclet and --diffusivity must be positive and finite")
    if diffusivity is not None:
        return {f"D = {each:g}": float(each) for each in np.atleast_1d(given)}
    return {f"Pe = {each:g}": flow.scales.eddy_flux / each for each in np.atleast_1d(given)}


@click.command(cls=GroupedCommand)
@click.argument("files", nargs=-1, metavar="[FILE]", type=click.Path(exists=True, path_type=Path))
@run_options("results", "Folder for mixing.png, mixing.csv, and each strip as NetCDF.")
@click.option("--peclet", type=NUMBERS, help="Péclet numbers, as in 1e3,1e5.  [default: 1e4]")
@click.option("--diffusivity", type=NUMBERS, help="In place of --peclet, in the flow's units.")
@dispersivity_option
@click.option(
    "--tolerance",
    default=0.03,
    show_default=True,
    type=_POSITIVE,
    help="The relative error allowed. A larger one is faster.",
)
@click.option(
    "--width",
    type=_POSITIVE,
    help="The strip's half-width, at which c is 1/e of its peak.  [default: 0.05 length scales]",
)
@click.option(
    "--line",
    type=NUMBERS,
    metavar="X,Y,X,Y",
    help="The strip's vertices.  [default: a line across the flow]",
)
@click.option(
    "--time", type=_POSITIVE, help="The last time.  [default: up to 25 length scales of travel]"
)
@click.option("--animate", is_flag=True, help="Also write a GIF for each Péclet number.")
@flow_options
def mix(
    files: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    seed: int,
    as_json: bool,
    peclet: Any,
    diffusivity: Any,
    dispersivity: Any,
    tolerance: float,
    width: float | None,
    line: Any,
    time: float | None,
    animate: bool,
    **options: Any,
) -> None:
    """Carry a strip of solute with a flow, and write its mixing curves and pictures of it.

    FILE and the options for flows are those of `validate`. The Péclet number is the rms speed times
    the flow's length scale, over the diffusivity. All three are printed.

    \b
    Examples:
      flowstretch mix --peclet 1e3,1e5
      flowstretch mix --log-variance 1 --size 128,32 --peclet 1e4 --animate
      flowstretch mix field.vec --diffusivity 5e-4 --width 0.2 --line 2,1,2,9 --time 30
    """
    import numpy as np
    import xarray as xr

    from flowstretch.common.metadata import FORMAT_VERSION
    from flowstretch.mixing.strip.defaults import default_duration, default_line
    from flowstretch.mixing.strip.strip import plot_strips

    require_writable(out)
    if line is not None and (np.size(line) < 4 or np.size(line) % 2):
        raise click.UsageError("--line takes x and y of two or more points, as in 2,1,2,9")
    lengths = checked_dispersivity(dispersivity)
    flow = one_flow(files, seed, given_options(options), as_json)
    require_two_dimensions(flow, "mixing", "; choose a `layer` of a map")
    diffusivities, scales = _diffusivities(flow, peclet, diffusivity), flow.scales
    numbers = ", ".join(f"{scales.eddy_flux / each:.3g}" for each in diffusivities.values())
    scale_text = f"length scale {scales.length:.4g}, rms speed {scales.speed:.4g}, Pe {numbers}"
    click.echo(printable(f"{describe(flow)}\n  {scale_text}"), err=as_json)

    points = default_line(flow) if line is None else np.reshape(line, (-1, 2))
    times = np.geomspace(_FIRST_TIME, 1, _TIMES)
    if animate:  # even steps, with the earlier times that the curves need
        times = np.append(times[times < 0.9 / _FRAMES], np.arange(1, _FRAMES + 1) / _FRAMES)
    times = np.append(0, times * (time or default_duration(flow, points)))
    strips = {}
    for label, value in diffusivities.items():
        with naming(label):
            strips[label] = fs.diffusive_strip(
                flow,
                points,
                times,
                width=width or _WIDTH * scales.length,
                diffusivity=value,
                dispersivity=lengths,
                tolerance=tolerance,
                seed=seed,
            )

    tags = [f"-{label.replace(' = ', '')}" for label in strips]
    suffixes = [
        ".png",
        ".csv",
        *(tag + kind for kind in (".nc", ".gif")[: 1 + animate] for tag in tags),
    ]
    figure, table, *others = paths = unused_paths(out, "mixing", suffixes, overwrite)
    for strip, path in zip(strips.values(), others, strict=False):
        strip.to_netcdf(path)
    curves = xr.concat(
        [each.curves.drop_dims("concentration") for each in strips.values()], "diffusivity"
    )
    rows = curves.assign(diffusivity=list(diffusivities.values())).to_dataframe(
        ["diffusivity", "time"]
    )
    rows.assign(format_version=FORMAT_VERSION).to_csv(table, float_format="%.8g")
    plot_strips(strips, flow).savefig(figure, dpi=130)
    for strip, path in zip(strips.values(), others[len(strips) :], strict=False):
        strip.animate(path, times=np.append(0, times[-_FRAMES:]), flow=flow)

    facts = {
        "flow": flow.attrs,
        "length_scale": scales.length,
        "rms_speed": scales.speed,
        "line": points,
        "strips": {label: each.summary() for label, each in strips.items()},
        "files": list(map(str, paths)),
    }
    tables = "".join(f"\n{label}\n{strip!r}\n" for label, strip in strips.items())
    show(facts, f"{tables}\nWrote {', '.join(map(str, paths))}", as_json)
