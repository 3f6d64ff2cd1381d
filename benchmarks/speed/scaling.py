"""How our own cost changes with the work, the threads and the size of the grid."""

import subprocess
import sys
import tracemalloc
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import stats
from timing import best_times, in_fresh_process, report, require

import flowstretch as fs
from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import kernel
from flowstretch.kernels.field import JET, SCRATCH_SHAPE, Field
from flowstretch.kernels.jets import WHOLE, pack_jets
from flowstretch.kernels.packs import LANES, aligned_zeros, load, store

TOLERANCE = 1e-6
# The arithmetic of one jet. A spline takes 148 operations for its weights, and 240 to apply them.
OPERATIONS_PER_MODE, OPERATIONS_PER_SPLINE = 27, 388


def _flow(size: object = (1024, 64)) -> fs.Flow:
    return fs.spectral_flow(size, velocity_std=0.4, seed=0)


def _tracing(flow: fs.Flow, lines: int, **settings: object) -> partial:
    return partial(fs.trace, flow, fs.inject(flow, lines, seed=0), tolerance=TOLERANCE, **settings)


def sampling_and_size(options: Namespace) -> None:
    flow = _flow()
    ends, dense = (_tracing(flow, 2000, distances=d) for d in (100, np.arange(401) / 4))
    require(np.allclose(ends()["F"][:, -1], dense()["F"][:, -1]), "sampling changed the end")
    first, second = best_times(ends, dense)
    report(
        "Four samples a length scale, against end points",
        second / first,
        f"{second:.2f} and {first:.2f} s",
    )
    small, large = best_times(*(_tracing(_flow(size), 4000, times=50) for size in (32, 1024)))
    report(
        "A grid of 16.8 million cells, against 16,384",
        large / small,
        f"{large:.2f} and {small:.2f} s",
    )


def _spin(threads: int) -> None:
    """Work that shares nothing. It shows how much of a second core the machine gives."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(_only_multiply_adds, np.ones((2, 3, LANES)), [100_000_000] * 2))


def threads(options: Namespace) -> None:
    flow = _flow()
    markov = fs.MarkovWalk.from_statistics(fs.estimate(flow, seed=0))
    segment = fs.SegmentWalk.from_flow(flow, seed=0)
    jobs = {
        "tracer": _tracing(flow, 10_000, times=100),
        "Lévy walk": partial(fs.LevyWalk(stats.gamma(2.5)).simulate, 1e4, walkers=30_000, seed=0),
        "Markov walk": partial(markov.simulate, 300, walkers=50_000, seed=0),
        "segment walk": partial(segment.simulate, 1000, walkers=50_000, seed=0),
    }
    for name, job in jobs.items():
        require(job(threads=1).identical(job(threads=2)), "threads changed the result")
        runs = (partial(each, threads=count) for each in (job, _spin) for count in (1, 2))
        one, two, alone, both = best_times(*runs, rounds=11)
        details = f"{two:.2f} and {one:.2f} s; pure arithmetic gains {alone / both:.2f}×"
        report(f"Two threads against one: {name}", one / two, details)


def growth_of_cost(options: Namespace) -> None:
    flow = _flow()
    jobs = (
        _tracing(flow, lines, times=end) for lines, end in ((1000, 50), (10_000, 50), (1000, 500))
    )
    base, more, longer = best_times(*jobs)
    report("Ten times the lines", more / base, f"{more:.2f} and {base:.3f} s")
    report("Ten times the duration", longer / base, f"{longer:.2f} and {base:.3f} s")

    for tolerance in (1e-8, TOLERANCE):
        feed = partial(_tracing(flow, 2000, distances=np.arange(1000) / 4), tolerance=tolerance)
        tracing, estimating = best_times(feed, partial(fs.estimate, feed()), rounds=4)
        report(
            f"The estimator, against tracing at {tolerance:g}",
            estimating / tracing,
            f"{estimating:.2f} and {tracing:.2f} s",
        )

    peaks = []
    for lines in (5000, 50_000):
        tracemalloc.start()
        fs.validate(flow, lines=lines, times=np.geomspace(0.1, 30, 41), seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    report(
        "Memory of validate, ten times the lines",
        peaks[1] / peaks[0],
        f"{peaks[1]:.0f} and {peaks[0]:.0f} MB",
    )


def startup(options: Namespace) -> None:
    first_trace = "import flowstretch as fs; fs.trace(fs.cellular_flow(), [1, 1], times=1)"
    imports, ours, usage = best_times(
        partial(in_fresh_process, "import numba, xarray, scipy.stats"),
        partial(in_fresh_process, first_trace),
        partial(
            subprocess.run, [sys.executable, "-m", "flowstretch", "--help"], capture_output=True
        ),
        rounds=5,
    )
    details = f"{ours:.2f} and {imports:.2f} s; --help takes {usage:.2f} s"
    report("Import and a first trace, against the dependencies", ours / imports, details)


@kernel
def _only_multiply_adds(values: Array, repeats: int) -> None:
    a, b, c = load(values, 0), load(values, 1), load(values, 2)
    for _ in range(repeats):
        a, b, c = a * 0.5 + 0.25, b * 0.5 + 0.25, c * 0.5 + 0.25
    store(values, 0, a + b + c)


@kernel
def _only_jets(field: Field, points: Array, scratch: Array, jets: Array, repeats: int) -> None:
    for _ in range(repeats):
        pack_jets(field, points, scratch, jets, WHOLE)


def arithmetic_limit(options: Namespace) -> None:
    points, repeats = np.random.default_rng(0).uniform(0, 32, (3, LANES)), 20_000
    room = aligned_zeros(*SCRATCH_SHAPE), aligned_zeros(JET, LANES)
    flows = fs.kraichnan_flow(64, velocity_std=1, seed=0), _flow(32)
    peak, *times = best_times(
        partial(_only_multiply_adds, points.copy(), 100 * repeats),
        *(partial(_only_jets, flow.field, points, *room, repeats) for flow in flows),
        rounds=30,
    )
    operation = peak / (300 * repeats * LANES)
    for name, operations, seconds in zip(
        ("64 modes", "a spline"),
        (64 * OPERATIONS_PER_MODE, OPERATIONS_PER_SPLINE),
        times,
        strict=True,
    ):
        each = seconds / (repeats * LANES)
        details = f"{1e9 * each:.1f} ns for {operations} operations; {2e-9 / operation:.0f} GFLOP/s"
        report(
            f"A jet of {name}, against pure multiply-adds", each / (operations * operation), details
        )
