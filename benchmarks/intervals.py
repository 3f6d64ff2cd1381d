"""How often the 95 % intervals cover the true value: the table in docs/estimators.md.

    python benchmarks/intervals.py [--only NAME ...]

β and α̂ are exact where the flow has saddles or walls. Any other true value comes from other flows,
with 64 times the area of one realization. It takes about half an hour on two cores.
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


def pack(seed: int, **settings: float) -> fs.Flow:
    """Return a flow through discs, at a solid fraction of 0.2 to 0.45."""
    fraction = 0.2 + 0.05 * (seed % 6)
    return fs.stokes_flow(fs.disc_pack((24, 12), solid_fraction=fraction, seed=seed), **settings)


FLOWS: dict[str, Callable[..., fs.Flow]] = {
    "spectral 0.5": partial(spectral, 0.5),
    "log-normal 1": partial(darcy, log_variance=1),
    "Gamma 0.75": partial(darcy, marginal=stats.gamma(0.75)),
}
# Flows in which only the exact laws are checked, each with its β and its number of realizations
EXACT: dict[str, tuple[Callable[..., fs.Flow], float, int]] = {
    "spectral 0.35": (partial(spectral, 0.35), 3, 40),
    "spectral 0.8": (partial(spectral, 0.8, size=(128, 64)), 3, 40),
    "packs": (pack, 2, 25),
    "packs with a depth": (partial(pack, depth=1), 2, 25),
}
PARAMETERS = "correlation_length", "shear_exponent", "shear_scale", "speed_scale", "beta"
TIMES, LINES, REALIZATIONS = [3, 10, 30, 100], 2000, 200
FIRST_SEED = 3000  # the method was chosen on lower ones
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


def exact_run(name: str, seed: int) -> np.ndarray:
    statistics = fs.estimate(EXACT[name][0](seed=seed), samples=20_000, seed=seed)
    return np.array([[*statistics.beta], [*statistics.shear_exponent]])


def report(name: str, quantity: str, true: float, runs: np.ndarray) -> None:
    value, low, high = np.transpose(runs)
    coverage, errors = np.mean((low <= true) & (true <= high)), value - true
    sizes = errors.mean(), np.abs(errors).max(), np.median(high - low) / 2
    row(name, quantity, f"{true:.4g}", f"{coverage:.0%}", *(f"{each:.2g}" for each in sizes))


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), [*FLOWS, *EXACT]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    row("Flow", "Quantity", "True value", "Coverage", "Bias", "Largest error", "Half-width")
    for name in parser.parse_args().only:
        if name in EXACT:
            _, beta, count = EXACT[name]
            laws = np.array(
                in_parallel(partial(exact_run, name), range(FIRST_SEED, FIRST_SEED + count))
            )
            report(name, "beta", beta, laws[:, 0])
            report(name, "shear_exponent", 0, laws[:, 1])
            continue
        truth = pd.concat(in_parallel(partial(large_run, name), LARGE_SEEDS), axis=1).mean(axis=1)
        if name.startswith("spectral"):
            truth[["beta", "shear_exponent"]] = 3, 0
        runs = in_parallel(partial(usual_run, name), range(FIRST_SEED, FIRST_SEED + REALIZATIONS))
        for quantity, true in truth.items():
            report(name, quantity, true, np.array([run.loc[quantity] for run in runs]))


if __name__ == "__main__":
    main()
