"""How often the 95 % intervals cover the true value: the table in docs/estimators.md.

    python benchmarks/intervals.py [--only NAME ...]

The true value comes from other flows, with 64 times the area and the samples of one realization.
It takes about a quarter of an hour on two cores.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from realizations import darcy, in_parallel, row, spectral
from scipy import stats

import flowstretch as fs

FLOWS: dict[str, Callable[..., fs.Flow]] = {
    "spectral 0.5": partial(spectral, 0.5),
    "log-normal 1": partial(darcy, log_variance=1),
    "Gamma 0.75": partial(darcy, marginal=stats.gamma(0.75)),
}
PARAMETERS = "correlation_length", "shear_exponent", "shear_scale", "speed_scale", "beta"
TIMES, LINES, REALIZATIONS = [3, 10, 30, 100], 2000, 100
LARGE_SIZE, LARGE_SEEDS = (1024, 256), range(10_000, 10_004)
LARGE_SAMPLES, LARGE_LINES = 16_000_000, 32_000


def estimates(statistics: fs.Statistics, curves: xr.Dataset) -> pd.DataFrame:
    """A row for each quantity, with its value and the ends of its interval."""
    rows = {name: tuple(getattr(statistics, name)) for name in PARAMETERS}
    for time in TIMES:
        ends = (curves[f"geometric_elongation{end}"] for end in ("", "_low", "_high"))
        rows[f"geometric {time}"] = tuple(end.sel(time=time).item() for end in ends)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "low", "high"])


def usual_run(name: str, seed: int) -> pd.DataFrame:
    flow = FLOWS[name](seed=seed)
    starts = fs.inject(flow, LINES, seed=seed)
    lines = fs.trace(flow, starts, times=TIMES, tolerance=1e-6, variables="F")
    return estimates(fs.estimate(flow, seed=seed), fs.elongation_curves(lines))


def large_run(name: str, seed: int) -> pd.Series:
    flow = FLOWS[name](seed=seed, size=LARGE_SIZE)
    report = fs.validate(flow, models=[], lines=LARGE_LINES, times=TIMES, seed=seed)
    return estimates(fs.estimate(flow, samples=LARGE_SAMPLES, seed=seed), report.curves)["value"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FLOWS, default=list(FLOWS))
    options = parser.parse_args()
    row("Flow", "Quantity", "True value", "Coverage", "Bias, in scatters", "Half-width, likewise")
    for name in options.only:
        truth = pd.concat(in_parallel(partial(large_run, name), LARGE_SEEDS), axis=1).mean(axis=1)
        runs = in_parallel(partial(usual_run, name), range(REALIZATIONS))
        for quantity, true in truth.items():
            value, low, high = np.transpose([run.loc[quantity] for run in runs])
            coverage, scatter = np.mean((low <= true) & (true <= high)), value.std(ddof=1)
            bias, width = (value.mean() - true) / scatter, np.median(high - low) / 2 / scatter
            row(name, quantity, f"{true:.4g}", f"{coverage:.0%}", f"{bias:+.2f}", f"{width:.2f}")


if __name__ == "__main__":
    main()
