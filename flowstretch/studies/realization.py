"""One realization: its flow is built and validated, and a small summary is kept.

The summary has sums over the field, so that a study's parameters are those of all its fields. A
mean of each field's own estimates would keep the bias of a small field, however many there are.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch import __version__
from flowstretch.common.alerts import collected_warnings
from flowstretch.common.arrays import Array, rounded
from flowstretch.common.metadata import CELL_SIDES
from flowstretch.common.progress import without_bars
from flowstretch.common.threads import single_threaded
from flowstretch.flow.collection import Collection
from flowstretch.flow.flow import Flow
from flowstretch.parameters.assumptions import by_statement
from flowstretch.parameters.flow_points import Rest
from flowstretch.parameters.speed_sums import COUNT, SpeedSums, bin_edges
from flowstretch.parameters.statistics import ESTIMATES, Statistics
from flowstretch.particles.defaults import upstream_starts
from flowstretch.particles.transport import transport
from flowstretch.report.validation import Validation
from flowstretch.studies.definition import SOLUTE_KEYS, Job
from flowstretch.studies.distributions import stored_distributions
from flowstretch.studies.recipes import make_flow
from flowstretch.three_d import validation as three_d
from flowstretch.three_d.flow import Flow3D
from flowstretch.validation.settings import checked_settings
from flowstretch.validation.validate import compare

_CORRELATIONS = "speed_correlation", "sign_correlation"

Summary = dict[str, Any]

CURVES = ("mean_elongation", "geometric_elongation", "distance_variance", "largest_share")
SLOPES = ("growth_exponent", "geometric_growth_exponent")
STRAND_CURVES = ("strand_share", "strand_law", "unseen_share")  # of the traced lines alone
LYAPUNOV = "lyapunov_exponent", "lyapunov_exponent_low", "lyapunov_exponent_high"
STATISTICS = (*ESTIMATES, "closed_share")


def stored_sums(statistics: Statistics, flow_rate: float) -> dict[str, Any]:
    """Return the sums of one field as plain values."""
    data, sums = statistics.dataset, statistics._speed_sums
    assert sums is not None
    first, last = np.flatnonzero(sums.sums[COUNT].any(axis=0))[[0, -1]].tolist()
    return {
        "flow_rate": flow_rate,
        "first_bin": first,
        "by_speed": rounded(sums.sums[..., first : last + 1]),
        "rest": list(sums.rest),
        "lag_spacing": float(data["lag"][1]),
        **{name: rounded(data[name].values) for name in _CORRELATIONS},
        "independent_regions": float(data["independent_regions"]),
    }


class FieldSums(NamedTuple):
    flow_rate: float
    first_bin: int
    by_speed: Array  # (row, tile, bin), from `first_bin` on
    rest: Rest
    lag_spacing: float
    correlations: Array  # (speed or sign, lag)
    independent_regions: float

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "FieldSums":
        return cls(
            stored["flow_rate"],
            stored["first_bin"],
            np.array(stored["by_speed"]),
            Rest(*stored["rest"]),
            stored["lag_spacing"],
            np.array([stored[name] for name in _CORRELATIONS]),
            stored["independent_regions"],
        )

    def speed_sums(self, flow_rate: float) -> SpeedSums:
        """Return the sums by speed, as they are with the field scaled to this flow rate."""
        edges, (rows, tiles, bins) = bin_edges(flow_rate), self.by_speed.shape
        sums = np.zeros((rows, tiles, len(edges) - 1))
        # Counts do not grow with the rate, fluxes grow as it does, and flux times σ² as its cube.
        factors = (flow_rate / self.flow_rate) ** np.array([0, 1, 3, 1])[:, None, None]
        sums[..., self.first_bin : self.first_bin + bins] = factors * self.by_speed
        return SpeedSums.of_tiles(edges, sums, self.rest)

    def correlations_at(self, lags: Array) -> Array:
        """Return both correlations at these lags. They are NaN beyond the field's own."""
        own = self.lag_spacing * np.arange(self.correlations.shape[1])
        return np.array([np.interp(lags, own, each, right=np.nan) for each in self.correlations])


def failure(cause: str) -> Summary:
    return {"error": cause, "flowstretch_version": __version__}


def _report(flow: Flow | Flow3D, job: Job) -> tuple[Validation, float]:
    """Also return the flow rate."""
    models = three_d.MODEL_NAMES if isinstance(flow, Flow3D) else None
    checks = dict(job.validate)
    checks["angle"] = checks.pop("strip_angle", None)
    if "width" in job.solute:
        checks |= {key: job.solute.get(key) for key in ("width", "diffusivity", "theory")}
    settings = checked_settings(**checks, models=models, seed=job.seed)
    settings = replace(settings, quantiles=False, for_study=True)
    if isinstance(flow, Flow3D):
        return three_d.compare(flow, settings), flow.box.flow_rate
    return compare(Collection(flow), settings), flow.scales.flow_rate


def _particles(flow: Any, job: Job) -> xr.Dataset | None:
    """Carry a pulse from the upstream side of the flow, if the study asks for it."""
    solute = {name: job.solute.get(name, key.default) for name, key in SOLUTE_KEYS.items()}
    if solute["planes"] is None and solute["times"] is None:
        return None
    starts = upstream_starts(flow, solute["particles"], True, job.seed)
    settings = {name: solute[name] for name in ("planes", "times", "diffusivity", "dispersivity")}
    return transport(flow, starts, **settings, seed=job.seed)


def _measure(job: Job) -> Summary:
    flow = make_flow(job.flow, job.seed)
    report, flow_rate = _report(flow, job)
    curves, statistics = report.curves, report.statistics
    # A walk that is made from the flow that it predicts cannot be judged.
    sources = [
        each for each in curves["source"].values.tolist() if each not in report._basis.in_sample
    ]
    numbers = {
        name: math.nan if statistics is None else float(statistics.dataset[name])
        for name in STATISTICS
    }
    numbers |= zip(CELL_SIDES, flow.attrs.get("cell_size", ()), strict=False)
    numbers |= zip(LYAPUNOV, report.lyapunov_exponent._asdict().values(), strict=True)
    return {
        "numbers": numbers
        | {
            "predicted_exponent": report.predicted_exponent.value,
            "fresh_time": curves.attrs["fresh_time"],
            "saddle_density": float(curves["saddle_density"]),
            "frame_residual": report.frames.worst,
            "shear_error": flow.attrs.get("shear_error", math.nan),
        },
        "sums": statistics and stored_sums(statistics, flow_rate),
        "frames_passed": report.frames.passed,
        "closed_lines": bool(curves.attrs["closed_lines"]),
        "unsettled": bool(statistics and "correlation_length" in statistics.not_measurable),
        "time": curves["time"].values.tolist(),
        "sources": {
            source: {
                name: np.asarray(curves[name].sel(source=source)).tolist()
                for name in CURVES + SLOPES
            }
            for source in sources
        },
        "distributions": stored_distributions(report, sources, _particles(flow, job)),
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
