"""The Lévy walk against vectorized NumPy, and the segment walk against the Markov walk."""

from argparse import Namespace
from functools import partial

import numpy as np
from scipy import stats
from timing import best_times, report, require

import flowstretch as fs

ALPHA, BETA, END, WALKERS = 2.0, 2.5, 2000.0, 10_000


def numpy_walk() -> np.ndarray:
    rng = np.random.default_rng(0)
    time, r = np.zeros(WALKERS), np.zeros(WALKERS)
    while time.min() <= END:
        transit = 1 / rng.standard_gamma(BETA, WALKERS)
        time += transit
        r += np.copysign(transit**ALPHA, rng.random(WALKERS) - 0.5) * (time <= END)
    return r


def against_numpy(options: Namespace) -> None:
    walk = fs.LevyWalk(stats.gamma(BETA), alpha=ALPHA)

    def our_walk() -> np.ndarray:
        return walk.simulate(END, walkers=WALKERS, seed=0)["r"].values

    exact, square = (fs.theory.exact_moment(q, END, ALPHA, BETA).item() for q in (0.5, 1))
    errors = [np.mean(np.abs(run()) ** 0.5) / exact - 1 for run in (our_walk, numpy_walk)]
    require(np.abs(errors).max() < 4 * np.sqrt((square / exact**2 - 1) / WALKERS), "⟨|r|^½⟩ is off")
    ours, theirs = (
        1e9 * t / (WALKERS * END * (BETA - 1)) for t in best_times(our_walk, numpy_walk, rounds=5)
    )
    details = (
        f"{ours:.2f} against {theirs:.1f} ns; errors of ⟨|r|^½⟩ {errors[0]:.1%} and {errors[1]:.1%}"
    )
    report("Lévy walk, a step, against NumPy", theirs / ours, details)


def segment_against_markov(options: Namespace) -> None:
    flow = fs.darcy_flow(fs.random_conductivity((512, 64), log_variance=1, seed=0))
    markov = fs.MarkovWalk.from_statistics(fs.estimate(flow, seed=0))
    walks = fs.SegmentWalk.from_flow(flow, seed=0), markov
    for end in (10, 100, 1000):
        times = np.geomspace(0.1, end, 31)
        jobs = [partial(walk.simulate, times, walkers=WALKERS, seed=0) for walk in walks]
        first, second = (fs.elongation_curves(job())["geometric_elongation"] for job in jobs)
        require(bool(abs(np.log(first / second)).max() < 0.15), "the two walks differ")
        ours, theirs = (1e6 * t / WALKERS for t in best_times(*jobs))
        details = f"{ours:.2f} against {theirs:.2f} µs a walker, at 31 times"
        report(f"Segment walk to t = {end}, against the Markov walk", theirs / ours, details)
