"""`flowstretch paper`."""

from pathlib import Path
from typing import Any

import click

import flowstretch as fs
from flowstretch.cli.console import require_writable, run_options, show
from flowstretch.common.text import Table

_A_CLAIM_FAILS = 3
_KINDS = {
    "tracer": "Traced lines against the paper's equations",
    "simulation": "The simulated walk against exact theory, where the allowance is loosest",
    "theory": "Exact theory against the paper's limits; nothing is simulated",
}


def _cells(row: dict[Any, Any]) -> list[str]:
    share = f" ({row['allowed'] / row['predicted']:.1%})" if row["predicted"] else ""
    return [
        row["statement"],
        f"{row['time']:.3g}" if row["time"] > 0 else "",
        *(f"{row[name]:.5g}" for name in ("predicted", "measured")),
        f"{row['allowed']:.2g}{share}",
        "yes" if row["holds"] else "NO",
    ]


@click.command()
@run_options("results/paper", "Folder for the figures and their data.")
@click.option("--quick", is_flag=True, help="Fewer walkers and shorter times.")
@click.option("--alpha", default=2.0, show_default=True, help="α in Figure 2.")
@click.option(
    "--beta",
    "betas",
    multiple=True,
    default=(1.5, 2.5, 3.5, 4.5),
    show_default=True,
    type=float,
    help="β in Figure 2; may be repeated.",
)
def paper(
    out: Path,
    overwrite: bool,
    quick: bool,
    alpha: float,
    betas: tuple[float, ...],
    seed: int,
    as_json: bool,
) -> None:
    """Draw the figures of the paper, and check its claims against exact theory.

    The exit status is 3 if a claim does not hold.

    \b
    Examples:
      flowstretch paper
      flowstretch paper --quick --alpha 3 --beta 2 --beta 4.5
    """
    folder, number = out, 1
    while not overwrite and any(folder.glob("figure1.*")):
        number += 1
        folder = out / f"run-{number}"
    require_writable(folder)
    claims = fs.reproduce_paper(
        folder, quick=quick, alpha=alpha, betas=betas, seed=seed, overwrite=overwrite
    )

    rows = [
        {name: value.values[index] for name, value in claims.items()}
        for index in range(claims.sizes["claim"])
    ]
    header = "claim", "at t", "predicted", "measured", "allowed", "holds"
    text = [
        Table(title, [_cells(row) for row in rows if row["kind"] == kind], header).text()
        for kind, title in _KINDS.items()
    ]
    text += [f"Finding: {row['finding']}" for row in rows if row["finding"]]
    text.append(f"{int(claims['holds'].sum())} of {len(rows)} claims hold. Wrote {folder}")
    show({"claims": rows, "folder": str(folder)}, "\n".join(text), as_json)
    if not claims["holds"].all():
        raise SystemExit(_A_CLAIM_FAILS)
