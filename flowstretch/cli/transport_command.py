"""`flowstretch transport`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import flowstretch as fs
from flowstretch.cli.console import (
    GroupedCommand,
    require_writable,
    run_options,
    show,
    unused_paths,
)
from flowstretch.cli.file_input import field_files, lone_tracks, refuse_with_tracks
from flowstretch.cli.flow_options import NUMBERS, describe, flow_options, given_options
from flowstretch.cli.solute_options import checked_dispersivity, dispersivity_option, one_flow
from flowstretch.common.text import printable

if TYPE_CHECKING:
    import xarray as xr

_TIMES = 21
_FIRST_TIME = 0.01  # as a share of the last


def _finish(
    moved: "xr.Dataset",
    arrivals: "xr.Dataset",
    spreading: "xr.Dataset",
    facts: dict[str, Any],
    out: Path,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Write and print the results, for particles or for tracks."""
    from flowstretch.common.metadata import FORMAT_VERSION, unit_attrs
    from flowstretch.io.netcdf import write_netcdf
    from flowstretch.plot.transport import plot_summary
    from flowstretch.report.transport import transport_summary, transport_tables

    suffixes = ".nc", "-breakthrough.csv", "-dispersion.csv", ".png"
    saved, *tables, figure = paths = unused_paths(out, "transport", suffixes, overwrite)
    write_netcdf(moved, saved)
    for path, curves in zip(tables, (arrivals.drop_dims("quantile"), spreading), strict=True):
        curves.to_dataframe().assign(
            **unit_attrs(curves.attrs), format_version=FORMAT_VERSION
        ).to_csv(path, float_format="%.8g")
    plot_summary(arrivals, spreading).savefig(figure, dpi=130)
    facts = facts | transport_summary(moved, arrivals, spreading) | {"files": list(map(str, paths))}
    text = "\n".join(table.text() for table in transport_tables(moved, arrivals, spreading))
    show(facts, f"{text}\nWrote {', '.join(map(str, paths))}", as_json)


@click.command(cls=GroupedCommand)
@click.argument("files", nargs=-1, metavar="[FILE]", type=click.Path(exists=True, path_type=Path))
@run_options("results", "Folder for transport.png, the particles as NetCDF, and two tables.")
@click.option(
    "--particles", default=10_000, show_default=True, type=click.IntRange(2), help="How many."
)
@click.option("--diffusivity", type=click.FloatRange(0), help="In the flow's units.  [default: 0]")
@click.option(
    "--peclet", type=click.FloatRange(0, min_open=True), help="In place of --diffusivity."
)
@dispersivity_option
@click.option(
    "--start",
    type=NUMBERS,
    metavar="X0,X1,Y0,Y1[,Z0,Z1]",
    help="A rectangle or an inlet to start in.  [default: a line across the flow, upstream]",
)
@click.option(
    "--weighting",
    type=click.Choice(["flux", "uniform"]),
    default="flux",
    show_default=True,
    help="How the particles are spread over it.",
)
@click.option(
    "--planes",
    type=NUMBERS,
    help="Positions along the mean flow.  [default: three, up to the outlet or 50 length scales]",
)
@click.option(
    "--time",
    type=click.FloatRange(0, min_open=True),
    help="The last time for the spreading.  [default: as the plume reaches the last plane]",
)
@flow_options
def transport(
    files: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    seed: int,
    as_json: bool,
    particles: int,
    diffusivity: float | None,
    peclet: float | None,
    dispersivity: Any,
    start: Any,
    weighting: str,
    planes: Any,
    time: float | None,
    **options: Any,
) -> None:
    """Carry particles with a flow, and write their breakthrough curves and their dispersion.

    FILE and the options for flows are those of `validate`. The Péclet number is the rms speed times
    the flow's length scale, over the diffusivity. A file of tracks gives the curves of those
    tracks, and takes only --planes and --time.

    \b
    Examples:
      flowstretch transport --log-variance 1 --size 128,32
      flowstretch transport --solid-fraction 0.3 --peclet 100
      flowstretch transport model.cbc --porosity 0.25 --dispersivity 1,0.1 --planes 100,400
    """
    import numpy as np

    from flowstretch.particles import defaults

    require_writable(out)
    given = given_options(options)
    if reading := lone_tracks(field_files(files, given), given):
        refuse_with_tracks(
            "particles", "diffusivity", "peclet", "dispersivity", "start", "weighting"
        )
        click.echo(printable(reading.describe()), err=as_json)
        arrivals = fs.breakthrough(tracks := reading.data, planes=planes)
        spreading = fs.dispersion(
            tracks, times=time and np.geomspace(_FIRST_TIME, 1, _TIMES) * time
        )
        return _finish(
            tracks, arrivals, spreading, {"tracks": tracks.attrs}, out, overwrite, as_json
        )
    if peclet is not None and diffusivity is not None:
        raise click.UsageError("give either --peclet or --diffusivity, and not both")
    if start is not None and np.size(start) not in (4, 6):
        raise click.UsageError(
            "--start takes the least and the greatest x, and then y and any z, as in 0,0,2,9"
        )
    lengths = checked_dispersivity(dispersivity)
    flow = one_flow(files, seed, given, as_json)
    scales = flow.box if isinstance(flow, fs.Flow3D) else flow.scales
    diffusivity = scales.eddy_flux / peclet if peclet else diffusivity or 0.0
    of_flow = f"length scale {scales.length:.4g}, rms speed {scales.speed:.4g}"
    of_flow += f", Pe {scales.eddy_flux / diffusivity:.3g}" if diffusivity else ""
    click.echo(printable(f"{describe(flow)}\n  {of_flow}"), err=as_json)

    if start is None:
        starts = defaults.upstream_starts(flow, particles, weighting == "flux", seed)
    else:
        starts = fs.inject(flow, particles, weighting=weighting, bounds=start, seed=seed)
    solute: dict[str, Any] = {"diffusivity": diffusivity, "dispersivity": lengths, "seed": seed}
    planes = defaults.planes_ahead(flow, starts) if planes is None else np.atleast_1d(planes)
    times = np.geomspace(_FIRST_TIME, 1, _TIMES) * (
        time or defaults.duration(flow, starts, planes.max(), solute)
    )
    moved = fs.transport(flow, starts, times=times, planes=planes, **solute)

    facts = {
        "flow": flow.attrs,
        "length_scale": scales.length,
        "rms_speed": scales.speed,
        "direction": moved.attrs["direction"].tolist() if "z" in moved else math.degrees(flow.axis),
        **solute,
    }
    _finish(moved, fs.breakthrough(moved), fs.dispersion(moved), facts, out, overwrite, as_json)
