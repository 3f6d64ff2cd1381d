"""Runs both flagship studies, or resumes them, and writes their summary and figure here.

python data/flagship/summarize.py [FOLDER]
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import flowstretch as fs

HERE = Path(__file__).parent
TITLES = {"gamma": "Gamma conductivity", "lognormal": "Log-normal conductivity"}


def main(folder: Path) -> None:
    figure, tables = Figure(figsize=(12, 8.4), layout="constrained"), []
    axes = figure.subplot_mosaic(
        [3 * ["gamma"] + 3 * ["lognormal"], 2 * ["theory"] + 2 * ["levy"] + 2 * ["markov"]]
    )
    for name, title in TITLES.items():
        results = fs.run_study(HERE / f"{name}.toml", folder / name)
        shares = results[["power_law", "long_enough"]].mean("realization")
        tables.append(
            fs.study_table(results).assign(**{f"{key}_share": shares[key] for key in shares})
        )
        fs.plot_elongation(results, of="mean", ax=axes[name]).set_title(title)
        for rival in ("theory", "levy", "markov"):
            fs.plot_exponents(results, against=rival, ax=axes[rival])
    for rival in ("theory", "markov"):
        axes[rival].get_legend().remove()
    figure.savefig(HERE / "exponents.png", dpi=110)
    table = pd.concat(tables).set_index(["gamma_shape", "log_variance"])
    table.to_csv(HERE / "summary.csv", float_format="%.4g")


main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/flagship"))
