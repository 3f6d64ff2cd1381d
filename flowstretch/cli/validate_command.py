"""`flowstretch validate`."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli.console import (
    GroupedCommand,
    closing_line,
    full_option,
    naming,
    require_writable,
    run_options,
    show,
    unused_paths,
)
from flowstretch.cli.file_input import field_files, lone_tracks, read_field, refuse_with_tracks
from flowstretch.cli.flow_options import (
    NUMBERS,
    describe,
    flow_options,
    generated_flow,
    given_options,
)
from flowstretch.common.progress import without_bars
from flowstretch.common.text import printable

_TIMES_PER_DECADE = 10


def _times(context: click.Context, option: click.Parameter, ends: Any) -> list[float] | None:
    if ends is None:
        return None
    if not (isinstance(ends, tuple) and len(ends) == 2 and 0 < ends[0] < ends[1] < math.inf):
        raise click.BadParameter("give a first time above 0 and a later last one, as in 1,5000")
    first, last = ends
    steps = max(1, round(_TIMES_PER_DECADE * (math.log10(last) - math.log10(first))))
    return [first ** (1 - step / steps) * last ** (step / steps) for step in range(steps + 1)]


def _show_tracks(
    statistics: "fs.Statistics", out: Path, overwrite: bool, full: bool, as_json: bool
) -> None:
    from flowstretch.parameters.statistics import parameter_table
    from flowstretch.plot.measured import plot_speeds

    data, figure = unused_paths(out, "statistics", (".nc", ".png"), overwrite)
    statistics.to_netcdf(data)
    plot_speeds(statistics.dataset).savefig(figure, dpi=130)
    facts = {"statistics": statistics.summary(), "not_measurable": statistics.not_measurable}
    text = repr(statistics) if full else parameter_table(statistics.dataset, full=False).text()
    text += f"\nWithout the shear there is no verdict.\n{closing_line([data, figure], full)}"
    show(facts | {"files": [str(data), str(figure)]}, text, as_json)


@click.command(cls=GroupedCommand)
@click.argument(
    "files", nargs=-1, metavar="[FILE]...", type=click.Path(exists=True, path_type=Path)
)
@run_options("results", "Folder for validation.nc and validation.png.")
@click.option(
    "--lines",
    type=click.IntRange(2),
    help="Lines to trace.  [default: 2000, or 800 if each serves many starts]",
)
@click.option(
    "--times",
    type=NUMBERS,
    callback=_times,
    metavar="FIRST,LAST",
    help="When to compare, at ten times a decade.  [default: while lines last]",
)
@click.option(
    "--margin",
    default=1.25,
    show_default=True,
    type=click.FloatRange(1, min_open=True),
    help="The factor within which a walk agrees.",
)
@click.option(
    "--strip-angle",
    type=float,
    help="Of the strips to the flow, in radians; 1.571 is across it.  [default: all angles]",
)
@click.option(
    "--slow-speeds",
    type=NUMBERS,
    metavar="LOW,HIGH",
    help="The speeds at which β and α̂ are fitted.  [default: where their laws hold]",
)
@full_option
@flow_options
def validate(
    files: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    lines: int | None,
    times: list[float] | None,
    margin: float,
    strip_angle: float | None,
    slow_speeds: Any,
    full: bool,
    seed: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure how fast a flow stretches fluid, and whether the walks predict it.

    FILE is a velocity field (a PIV or simulation table, a spreadsheet, NetCDF, Zarr, NumPy, MATLAB,
    HDF5 or VTK), a MODFLOW budget file, a conductivity map (any of those, a raster, GSLIB, Eclipse
    or bare numbers) whose Darcy flow is solved, or a segmented image (TIFF or PNG) whose Stokes
    flow is. Several files are taken as one ensemble, and the options apply to each; but two maps
    that are named like u and v are one field. Without any, a random flow is made. A file of tracks
    gives the parameters of the speed, and no verdict. The exit status is 0 whatever the verdict.

    \b
    Examples:
      flowstretch validate
      flowstretch validate --velocity-std 0.5 --size 2048,64 --seed 7
      flowstretch validate --gamma-shape 1.5
      flowstretch validate --log-variance 2 --length-scale 5,1
      flowstretch validate --log-variance 1 --size 256,24,24
      flowstretch validate --solid-fraction 0.3
      flowstretch validate micromodel.png --solid 0 --pixel-size 2.5 --depth 20
      flowstretch validate perm.inc --shape 20,100 --spacing 25,2.5
      flowstretch validate facies.asc --facies 0=1e-6,1=1e-4
      flowstretch validate model.cbc --porosity 0.25
      flowstretch validate field.vec --smoothing 0.4 --out run1
      flowstretch validate tracks.csv --frame-interval 0.02 --pixel-size 0.01 --units mm,s
      flowstretch validate sample1.vec sample2.vec sample3.vec
    """
    require_writable(out)
    records = []

    def announced(flow: "fs.Flow") -> "fs.Flow":
        click.echo(printable(describe(flow)), err=as_json)
        records.append(flow.attrs)
        return flow

    def flow_of(paths: tuple[Path, ...]) -> "fs.Flow":
        with naming(paths[0]) if is_ensemble else nullcontext():
            reading = read_field(paths, given)
            click.echo(printable(reading.describe()), err=as_json)
            return announced(reading.make_flow())

    fields = field_files(files, given := given_options(options))
    if reading := lone_tracks(fields, given):
        refuse_with_tracks("lines", "times", "margin", "strip_angle")
        click.echo(printable(reading.describe()), err=as_json)
        statistics = fs.estimate(reading.data, slow_speeds=slow_speeds)
        return _show_tracks(statistics, out, overwrite, full, as_json)
    flows: fs.Flow | Iterator[fs.Flow]
    if is_ensemble := len(fields) > 1:
        flows = map(flow_of, fields)
    else:
        flows = flow_of(fields[0]) if fields else announced(generated_flow(seed, given))
    with without_bars() if is_ensemble else nullcontext():  # each file's line shows the progress
        report = fs.validate(
            flows,
            lines=lines,
            times=times,
            margin=margin,
            angle=strip_angle,
            slow_speeds=slow_speeds,
            seed=seed,
        )
    data, figure = unused_paths(out, "validation", (".nc", ".png"), overwrite)
    report.to_netcdf(data)
    report.plot().savefig(figure, dpi=130, pil_kwargs={"compress_level": 3})  # twice as quick
    subject = {"flows": records} if is_ensemble else {"flow": records[0]}
    facts = {**subject, **report.summary(), "files": [str(data), str(figure)]}
    show(facts, f"{report.describe(full=full)}\n{closing_line([data, figure], full)}", as_json)
