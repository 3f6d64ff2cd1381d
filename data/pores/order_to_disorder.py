"""Stretching from ordered to random packs of discs. It writes its summary and figure here.

    python data/pores/order_to_disorder.py [FOLDER]

Reports are kept in FOLDER, and those that are there are not made again.
"""

import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import flowstretch as fs

HERE = Path(__file__).parent
TIMES, LINES = np.geomspace(0.4, 40, 21), 4000
LONG = 160, 32
TILT = np.arctan((5**0.5 - 1) / 2)  # no row of the array has this slope


class Case(NamedTuple):
    size: Any
    pack: dict[str, Any]
    flow: dict[str, Any] = {}  # noqa: RUF012


SQUARE = {"solid_fraction": 0.3, "arrangement": "square"}
CASES = {
    "aligned array": Case(26, SQUARE),
    "tilted array": Case(40, SQUARE, {"mean": (np.cos(TILT), np.sin(TILT))}),
    "jittered array": Case(LONG, SQUARE | {"jitter": 0.3}),
    "random, 0.15": Case(LONG, {"solid_fraction": 0.15}),
    "random, 0.3": Case(LONG, {"solid_fraction": 0.3}),
    "random, 0.5": Case(LONG, {"solid_fraction": 0.5}),
    "random, 0.3, depth 1": Case(LONG, {"solid_fraction": 0.3}, {"depth": 1}),
}


def report_of(name: str, folder: Path) -> fs.Validation:
    if not (path := folder / f"{name}.nc").exists():
        size, pack, settings = CASES[name]
        flow = fs.stokes_flow(fs.disc_pack(size, seed=1, **pack), spacing=1 / 9, **settings)
        with warnings.catch_warnings(action="ignore", category=fs.WrapWarning):  # an array repeats
            fs.validate(flow, lines=LINES, times=TIMES, seed=1).to_netcdf(path)
    return fs.load(path)


def large_pack(folder: Path) -> fs.Validation:
    """One that is large enough for a verdict. A depth shortens λ_c, so that this size will do."""
    if not (path := folder / "large.nc").exists():
        flow = fs.stokes_flow(fs.disc_pack((256, 48), solid_fraction=0.3, seed=1), depth=1)
        fs.validate(flow, lines=LINES, seed=1).to_netcdf(path)
    return fs.load(path)


def packs_without_a_depth(folder: Path) -> fs.Validation:
    """Their λ_c is so long that a verdict takes several packs of over 5000 discs."""
    if not (path := folder / "ensemble.nc").exists():
        packs = (fs.disc_pack((560, 96), solid_fraction=0.3, seed=seed) for seed in range(1, 8))
        fs.validate(list(map(fs.stokes_flow, packs)), lines=LINES, seed=1).to_netcdf(path)
    return fs.load(path)


def summary(report: fs.Validation) -> dict[str, float]:
    late = report.curves.isel(time=-1).reindex(source=["traced", "levy", "markov", "segment"])
    traced, found = late.sel(source="traced"), report.statistics
    row = {
        "beta": found.beta.value,
        "shear_exponent": found.shear_exponent.value,
        "correlation_length": found.correlation_length.value,
        "shear_error": report.curves.attrs["flow_shear_error"],
        "strand_law": late["strand_law"],
    }
    for name in ("growth_exponent", "mean_elongation"):
        row |= {name + end: traced[name + end] for end in ("", "_low", "_high")}
    row["geometric_elongation"] = traced["geometric_elongation"]
    for walk in ("levy", "markov", "segment"):
        for name in ("growth_exponent", "mean_elongation", "geometric_elongation"):
            row[f"{walk}_{name}"] = late[name].sel(source=walk)
    return {name: float(value) for name, value in row.items()}


def plot_exponents(table: pd.DataFrame, ax: Axes) -> None:
    places, traced = np.arange(len(table)), table["growth_exponent"]
    errors = traced - table["growth_exponent_low"], table["growth_exponent_high"] - traced
    ax.errorbar(traced, places, xerr=errors, fmt="ko", label="traced lines")
    ax.plot(table["levy_growth_exponent"], places, "s", color="#D55E00", label="Lévy walk")
    ax.axvline(2, color="#E69F00", ls=":", label="strand law")
    ax.set(yticks=places, yticklabels=table.index, xlabel="slope of the mean, 4 ≤ t ≤ 40")
    ax.invert_yaxis()
    ax.legend(frameon=False, fontsize="small")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    reports = {name: report_of(name, folder) for name in CASES}
    table = pd.DataFrame({name: summary(report) for name, report in reports.items()}).T
    table.rename_axis("medium").to_csv(HERE / "summary.csv", float_format="%.4g")
    figure = Figure(figsize=(15, 7.5), layout="constrained")
    *panels, last = figure.subplots(2, 4).ravel()
    for ax, (name, report) in zip(panels, reports.items(), strict=True):
        fs.plot_elongation(report, of="mean", ax=ax).set(title=name, ylim=(0.9, 5000))
    plot_exponents(table, last)
    figure.savefig(HERE / "order_to_disorder.png", dpi=90)
    print(report := large_pack(folder))
    report.plot().savefig(HERE / "large_pack.png", dpi=75)
    print(report := packs_without_a_depth(folder))
    report.plot().savefig(HERE / "without_a_depth.png", dpi=75)


main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/pores"))
