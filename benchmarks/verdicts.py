"""How often right and wrong walks are accepted: the table in docs/validation.md.

    PYTHONPATH=tests python benchmarks/verdicts.py [--only walk darcy spectral]

The lines are those of a known walk, or are traced by `validate` in the README's two flows. An
acceptance is false if the ratio, pooled over all seeds, is beyond the margin within the span that
the verdict states. It takes about a quarter of an hour on two cores.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import wrong_walks
from realizations import darcy, in_parallel, row, spectral

import flowstretch as fs
from flowstretch.stretching.curve import CurveSet
from flowstretch.stretching.sums import sum_lines
from flowstretch.validation.judge import MARGIN, Comparison, Conditions, judge

MODELS = {
    "Markov walk": fs.MarkovWalk.from_statistics,
    "No stretching": wrong_walks.no_stretching,
    "Cut tail": wrong_walks.cut_tail,
    "Twice the shear": wrong_walks.twice_the_shear,
}
AVERAGES, LINES, WALKERS = ("geometric", "mean"), (50, 2000), 10_000
readme_darcy = partial(darcy, size=(512, 64), log_variance=1)
readme_spectral = partial(spectral, 0.3, size=(1024, 64))


class Run(NamedTuple):
    """For each model and average: the verdict, and the logarithm of its ratio to the lines."""

    verdicts: dict[tuple[str, str], Any]
    log_ratios: dict[tuple[str, str], np.ndarray]


def of_a_flow(make: Callable[..., fs.Flow], times: np.ndarray, lines: int, seed: int) -> Run:
    report = fs.validate(make(seed=seed), models=MODELS, lines=lines, times=times, seed=seed)
    run = Run({}, {})
    for of, verdicts in zip(AVERAGES, (report.verdicts, report.mean_verdicts), strict=True):
        logs = np.log(report.curves[f"{of}_elongation"])
        for name in MODELS:
            run.verdicts[name, of] = verdicts[name]
            run.log_ratios[name, of] = (logs.sel(source=name) - logs.sel(source="traced")).values
    return run


def walked(walk: Any, times: np.ndarray, walkers: int, seed: int) -> CurveSet:
    lines = walk.simulate(times, walkers=walkers, seed=seed)
    found = sum_lines(lines).averages(np.ones(len(times), dtype=bool))
    return found.curves._replace(mean=found.curves.mean.allowing_for(found.largest_share))


def of_a_walk(statistics: fs.Statistics, times: np.ndarray, lines: int, seed: int) -> Run:
    run = Run({}, {})
    advection_time = statistics.correlation_length.value / statistics.speed_scale.value
    conditions = Conditions(times, advection_time, np.inf, "", "")
    data = walked(fs.MarkovWalk.from_statistics(statistics), times, lines, 2 * seed)
    for name, make in MODELS.items():
        model = walked(make(statistics), times, WALKERS, 2 * seed + 1)
        for of in AVERAGES:
            ratio = getattr(model, of).over(getattr(data, of))
            run.verdicts[name, of] = judge(
                Comparison(getattr(data, of), ratio), conditions, MARGIN, of
            )
            run.log_ratios[name, of] = ratio.value
    return run


# The source of the lines, the last time, and the number of seeds
SOURCES = {
    "walk": (partial(of_a_walk, fs.estimate(readme_darcy(seed=1), seed=0)), 1000, 60),
    "darcy": (partial(of_a_flow, readme_darcy), 320, 20),
    "spectral": (partial(of_a_flow, readme_spectral), 900, 20),
}


def counts(runs: list[Run], key: tuple[str, str], wrong_times: np.ndarray) -> str:
    verdicts = [run.verdicts[key] for run in runs]
    spans = [each.span for each in verdicts if each == "agrees"]
    false = sum(((first <= wrong_times) & (wrong_times <= last)).any() for first, last in spans)
    return f"{len(spans)} ({false}) / {verdicts.count('disagrees')}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SOURCES, default=list(SOURCES))
    print("Each cell counts: agrees (falsely) / disagrees")
    row("Lines from", "Seeds", "Model", *(f"{of}, {n} lines" for of in AVERAGES for n in LINES))
    for source in parser.parse_args().only:
        work, last_time, seeds = SOURCES[source]
        times = np.geomspace(2, last_time, 24)
        runs = {n: in_parallel(partial(work, times, n), range(seeds)) for n in LINES}
        for name in MODELS:
            cells = []
            for of in AVERAGES:
                pooled = np.mean([run.log_ratios[name, of] for run in runs[max(LINES)]], axis=0)
                wrong_times = times[np.abs(pooled) > np.log(MARGIN)]
                cells += [counts(runs[n], (name, of), wrong_times) for n in LINES]
            row(source, seeds, name, *cells)


if __name__ == "__main__":
    main()
