"""The time of the main job, and the share of each stage in it."""

import os
import subprocess
import sys
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from timing import best_times, report

import flowstretch as fs
from flowstretch.validation import validate


def default_command(options: Namespace) -> None:
    """Against importing the libraries that it rests on, which no program can avoid."""
    environment = os.environ | {"FLOWSTRETCH_THREADS": "2"}
    run = partial(subprocess.run, check=True, capture_output=True, env=environment)
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "flowstretch", "validate", "--out", out]
        imports = [sys.executable, "-c", "import matplotlib.figure, numba, scipy.stats, xarray"]
        jobs = partial(run, [*command, "--overwrite"]), partial(run, imports)
        whole, least = best_times(*jobs, rounds=5)
    report("The default command on two cores, over its imports", whole / least, f"{whole:.1f} s")


def first_and_warm_runs(options: Namespace) -> None:
    """Against another checkout, in turns. Each first run has an empty cache of kernels."""
    if options.earlier is None:
        print("Give --earlier, the folder of another checkout.")
        return
    seconds = {root: ([], []) for root in (Path(__file__).resolve().parents[2], options.earlier)}
    for _ in range(2):
        for root, (first, warm) in seconds.items():
            with TemporaryDirectory() as out:
                environment = os.environ | {"FLOWSTRETCH_THREADS": "2", "NUMBA_CACHE_DIR": out}
                command = [sys.executable, "-m", "flowstretch", "validate", "--out", out]
                for times in (first, warm, warm, warm):
                    begin = time.perf_counter()
                    subprocess.run(
                        command, check=True, capture_output=True, env=environment, cwd=root
                    )
                    times.append(time.perf_counter() - begin)
    for name, ours, theirs in zip(("first", "warm"), *seconds.values(), strict=True):
        details = f"{min(ours):.1f} and {min(theirs):.1f} s"
        report(f"A {name} run, against the earlier checkout", min(theirs) / min(ours), details)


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

    steps = {
        "sample_field": "parameters",
        "calibrate": "parameters",
        "split_flow": "lines and the true mean",
        "trace_field": "lines and the true mean",
        "predict": "walks",
    }
    patches = [
        patch.object(validate, name, timed(stage, getattr(validate, name)))
        for name, stage in steps.items()
    ]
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
