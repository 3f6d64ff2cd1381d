"""`flowstretch inspect`."""

import math
from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli import console, file_input, flow_options
from flowstretch.cli.console import GroupedCommand


def _axis_row(facts: dict[str, Any]) -> str:
    row = f"{facts['from']:.8g} to {facts['to']:.8g} {facts['units']}".rstrip()
    if "points" not in facts:
        return row
    spacing = facts["spacing"] if isinstance(facts["spacing"], list) else [facts["spacing"]]
    return f"{row}, {facts['points']:,} points, spacing {' to '.join(f'{s:.5g}' for s in spacing)}"


def _rows(facts: dict[str, Any]) -> dict[str, str]:
    rows = {"source": facts["source"], "taken for": facts["taken_for"]}
    rows |= {
        name: console.with_flags(facts.get(name, "")) for name in ("format", "columns", "notes")
    }
    rows["grid"] = facts.get("layout", "")
    rows |= {name: _axis_row(facts[name]) for name in "xyz" if name in facts}
    rows["valid"] = (
        f"{facts['valid']:,} of {facts['points']:,} ({facts['valid'] / facts['points']:.1%})"
    )
    if "log_variance" in facts:
        if math.isnan(facts["log_variance"]):
            return rows | {"geometric mean": "none, since these values are no conductivities"}
        rows["geometric mean"] = f"{facts['geometric_mean']:.6g} {facts['units']}".rstrip()
        return rows | {"variance of ln K": f"{facts['log_variance']:.4g}"}
    rows |= {f"mean {name}": "{mean:.6g} {units}".format(**facts[name]).rstrip() for name in "uv"}
    if "fit" not in facts:
        return rows | {"fit": f"none, because {console.with_flags(facts['obstacle'])}"}
    fit = facts["fit"]
    units = [fit.get(f"{name}_units") for name in ("length", "time")]
    return rows | {
        "units": f"lengths in {units[0]}, times in {units[1]}"
        if all(units)
        else "not all are given, so positions and velocities are taken to be consistent",
        "divergence": f"{fit['divergence']:.3g} of the velocity gradient (rms)",
        "misfit": "{misfit:.3g} of the speed (rms); {slow_misfit:.3g} in the slowest 5 %".format(
            **fit
        ),
        "smoothing": f"{fit['smoothing']:.3g} {units[0] or ''}".rstrip(),
        "holes": "{solids:,} solid(s), {gaps:,} gap(s), {bridged_points:,} point(s) bridged, "
        "{dropped_outliers:,} outlier(s) dropped".format(**fit),
    }


def _inspect_pores(reading: file_input.Reading, figure: Path | None, as_json: bool) -> None:
    pores = reading.data
    facts = {
        **pores.attrs,
        "taken_for": reading.subject,
        "size": pores.size,
        "porosity": pores.porosity,
    }
    text = reading.describe()
    if figure is not None:
        from flowstretch.plot.style import new_figure

        fs.plot_pores(pores, ax=(drawn := new_figure(8, 8)).subplots())
        drawn.savefig(figure, dpi=130, bbox_inches="tight")
        facts["figure"], text = str(figure), f"{text}\nWrote {figure}"
    console.show(facts, text, as_json)


def _inspect_tracks(reading: file_input.Reading, figure: Path | None, as_json: bool) -> None:
    from flowstretch.tracks.paths import Paths, position_noise

    paths = Paths.of(reading.data)
    facts = {
        **reading.data.attrs,
        "taken_for": reading.subject,
        "tracks": len(paths.counts),
        "direction": paths.direction(),
        "position_noise": position_noise(paths),
    }
    direction = ", ".join(f"{each:.3g}" for each in facts["direction"])
    text = f"{reading.describe()}\n  mean flow along ({direction})"
    text += f", noise in the positions {facts['position_noise']:.2g}"
    if figure is not None:
        from flowstretch.plot.lines import plot_tracks

        plot_tracks(reading.data).savefig(figure, dpi=130)
        facts["figure"], text = str(figure), f"{text}\nWrote {figure}"
    console.show(facts, text, as_json)


@click.command(cls=GroupedCommand)
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FILE [FILE_OF_V]",
    type=click.Path(exists=True, path_type=Path),
)
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw it to this file."
)
@console.overwrite_option
@console.json_option
@flow_options.file_options
def inspect(
    files: tuple[Path, ...], plot: Path | None, overwrite: bool, as_json: bool, **options: Any
) -> None:
    """Say how a field, model, map, image or file of tracks is read, and how well it fits.

    It takes the same options for FILE as `validate`. A map or an image is read, and not solved.

    \b
    Examples:
      flowstretch inspect field.vec --plot field.png
      flowstretch inspect field.txt --columns x,y,p,u,v --units mm,m/s
      flowstretch inspect ux.txt uy.txt --spacing 0.25
      flowstretch inspect lattice.npy --spacing 1 --axes xy --json
    """
    from flowstretch.report import inspection

    if plot is not None:
        console.require_writable(plot.parent)
    given, flow = flow_options.given_options(options), None
    if len(files) > 2:
        raise click.UsageError("inspect takes one file, or those of u and of v")
    paths, *others = file_input.field_files(files, given)
    reading = file_input.read_field(files if others else paths, given)
    if plot is not None:
        (plot,) = console.unused_paths(plot.parent, plot.stem, [plot.suffix or ".png"], overwrite)
    if reading.kind == "pores":
        return _inspect_pores(reading, plot, as_json)
    if reading.kind == "tracks":
        return _inspect_tracks(reading, plot, as_json)
    data, is_map = reading.data, reading.kind == "conductivity"
    facts = (inspection.conductivity_facts if is_map else inspection.velocity_facts)(data)
    facts["taken_for"] = reading.subject
    if not is_map:
        try:
            flow = reading.make_flow()
            facts["fit"] = flow.attrs
        except ValueError as error:
            facts["obstacle"] = str(error)
    if plot is not None:
        from flowstretch.plot.flows import plot_inspection
        from flowstretch.report.scene import draw_scene

        maps = inspection.log_map(data) if is_map else inspection.against_the_fit(data, flow)
        scene = None if flow is None else draw_scene(flow, whole=True)
        plot_inspection(maps, scene).savefig(plot, dpi=130, bbox_inches="tight")
        facts["figure"] = str(plot)
    rows = _rows(facts) | {"figure": facts.get("figure", "")}
    console.show(facts, "\n".join(f"{name:<18}{row}" for name, row in rows.items() if row), as_json)
