"""`flowstretch study`."""

import textwrap
from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli import console

_INCOMPLETE = 3
_SHOWN = {
    "correlation_length": "λ_c",
    "beta": "β",
    "shear_exponent": "α̂",
    "traced_growth_exponent": "ν traced",
    "levy_growth_exponent": "ν Lévy",
    "markov_growth_exponent": "ν Markov",
    "predicted_exponent": "ν in the limit",
}


def _describe(row: dict[str, Any], swept: list[str]) -> str:
    from flowstretch.stretching.selection import HEAVY_TAILED
    from flowstretch.stretching.strand_warnings import describe_strands

    title = ", ".join(f"{key} = {row[key]}" for key in swept) or "Pooled"
    lines = [f"{title}: {row['count']:,} realization(s)"]
    if row["count"]:
        for name, symbol in _SHOWN.items():
            lines.append(
                f"  {symbol:<16}{fs.Estimate(*(row[name + end] for end in ('', '_low', '_high')))}"
            )
        lines.append(f"  Slopes are for {row['window_start']:.3g} ≤ t ≤ {row['window_end']:.3g}")
        if (share := row["traced_largest_share"]) > HEAVY_TAILED:
            lines.append(
                f"  One line makes {share:.0%} of the traced mean, so ν's interval is too narrow"
            )
        if row["late_strand_share"] >= 0:
            for sentence in describe_strands(row["late_strand_share"], row["late_strand_law"]):
                lines.append(textwrap.indent(textwrap.fill(sentence, 96), "  "))
        lines.append(f"  The limit's regime: {row['regime']}")
        lines.append(f"  Lévy walk: {row['levy_verdict']}. Markov walk: {row['markov_verdict']}")
    return "\n".join(lines)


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
@console.json_option
def study(file: Path, out: Path, workers: int | None, scheduler: str | None, as_json: bool) -> None:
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
    from flowstretch.studies.ensemble.study_table import save_overview

    results = fs.run_study(file, out, workers=workers, scheduler=scheduler)
    rows: list[Any] = fs.study_table(results).to_dict("records")
    counts = {
        str(status): int((results["status"] == status).sum())
        for status in ("ok", "failed", "damaged", "pending")
    }
    swept = list(map(str, results["pooled_count"].dims))
    files = [str(path) for path in save_overview(results, out)]
    text = "\n".join([*(_describe(row, swept) for row in rows), f"Wrote {' and '.join(files)}"])
    console.show({"realizations": counts, "table": rows, "files": files}, text, as_json)
    if counts["ok"] < results["status"].size:
        raise SystemExit(_INCOMPLETE)
