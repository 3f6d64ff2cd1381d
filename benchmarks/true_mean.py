"""Checks the mean elongation of `validate`: the tables in docs/material-lines.md.

    python benchmarks/true_mean.py [--only lines law darcy coverage]

It takes about 45 minutes on two cores.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from realizations import darcy, in_parallel, row, spectral
from scipy import stats

import flowstretch as fs

LONG_SIZE, TIMES = (1024, 64), [3, 10, 30, 100]
DEVIATIONS = 0.3, 0.5, 1.0
# velocity_std: the length of each short line, and how many there are in each realization
SHORT_LINES = {0.3: (0.5, 400), 0.5: (0.25, 200), 1.0: (0.15, 100)}
REALIZATIONS, COVERAGE_REALIZATIONS = 16, 40

MEDIA = {
    "log-normal 2": partial(darcy, log_variance=2),
    "Gamma 1.5": partial(darcy, marginal=stats.gamma(1.5)),
    "Gamma 0.5": partial(darcy, marginal=stats.gamma(0.5)),
}


def traced(flow: fs.Flow, seed: int, times: Any = TIMES, lines: int = 2000) -> xr.Dataset:
    report = fs.validate(flow, models=[], lines=lines, times=times, seed=seed)
    return report.curves.sel(source="traced", drop=True)


def with_error(samples: Any) -> list[str]:
    """The mean over realizations at each time, and its standard error."""
    values = np.asarray(samples)
    return [f"{a:.4g} ± {b:.2g}" for a, b in zip(values.mean(0), stats.sem(values), strict=True)]


def short_lines(deviation: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    flow, (length, count) = spectral(deviation, seed), SHORT_LINES[deviation]
    starts = fs.inject(flow, 3 * count, seed=seed)
    starts = starts[fs.trace(flow, starts, distances=200, variables="x")["orbit"] == "open"][:count]
    angles = np.pi * np.random.default_rng(seed).random(count)
    halves = length / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    elongations = [
        fs.material_line(flow, [start - half, start + half], TIMES, tolerance=0.01).elongation
        for start, half in zip(starts, halves, strict=True)
    ]
    return traced(flow, seed)["mean_elongation"].values, np.mean(elongations, axis=0)


def against_material_lines() -> None:
    row("velocity_std", "Mean from", *(f"t = {time}" for time in TIMES))
    for deviation in DEVIATIONS:
        ours, lines = zip(
            *in_parallel(partial(short_lines, deviation), range(REALIZATIONS)), strict=True
        )
        row(deviation, "validate", *with_error(ours))
        row("", "short lines", *with_error(lines))


def against_the_law() -> None:
    times = [100, 300, 800]
    row(
        "velocity_std",
        "n",
        "Kac–Rice",
        *(f"Mean over law, t = {time}" for time in times),
        "In strands",
    )
    for deviation in DEVIATIONS:
        runs = in_parallel(
            lambda seed, s=deviation: traced(spectral(s, seed, LONG_SIZE), seed, times), range(8)
        )
        curves = xr.concat(runs, "seed")
        row(
            deviation,
            *with_error(curves["saddle_density"].values[:, None]),
            f"{fs.theory.saddle_density(deviation):.3g}",
            *with_error(curves["mean_elongation"] / curves["strand_law"].reindex(time=times)),
            f"{float(curves['strand_share'][:, -1].mean()):.0%}",
        )


def million_lines(make: Callable[..., fs.Flow], seed: int) -> tuple[np.ndarray, np.ndarray]:
    flow, count = make(seed), 10**6 // REALIZATIONS
    starts = fs.inject(flow, count, seed=seed)
    lines = fs.trace(flow, starts, times=TIMES, tolerance=1e-6, variables="F")
    sampled = fs.elongation_curves(lines)["mean_elongation"].values
    return traced(flow, seed)["mean_elongation"].values, sampled


def against_sampled_lines() -> None:
    row("Darcy flow", *(f"validate over sampled, t = {time}" for time in TIMES))
    for name, make in MEDIA.items():
        ours, sampled = np.moveaxis(
            in_parallel(partial(million_lines, make), range(REALIZATIONS)), 1, 0
        )
        row(name, *with_error(ours / sampled.mean(0) - sampled / sampled.mean(0) + 1))


def coverage() -> None:
    times = [0.3, 1, *TIMES, 170]
    row("Coverage", *(f"t = {time}" for time in times))
    flows = {f"spectral {each}": partial(spectral, each) for each in (0.2, 0.25, *DEVIATIONS)}
    for name, make in (flows | {"Gamma 1.5": MEDIA["Gamma 1.5"]}).items():
        runs = in_parallel(
            lambda seed, make=make: traced(make(seed), seed, times), range(COVERAGE_REALIZATIONS)
        )
        curves = xr.concat(runs, "seed")
        for of in ("mean", "geometric"):
            value, low, high = (curves[f"{of}_elongation{end}"] for end in ("", "_low", "_high"))
            covered = (low <= value.mean("seed")) & (value.mean("seed") <= high)
            row(f"{name}, {of}", *(f"{share:.0%}" for share in covered.mean("seed").values))


SECTIONS = {
    "lines": against_material_lines,
    "law": against_the_law,
    "darcy": against_sampled_lines,
    "coverage": coverage,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    for name in parser.parse_args().only:
        SECTIONS[name]()
        print()


if __name__ == "__main__":
    main()
