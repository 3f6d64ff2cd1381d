"""The time to an answer, against the first release, and the share of each stage in it."""

import json
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from released import packages, run_with
from timing import best_times, report, require

import flowstretch as fs
from flowstretch.validation import calibration, traced, validate

FLAGSHIP = Path(__file__).parents[2] / "data/flagship"
RELEASED_LINES, REALIZATIONS = 4000, 4  # of the flagship study's 12

# The noise of one flow's geometric curve, over runs with other starts
NOISE = """
import json, sys, time, numpy as np, flowstretch as fs
flow = fs.darcy_flow(fs.random_conductivity((512, 32), log_variance=float(sys.argv[1]), seed=21))
times = np.geomspace(0.1, 300, 36)
if sys.argv[2] == "released":
    def lines(seed):
        starts = fs.inject(flow, 2000, seed=seed)
        return fs.trace(flow, starts, times=times, tolerance=1e-6, variables=["F", "distance"])
else:
    from flowstretch.validation.many_starts import trace_from_many_starts
    from flowstretch.validation.split import split
    injector = split(flow, 1000, np.random.default_rng(0)).injector
    def lines(seed):
        starts = injector.draw_evenly(1000, np.random.default_rng(seed))
        return trace_from_many_starts(flow, starts, times)
seconds, curves = [], []
for seed in range(24):
    begin = time.perf_counter()
    found = lines(seed)
    seconds.append(time.perf_counter() - begin)
    (a, b), (c, d) = found["F"].values.T
    curves.append(np.nanmean(np.log(np.hypot(a + d, b - c) / 2), axis=1))
print(json.dumps([min(seconds), np.mean(curves, 0).tolist(), np.var(curves, 0, ddof=1).tolist()]))
"""
STUDY = """
import json, sys, tomllib, numpy as np, flowstretch as fs
if hasattr(fs, "SegmentWalk"):  # left out, in this process, since the release has none
    from flowstretch.validation.models import MODELS
    from flowstretch.studies.ensemble import run_study, workers
    del MODELS["segment"]
    run_study.run_locally = lambda jobs, _: ((job, workers.run_job(job)) for job in jobs)
study = tomllib.load(open(sys.argv[1], "rb")) | json.loads(sys.argv[3])
results = fs.run_study(study, sys.argv[2], workers=1).sel(source="traced")
widths = {}
for name in ("geometric_elongation", "mean_elongation", "growth_exponent", "correlation_length"):
    low, high = (results[f"pooled_{name}_{end}"].values for end in ("low", "high"))
    widths[name] = np.nanmean(np.log(high / low).reshape(len(low), -1), axis=1).tolist()
print(json.dumps(widths))
"""
COMMAND = "import flowstretch.cli as cli; getattr(cli, 'run', cli.main)()"


def same_noise(options: Namespace) -> None:
    folders = packages(options.out)
    for log_variance in (1, 3):
        (old_time, old_curve, old), (new_time, new_curve, new) = (
            map(np.array, json.loads(run_with(folder, NOISE, log_variance, name)))
            for name, folder in folders.items()
        )
        gap = np.abs(new_curve - old_curve) / np.sqrt((old + new) / 24)
        require(gap.max() < 4, f"the curves differ by {gap.max():.1f} standard errors")
        gains = old * old_time / (new * new_time)
        report(
            f"Tracing for the same noise, log-variance {log_variance}",
            old.mean() * old_time / (new.mean() * new_time),
            f"over the whole curve; {gains[0]:.1f} at its start, and {gains[-1]:.1f} at its end",
        )


def flagship(options: Namespace) -> None:
    """Its two sweeps run side by side, on a core each."""
    seconds, widths = {}, {}
    for name, folder in packages(options.out).items():

        def sweep(file: Path, changes: dict[str, Any], folder: Path = folder) -> dict[str, Any]:
            with TemporaryDirectory() as results:
                return json.loads(run_with(folder, STUDY, file, results, json.dumps(changes)))

        files = sorted(FLAGSHIP.glob("*.toml"))
        small = {"realizations": 2, "flow": {"kind": "darcy", "size": [128, 32]}}
        sweep(files[-1], small | {"sweep": {"log_variance": [1]}})  # compiles the kernels
        changes: dict[str, Any] = {"realizations": REALIZATIONS}
        if name == "released":
            changes["validate"] = {"lines": RELEASED_LINES}
        begin = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(partial(sweep, changes=changes), files)
        seconds[name] = time.perf_counter() - begin
        widths[name] = {key: np.array(first[key] + second[key]) for key in first}
    details = "{released:.0f} against {current:.0f} s".format(**seconds)
    report("The flagship study, two cores", seconds["released"] / seconds["current"], details)
    for key, old in widths["released"].items():
        ratios = widths["current"][key] / old
        spread = f"the median of nine media, from {ratios.min():.2f} to {ratios.max():.2f}"
        report(f"  the width of the interval of {key}", np.median(ratios), spread)


def default_command(options: Namespace) -> None:
    with TemporaryDirectory() as out:
        jobs = (
            partial(run_with, folder, COMMAND, "validate", "--out", out, threads=2)
            for folder in packages(options.out).values()
        )
        old, new = best_times(*jobs, rounds=5)
    report("The default command, two cores", old / new, f"{new:.1f} against {old:.1f} s")


def stages(options: Namespace) -> None:
    """The README's job, from the conductivity to the figure."""
    seconds: Counter[str] = Counter()

    def timed(stage: str, step: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **settings: Any) -> Any:
            begin = time.perf_counter()
            result = step(*arguments, **settings)
            seconds[stage] += time.perf_counter() - begin
            return result

        return call

    steps = (
        ("parameters", calibration.Calibrator, "add"),
        ("parameters", calibration.Calibrator, "result"),
        ("lines and the true mean", validate, "split"),
        ("lines and the true mean", traced.Tracer, "add"),
        ("walks", validate, "predict"),
    )
    patches = [patch.object(at, name, timed(stage, getattr(at, name))) for stage, at, name in steps]
    for each in patches:
        each.start()
    for _ in range(2):  # the first time compiles and imports
        seconds.clear()
        begin = time.perf_counter()
        K = timed("flow", fs.random_conductivity)((512, 64), log_variance=1, seed=1)
        result = fs.validate(timed("flow", fs.darcy_flow)(K), seed=2)
        timed("figure", timed("figure", result.plot)().savefig)(options.out / "stages.png")
        total = time.perf_counter() - begin
    patch.stopall()
    shares = ", ".join(f"{stage} {each / total:.0%}" for stage, each in seconds.items())
    print(f"The README's job takes {total:.1f} s: {shares}")
