"""`flowstretch validate`."""

from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli.console import full_option, require_writable, run_options, show, unused_paths
from flowstretch.cli.flow_options import build_flow, describe, flow_options
from flowstretch.common.text import printable


@click.command()
@click.argument("file", required=False, type=click.Path(exists=True, path_type=Path))
@run_options("results", "Folder for validation.nc and validation.png.")
@click.option(
    "--lines", default=2000, show_default=True, type=click.IntRange(2), help="Lines to trace."
)
@click.option(
    "--margin",
    default=1.25,
    show_default=True,
    type=click.FloatRange(1, min_open=True),
    help="The factor within which a walk agrees.",
)
@full_option
@flow_options
def validate(
    file: Path | None,
    out: Path,
    overwrite: bool,
    lines: int,
    margin: float,
    full: bool,
    seed: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure how fast a flow stretches fluid, and whether the walks predict it.

    FILE is a velocity field (a PIV or simulation table, NetCDF, Zarr, NumPy, MATLAB, HDF5 or VTK),
    or a conductivity map (NetCDF, .npy, GSLIB, Eclipse, or bare numbers) whose Darcy flow is
    solved. Without it, a random flow is made. The exit status is 0 whatever the verdict.

    \b
    Examples:
      flowstretch validate
      flowstretch validate --velocity-std 0.5 --size 2048,64 --seed 7
      flowstretch validate --gamma-shape 1.5
      flowstretch validate perm.inc --shape 20,100 --spacing 25,2.5
      flowstretch validate field.vec --smoothing 0.4 --out run1
    """
    require_writable(out)
    flow = build_flow(file, seed, options)
    click.echo(printable(describe(flow)), err=as_json)
    report = fs.validate(flow, lines=lines, margin=margin, seed=seed)
    data, figure = unused_paths(out, "validation", (".nc", ".png"), overwrite)
    report.to_netcdf(data)
    report.plot().savefig(figure, dpi=130)
    facts = {"flow": flow.attrs, **report.summary(), "files": [str(data), str(figure)]}
    show(facts, f"{report.describe(full=full)}\nWrote {data} and {figure}", as_json)
