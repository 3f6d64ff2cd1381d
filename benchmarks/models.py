"""Both walks against traced lines on seven flows: the table in docs/validation.md.

    python benchmarks/models.py [--realizations 10] [--cache DIR] [--only NAME ...]

Parameters come from realization 0, and lines are traced in the others. It takes about half an
hour on two cores. With --cache, flows and traced curves are kept, and reused by the next run.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import flowstretch as fs

SIZE, LINES, WALKERS = (2048, 64), 2000, 40_000
TIMES = np.geomspace(1, 1000, 19)


def darcy(seed: int, **settings: Any) -> fs.Flow:
    return fs.darcy_flow(fs.random_conductivity(SIZE, seed=seed, **settings))


FLOWS: dict[str, Callable[..., fs.Flow]] = {
    "spectral 0.2": partial(fs.spectral_flow, SIZE, velocity_std=0.2),
    "spectral 0.5": partial(fs.spectral_flow, SIZE, velocity_std=0.5),
    "log-normal 1": partial(darcy, log_variance=1),
    "log-normal 4": partial(darcy, log_variance=4),
    "Gamma 3.5": partial(darcy, marginal=stats.gamma(3.5)),
    "Gamma 1.5": partial(darcy, marginal=stats.gamma(1.5)),
    "Gamma 0.5": partial(darcy, marginal=stats.gamma(0.5)),
}


def cached(folder: Path | None, name: str, make: Callable[[], Any]) -> Any:
    if folder is None:
        return make()
    folder.mkdir(parents=True, exist_ok=True)
    if not (path := folder / f"{name}.nc").exists():
        make().to_netcdf(path)
    return fs.load(path)


def traced_curves(name: str, seed: int) -> xr.Dataset:
    flow = FLOWS[name](seed=seed)
    starts = fs.inject(flow, LINES, seed=seed)
    lines = fs.trace(flow, starts, times=TIMES, tolerance=1e-6, variables=["F", "distance"])
    curves = fs.elongation_curves(lines).assign(wrapped=lines["wrapped"].mean())
    if flow.attrs["kind"] != "darcy":  # sampled lines miss the strands behind its saddles
        report = fs.validate(flow, models=[], lines=LINES, times=TIMES, seed=seed)
        curves["mean_elongation"] = report.curves["mean_elongation"].sel(source="traced", drop=True)
    return curves


def span(ratio: xr.DataArray) -> str:
    return f"{float(ratio.min()):.2f}–{float(ratio.max()):.2f}"


def row(name: str, realizations: int, folder: Path | None) -> str:
    flow = cached(folder, f"{name} flow", partial(FLOWS[name], seed=0))
    traced = xr.concat(
        [
            cached(folder, f"{name} {seed}", partial(traced_curves, name, seed))
            for seed in range(1, realizations + 1)
        ],
        "realization",
    )
    logs = np.log(traced["geometric_elongation"])
    pooled = traced.mean("realization").assign(
        geometric_elongation=np.exp(logs.mean("realization"))
    )
    noise = (
        stats.t.ppf(0.975, realizations - 1) * logs.std("realization", ddof=1) / realizations**0.5
    )

    statistics = fs.estimate(flow, samples=4_000_000, seed=0)
    ratios = [
        fs.elongation_curves(
            walk.from_statistics(statistics).simulate(TIMES, walkers=WALKERS, seed=0)
        )
        / pooled
        for walk in (fs.LevyWalk, fs.MarkovWalk)
    ]
    cells = [
        f"{statistics.correlation_length.value:.2f}",
        f"{statistics.beta.value:.2f}",
        f"{statistics.shear_exponent.value:.2f}",
        *(span(ratio["geometric_elongation"]) for ratio in ratios),
        f"±{float(noise.max()):.0%}",
        *(span(ratio["mean_elongation"]) for ratio in ratios),
        *(span(ratio["distance_variance"]) for ratio in ratios),
        f"{float(pooled['wrapped']):.1%}",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realizations", type=int, default=10)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--only", nargs="+", choices=FLOWS, default=list(FLOWS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", fs.TailWarning)
    warnings.simplefilter("ignore", fs.WrapWarning)  # the share is in the table
    print(
        "| Flow | λ_c | β | α̂ | Geometric: Lévy | Markov | Traced noise | Mean: Lévy | Markov "
        "| Distance variance: Lévy | Markov | Wrapped |\n" + "|---" * 12 + "|"
    )
    for name in options.only:
        print(row(name, options.realizations, options.cache), flush=True)


if __name__ == "__main__":
    main()
