"""`flowstretch study`."""

from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli import console

_INCOMPLETE = 3


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The study's folder.",
)
@click.option("--workers", type=click.IntRange(1), help="Local processes.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@console.full_option
@console.json_option
def study(
    file: Path, out: Path, workers: int | None, scheduler: str | None, full: bool, as_json: bool
) -> None:
    """Validate many realizations over a sweep of parameters, as FILE (TOML) defines them.

    Run it again to resume, or after asking for more realizations or sweep values. The exit status
    is 3 if a realization failed or could not be saved.

    \b
    Examples:
      flowstretch study sweep.toml --out sweep
      flowstretch study sweep.toml --out sweep --scheduler tcp://127.0.0.1:8786

    \b
    A study file:
      seed = 1
      realizations = 8
      [flow]
      kind = "spectral"
      size = [256, 32]
      [sweep]
      velocity_std = [0.2, 0.5]
    """
    if workers is not None and scheduler is not None:
        raise click.UsageError("give either --workers or --scheduler, and not both")
    from flowstretch.studies.study_table import describe_study, save_overview

    results = fs.run_study(file, out, workers=workers, scheduler=scheduler)
    rows: list[Any] = fs.study_table(results).to_dict("records")
    counts = {
        str(status): int((results["status"] == status).sum())
        for status in ("ok", "failed", "damaged", "pending")
    }
    files = [str(path) for path in save_overview(results, out)]
    text = f"{describe_study(results, full=full)}\n{console.closing_line(files, full)}"
    console.show({"realizations": counts, "table": rows, "files": files}, text, as_json)
    if counts["ok"] < results["status"].size:
        raise SystemExit(_INCOMPLETE)
