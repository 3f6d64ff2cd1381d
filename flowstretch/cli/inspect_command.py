"""`flowstretch inspect`."""

from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli import console, flow_options


def _axis_row(facts: dict[str, Any]) -> str:
    row = f"{facts['from']:g} to {facts['to']:g} {facts['units']}".rstrip()
    if "points" not in facts:
        return row
    spacing = facts["spacing"] if isinstance(facts["spacing"], list) else [facts["spacing"]]
    return f"{row}, {facts['points']:,} points, spacing {' to '.join(f'{s:.5g}' for s in spacing)}"


def _rows(facts: dict[str, Any]) -> dict[str, str]:
    rows = {name: facts.get(name, "") for name in ("source", "format", "columns", "notes")}
    rows |= {"grid": facts.get("layout", ""), **{name: _axis_row(facts[name]) for name in "xy"}}
    rows["valid"] = (
        f"{facts['valid']:,} of {facts['points']:,} ({facts['valid'] / facts['points']:.1%})"
    )
    if "log_variance" in facts:
        rows["geometric mean"] = f"{facts['geometric_mean']:.6g}"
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


@click.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw it to this file."
)
@console.overwrite_option
@console.json_option
@flow_options.file_options
def inspect(file: Path, plot: Path | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Say how a velocity field or a conductivity map is read, and how well a flow fits it.

    It takes the same options for FILE as `validate`. A conductivity map is read, and not solved.

    \b
    Examples:
      flowstretch inspect field.vec --plot field.png
      flowstretch inspect field.txt --columns x,y,p,u,v --units mm,m/s
      flowstretch inspect lattice.npy --spacing 1 --axes xy --json
    """
    from flowstretch.validation import inspection

    if plot is not None:
        console.require_writable(plot.parent)
    given, flow = flow_options.given_options(options), None
    if is_map := flow_options.is_conductivity(file, given):
        field, _ = flow_options.read_map(file, given)
        facts = inspection.conductivity_facts(field)
    else:
        data, fitting = flow_options.read_field(file, given)
        facts = inspection.velocity_facts(data)
        try:
            flow = fs.Flow.from_velocity(data, **fitting)
            facts["fit"] = flow.attrs
        except ValueError as error:
            facts["obstacle"] = str(error)
    if plot is not None:
        from flowstretch.plot.field_check import plot_inspection
        from flowstretch.validation.scene import draw_scene

        maps = inspection.log_map(field) if is_map else inspection.against_the_fit(data, flow)
        (plot,) = console.unused_paths(plot.parent, plot.stem, [plot.suffix or ".png"], overwrite)
        scene = None if flow is None else draw_scene(flow)
        plot_inspection(maps, scene).savefig(plot, dpi=130, bbox_inches="tight")
        facts["figure"] = str(plot)
    rows = _rows(facts) | {"figure": facts.get("figure", "")}
    console.show(facts, "\n".join(f"{name:<18}{row}" for name, row in rows.items() if row), as_json)
