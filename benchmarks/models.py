"""The walks against traced lines: the table in docs/walks-in-media.md.

    python benchmarks/models.py [--familiar] [--only NAME ...] [--realizations 10] [--cache DIR]

The walks are made from realization 0, and lines are traced in the others. It takes about 15
minutes on two cores. With --cache, traced curves are kept, and reused by the next run.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from media import FAMILIAR, FRESH, MEDIA
from realizations import in_parallel, row
from scipy import stats

import flowstretch as fs

SIZE, LINES, WALKERS = (2048, 64), 4000, 40_000
TIMES = np.geomspace(1, 1000, 19)
NAMES = ["geometric_elongation", "mean_elongation"]


def traced_curves(name: str, folder: Path | None, seed: int) -> xr.Dataset:
    if folder and (path := folder / f"{name} {seed}.nc".replace(":", "-")).exists():
        return xr.load_dataset(path)
    flow = MEDIA[name](seed=seed, size=SIZE)
    starts = fs.inject(flow, LINES, seed=seed)
    lines = fs.trace(flow, starts, times=TIMES, tolerance=1e-6, variables=["F", "distance"])
    curves = fs.elongation_curves(lines)[NAMES].assign(wrapped=lines["wrapped"].mean())
    if not flow.is_darcy:  # sampled lines miss the strands behind its saddles
        report = fs.validate(flow, models=[], lines=LINES, times=TIMES, seed=seed)
        curves["mean_elongation"] = report.curves["mean_elongation"].sel(source="traced", drop=True)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        curves.to_netcdf(path)
    return curves


def walked_curves(name: str) -> tuple[list[xr.Dataset], fs.Statistics, float]:
    """Each walk's curves, the statistics, and the time to which the segment walk is valid."""
    flow = MEDIA[name](seed=0, size=SIZE)
    statistics = fs.estimate(flow, samples=4_000_000, seed=0)
    segment = fs.SegmentWalk.from_flow(flow, seed=0)
    walks = *(each.from_statistics(statistics) for each in (fs.LevyWalk, fs.MarkovWalk)), segment
    report = fs.validate(flow, models=[], lines=64, times=TIMES, walkers=WALKERS, seed=0)
    found = []
    for walk in walks:
        curves = fs.elongation_curves(walk.simulate(TIMES, walkers=WALKERS, seed=0))[NAMES]
        curves["mean_elongation"] += report.curves["missed_strands"]
        found.append(curves)
    return found, statistics, segment.valid_time


def span(ratio: xr.DataArray) -> str:
    return f"{float(ratio.min()):.2f}–{float(ratio.max()):.2f}"


def compare(name: str, realizations: int, folder: Path | None) -> None:
    each = in_parallel(partial(traced_curves, name, folder), range(1, realizations + 1))
    traced = xr.concat(each, "realization")
    logs, pooled = np.log(traced["geometric_elongation"]), traced.mean("realization")
    pooled["geometric_elongation"] = np.exp(logs.mean("realization"))
    relative = logs, traced["mean_elongation"] / pooled["mean_elongation"]
    to_half_width = stats.t.ppf(0.975, realizations - 1) / realizations**0.5

    walks, statistics, valid_time = walked_curves(name)
    cells = [name, f"{statistics.correlation_length.value:.1f}"]
    for of, values in zip(NAMES, relative, strict=True):
        noise = to_half_width * float(values.std("realization", ddof=1).max())
        cells += [*(span(walk[of] / pooled[of]) for walk in walks), f"±{noise:.0%}"]
    premise = statistics.assumptions["gaussian_shear"].outcome
    row(*cells, premise, f"{valid_time:.2g}", f"{float(pooled['wrapped']):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--familiar", action="store_true", help="the media that shaped the walks")
    parser.add_argument("--only", nargs="+", choices=MEDIA)
    parser.add_argument("--realizations", type=int, default=10)
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", fs.FlowstretchWarning)  # the last three columns stand for them
    walks = "Lévy", "Markov", "Segment", "Noise"
    header = "Medium", "λ_c", *walks, *walks, "Markov's premise", "Valid to", "Wrapped"
    row(*header)
    row(*["---"] * len(header))
    for name in options.only or (FAMILIAR if options.familiar else FRESH):
        compare(name, options.realizations, options.cache)


if __name__ == "__main__":
    main()
