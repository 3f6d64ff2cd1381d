"""A material line across the default flow, on all cores."""

import os
from argparse import Namespace
from functools import partial
from unittest.mock import patch

import numpy as np
from timing import best_times, report, require

import flowstretch as fs

DURATIONS = 100, 300, 900


def line_across_a_flow(options: Namespace) -> None:
    flow, ends = fs.spectral_flow((1024, 64), velocity_std=0.3, seed=1), [(0, 0), (0, 64)]
    jobs = [partial(fs.material_line, flow, ends, duration) for duration in DURATIONS]
    with patch.dict(os.environ, FLOWSTRETCH_THREADS=str(os.cpu_count())):
        finer = fs.material_line(flow, ends, DURATIONS, tolerance=1e-4).length.values
        lengths = np.array([job().length.item() for job in jobs])
        seconds = np.array(best_times(*jobs, rounds=3))
    errors = np.abs(lengths / finer - 1)
    require(errors.max() < 1e-3, "the length is not within its tolerance")
    cost = seconds / (lengths * DURATIONS)
    for k, duration in enumerate(DURATIONS):
        report(
            f"Material line to t = {duration}: cost over length × duration",
            cost[k] / cost[0],
            f"{seconds[k]:.1f} s; L/L₀ = {lengths[k] / 64:.1f}, to {errors[k]:.0e}",
        )
