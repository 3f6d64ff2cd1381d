"""`validate`: the main job."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData, WrapWarning, warn
from flowstretch.common.jackknife import Estimate, with_ends
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flows.flow import Flow, require_flow
from flowstretch.parameters.checks import LONG_ENOUGH
from flowstretch.parameters.sampling import SAMPLES, sample_statistics
from flowstretch.parameters.statistics import Statistics
from flowstretch.tracing.check_frames import FrameCheck, check_frames
from flowstretch.validation.judge import Verdict, judge
from flowstretch.validation.prediction import MODELS, WALKERS, predict, predicted_exponent
from flowstretch.validation.report import Validation
from flowstretch.validation.scene import draw_scene
from flowstretch.validation.split import Injector, lay_out
from flowstretch.validation.traced import STRAND_FACTS, traced_curves

_CHECKED_LINES, _CHECKED_DURATION = 32, 50  # the latter in length scales over the rms speed


def _verdict(
    traced: xr.Dataset,
    walk: xr.Dataset,
    statistics: Statistics,
    frames: FrameCheck,
    injector: Injector,
) -> Verdict:
    if not frames.passed:
        return Verdict(
            "inconclusive", f"The frame check failed, with a residual of {frames.worst:.1e}."
        )
    if not (record := statistics.assumptions[LONG_ENOUGH]).holds:
        return Verdict(
            "inconclusive", f"The record is too short to trust the parameters: {record.evidence}."
        )
    advection_time = statistics.correlation_length.value / statistics.speed_scale.value
    return judge(traced, walk, advection_time, injector.fresh_time)


def _gathered(
    sources: dict[str, xr.Dataset],
    verdicts: dict[str, Verdict],
    statistics: Statistics | None,
    attrs: dict[str, Any],
) -> xr.Dataset:
    shared = [each.drop_vars(STRAND_FACTS, errors="ignore") for each in sources.values()]
    curves = xr.concat(shared, "source").assign_coords(source=list(sources))
    curves = curves.assign(sources["traced"][STRAND_FACTS].data_vars)
    exponent, regime = Estimate(math.nan, math.nan, math.nan), "none: no statistics"
    if statistics is not None:
        exponent, regime = predicted_exponent(statistics.shear_exponent, statistics.beta)
    curves = curves.assign(
        **with_ends("predicted_exponent", (), exponent),
        verdict=("model", [verdict.outcome for verdict in verdicts.values()]),
        reason=("model", [verdict.reason for verdict in verdicts.values()]),
    ).assign_coords(model=list(verdicts))
    return labelled(curves, "validation", sources["traced"].attrs | attrs | {"regime": regime})


def compare(
    flow: Flow, lines: int, times: ArrayLike | None, walkers: int, seed: Seed, round_times: bool
) -> tuple[xr.Dataset, Statistics | None, FrameCheck]:
    """`validate`, without the scene for its figure."""
    require_flow(flow)
    lines = arguments.count("lines", lines, least=2)
    walkers = arguments.count("walkers", walkers, least=2)
    clock = None if times is None else np.unique(arguments.series("times", times))
    if clock is not None and (clock[0] < 0 or clock[-1] == 0):
        raise ValueError(f"times must be positive, but go down to {clock[0]:g}")
    seed = resolve_seed(seed)

    with progress_bar("estimating", 1.0, delay=0) as bar:
        layout = lay_out(flow, stream(seed, "layout"))
        statistics, obstacle = None, ""
        try:
            rng = stream(seed, "calibration")
            statistics = sample_statistics(layout.calibration, SAMPLES, rng, {"seed": seed})
        except InsufficientData as error:
            obstacle = f"The walk has no parameters: {error}."
        bar.update(0.2)

        bar.set_description("tracing")
        try:
            closed, injector = False, Injector(layout, stream(seed, "lines"))
        except InsufficientData as error:
            closed, injector = True, Injector(layout, stream(seed, "lines"), closed=True)
            obstacle = f"The curves include closed lines, because {error}."
        clock = injector.default_times(rounded=round_times) if clock is None else clock
        traced = traced_curves(injector, lines, clock, stream(seed, "strands"), share_of(bar, 0.5))
        clock = traced["time"].values
        checked = min(clock[-1], _CHECKED_DURATION * flow.scales.length / flow.scales.speed)
        frames = check_frames(flow, injector.draw(_CHECKED_LINES), np.linspace(0, checked, 6))

        bar.set_description("walking")
        sources, verdicts = (
            {"traced": traced},
            dict.fromkeys(MODELS, Verdict("inconclusive", obstacle)),
        )
        for model in MODELS:
            if statistics is not None and not closed:
                try:
                    sources[model] = predict(model, statistics, clock, walkers, seed)
                    verdicts[model] = _verdict(traced, sources[model], statistics, frames, injector)
                except InsufficientData as error:
                    verdicts[model] = Verdict(
                        "inconclusive", f"The walk has no parameters: {error}."
                    )
            bar.update(0.25 / len(MODELS))

    if flow.periodic and not closed and clock[-1] > injector.fresh_time * (1 + 1e-9):
        warn(
            f"lines start to wrap around the periodic box at t = {injector.fresh_time:.3g}, and "
            "then stretch linearly; later times are shown but not judged. Use a longer box",
            WrapWarning,
        )
    attrs = {"seed": seed, "lines": lines, "walkers": walkers, "fresh_time": injector.fresh_time}
    attrs["closed_lines"] = closed
    return _gathered(sources, verdicts, statistics, attrs), statistics, frames


def validate(
    flow: Flow,
    *,
    lines: int = 2000,
    times: ArrayLike | None = None,
    walkers: int = WALKERS,
    seed: Seed = None,
) -> Validation:
    """Measure how fast a flow stretches fluid, and whether the walks predict it.

    The flow is split along a streamline. One half gives the walks their parameters, and lines with
    flux-weighted starts are traced in the other. Nothing is fitted to the elongation. The mean
    elongation is the true one: it includes the strands that saddles and solids draw out.

    Parameters
    ----------
    flow : Flow
    lines : int
        How many open lines to trace. Memory does not grow with it.
    times : (m,) array, optional
        When to compare, in the flow's unit. By default, up to when lines start to wrap or to leave
        the domain.
    walkers : int
        How many to simulate, for each walk.
    seed : int, optional
        The one used is in `curves.attrs`.

    Returns
    -------
    Validation
    """
    return Validation(*compare(flow, lines, times, walkers, seed, False), draw_scene(flow))
