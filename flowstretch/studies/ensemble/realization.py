"""What a worker does: builds one flow from its seed, validates it, and returns a small summary."""

import math
from typing import Any

import numpy as np

from flowstretch import __version__
from flowstretch.common.alerts import collected_warnings
from flowstretch.common.progress import without_bars
from flowstretch.common.threads import single_threaded
from flowstretch.flows.collection import Collection
from flowstretch.flows.recipes import make_flow
from flowstretch.parameters.assumptions import by_statement
from flowstretch.parameters.statistics import ESTIMATES
from flowstretch.studies.ensemble.definition import Job
from flowstretch.studies.ensemble.field_sums import stored_sums
from flowstretch.validation.settings import checked_settings
from flowstretch.validation.validate import compare

Summary = dict[str, Any]

CURVES = ("mean_elongation", "geometric_elongation", "distance_variance", "largest_share")
SLOPES = ("growth_exponent", "geometric_growth_exponent")
STRAND_CURVES = ("strand_share", "strand_law", "unseen_share")  # of the traced lines alone
STATISTICS = (*ESTIMATES, "closed_share")


def has_sampled_mean(summary: Summary) -> bool:
    """Whether a summary is from a release whose mean elongation missed the strands."""
    return "time" in summary and "strands" not in summary


def failure(cause: str) -> Summary:
    return {"error": cause, "flowstretch_version": __version__}


def _measure(job: Job) -> Summary:
    flow = make_flow(job.flow, job.seed)
    settings = checked_settings(**job.validate, seed=job.seed)
    report = compare(Collection(flow), settings, for_study=True)
    curves, statistics = report.curves, report.statistics
    in_sample = set(curves["model"].values[curves["in_sample"].values])  # these cannot be judged
    numbers = {
        name: math.nan if statistics is None else float(statistics.dataset[name])
        for name in STATISTICS
    }
    return {
        "numbers": numbers
        | {
            "predicted_exponent": report.predicted_exponent.value,
            "fresh_time": curves.attrs["fresh_time"],
            "saddle_density": float(curves["saddle_density"]),
            "frame_residual": report.frames.worst,
            "shear_error": flow.attrs.get("shear_error", math.nan),
        },
        "sums": statistics and stored_sums(statistics, flow.scales.flow_rate),
        "frames_passed": report.frames.passed,
        "closed_lines": bool(curves.attrs["closed_lines"]),
        "unsettled": bool(statistics and "correlation_length" in statistics.not_measurable),
        "time": curves["time"].values.tolist(),
        "sources": {
            str(source): {
                name: np.asarray(curves[name].sel(source=source)).tolist()
                for name in CURVES + SLOPES
            }
            for source in curves["source"].values
            if source not in in_sample
        },
        "strands": {name: curves[name].values.tolist() for name in STRAND_CURVES},
        "verdicts": {model: each.outcome for model, each in report.verdicts.items()},
        "mean_verdicts": {model: each.outcome for model, each in report.mean_verdicts.items()},
        "assumptions": {
            name: each.holds for name, each in by_statement(report.assumptions).items()
        },
        "flowstretch_version": __version__,
    }


def run_job(job: Job) -> Summary:
    """Run a job and return its summary, in which an exception is recorded and not raised.

    It runs on one thread, so that the bits do not depend on where it runs.
    """
    with single_threaded(), without_bars(), collected_warnings() as warnings:
        try:
            return _measure(job) | {"warnings": warnings}
        except Exception as error:
            return failure(f"{type(error).__name__}: {error}")
