"""What a worker does: builds one flow from its seed, validates it, and returns a small summary."""

import math
from typing import Any

import numpy as np

from flowstretch import __version__
from flowstretch.common.alerts import collected_warnings
from flowstretch.common.progress import without_bars
from flowstretch.common.threads import single_threaded
from flowstretch.flows.recipes import make_flow
from flowstretch.parameters.statistics import ESTIMATES
from flowstretch.studies.ensemble.definition import Job
from flowstretch.validation.validate import compare

Summary = dict[str, Any]

CURVES = ("mean_elongation", "geometric_elongation", "distance_variance", "largest_share")
SLOPES = ("growth_exponent", "geometric_growth_exponent")
STRAND_CURVES = ("strand_share", "strand_law")  # of the traced lines alone


def has_sampled_mean(summary: Summary) -> bool:
    """Whether it is from a release whose mean elongation missed the strands."""
    return "time" in summary and "strands" not in summary


def failure(cause: str) -> Summary:
    return {"error": cause, "flowstretch_version": __version__}


def _measure(job: Job) -> Summary:
    flow = make_flow(job.flow, job.seed)
    curves, statistics, frames = compare(flow, **job.validate, seed=job.seed, round_times=True)
    numbers = dict.fromkeys([*ESTIMATES, "closed_share"], math.nan)
    if statistics is not None:
        numbers = {name: float(statistics.dataset[name]) for name in numbers}
    return {
        "numbers": numbers
        | {
            "predicted_exponent": float(curves["predicted_exponent"]),
            "fresh_time": curves.attrs["fresh_time"],
            "saddle_density": float(curves["saddle_density"]),
            "frame_residual": frames.worst,
            "shear_error": flow.attrs.get("shear_error", math.nan),
        },
        "frames_passed": frames.passed,
        "closed_lines": bool(curves.attrs["closed_lines"]),
        "time": curves["time"].values.tolist(),
        "sources": {
            str(source): {
                name: np.asarray(curves[name].sel(source=source)).tolist()
                for name in CURVES + SLOPES
            }
            for source in curves["source"].values
        },
        "strands": {name: curves[name].values.tolist() for name in STRAND_CURVES},
        "verdicts": dict(
            zip(curves["model"].values.tolist(), curves["verdict"].values.tolist(), strict=True)
        ),
        "assumptions": {}
        if statistics is None
        else {name: each.holds for name, each in statistics.assumptions.items()},
        "flowstretch_version": __version__,
    }


def run_job(job: Job) -> Summary:
    """On one thread, so that the bits do not depend on where it runs. It does not raise."""
    with single_threaded(), without_bars(), collected_warnings() as warnings:
        try:
            return _measure(job) | {"warnings": warnings}
        except Exception as error:
            return failure(f"{type(error).__name__}: {error}")
