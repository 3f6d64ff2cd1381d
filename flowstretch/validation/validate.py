"""`validate`, the main job: split → calibrate → trace → predict → judge."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import Missing, WrapWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flows.flow import Flow, require_flow
from flowstretch.validation.judge import MARGIN, Comparison, Grounds, judge
from flowstretch.validation.models import Model, Models, chosen_models
from flowstretch.validation.prediction import Calibration, Prediction, calibrate, predict
from flowstretch.validation.report import Validation, new_report
from flowstretch.validation.scene import draw_scene
from flowstretch.validation.split import Split, split
from flowstretch.validation.traced import Traced, trace_lines
from flowstretch.validation.verdict import PREFIXES


@dataclass(frozen=True)
class Settings:
    """The arguments of `validate`, checked."""

    models: dict[str, Model]
    lines: int
    times: Array | None
    walkers: int
    margin: float
    seed: int


def checked_settings(
    *,
    lines: int,
    times: ArrayLike | None,
    walkers: int,
    seed: Seed,
    models: Models = None,
    margin: float = MARGIN,
) -> Settings:
    clock = None if times is None else np.unique(arguments.series("times", times))
    if clock is not None and (clock[0] < 0 or clock[-1] == 0):
        raise ValueError(f"times must be positive, but go down to {clock[0]:g}")
    margin = arguments.factor("margin", margin)
    lines = arguments.count("lines", lines, least=2)
    walkers = arguments.count("walkers", walkers, least=2)
    return Settings(chosen_models(models), lines, clock, walkers, margin, resolve_seed(seed))


def _grounds(halves: Split, calibration: Calibration, traced: Traced) -> Grounds:
    advection_time, record_fault = math.nan, ""
    if not isinstance(found := calibration.whole, Missing):
        advection_time = found.correlation_length.value / found.speed_scale.value
        record = found.assumptions["long_record"]
        record_fault = "" if record.holds else record.evidence
    times, frames_fault = traced.whole.clock, traced.frames.fault
    return Grounds(times, advection_time, halves.fresh_time, frames_fault, record_fault)


def _comparison(traced: Traced, walk: Prediction | Missing, of: str) -> Comparison | Missing:
    if isinstance(walk, Missing):
        return walk
    pairs = zip(
        (walk.whole.curves, *walk.halves), (traced.whole.curves, *traced.halves), strict=True
    )
    ratio, *in_halves = (getattr(walked, of).over(getattr(lines, of)) for walked, lines in pairs)
    return Comparison(getattr(traced.whole.curves, of), ratio, tuple(in_halves))


def compare(flow: Flow, settings: Settings, *, round_times: bool = False) -> Validation:
    """`validate`, without the scene for its figure."""
    seed, times = settings.seed, settings.times
    with progress_bar("estimating", 1.0, delay=0) as bar:
        halves = split(flow, settings.lines, stream(seed, "layout"))
        calibration = calibrate(halves, seed)
        bar.update(0.25)

        bar.set_description("tracing")
        times = halves.default_times(rounded=round_times) if times is None else times
        rng = stream(seed, "lines")
        traced = trace_lines(halves, settings.lines, times, rng, share_of(bar, 0.5))
        times = traced.whole.clock

        bar.set_description("walking")
        walks = {}
        for name, model in settings.models.items():
            walks[name] = predict(model, calibration, times, settings.walkers, seed)
            bar.update(0.25 / len(settings.models))

    grounds, margin = _grounds(halves, calibration, traced), settings.margin
    verdicts = {
        name: {of: judge(_comparison(traced, walk, of), grounds, margin, of) for of in PREFIXES}
        for name, walk in walks.items()
    }

    if flow.periodic and not halves.no_open_lines and not grounds.fresh.all():
        warn(
            f"lines start to wrap around the periodic box at t = {halves.fresh_time:.3g}, and "
            "then stretch linearly; later times are shown but not judged. Use a longer box",
            WrapWarning,
        )
    attrs = {"seed": seed, "lines": settings.lines, "walkers": settings.walkers, "margin": margin}
    attrs |= {"fresh_time": halves.fresh_time, "closed_lines": halves.injector.closed}
    return new_report(calibration, traced, walks, verdicts, attrs)


def validate(
    flow: Flow,
    *,
    models: Models = None,
    lines: int = 2000,
    times: ArrayLike | None = None,
    walkers: int = 10_000,
    margin: float = MARGIN,
    seed: Seed = None,
) -> Validation:
    """Measure how fast a flow stretches fluid, and whether the walks predict it.

    The statistics and the traced curves describe the whole flow. For the comparison, the flow is
    split along a streamline, and each half is predicted from the parameters of the other. Nothing
    is fitted to the elongation. The mean elongation is the true one: it includes the strands that
    saddles and solids draw out.

    Parameters
    ----------
    flow : Flow
    models : list of str, or dict, optional
        The walks to judge, by default "levy" and "markov". For your own, map each name to a
        function that takes `Statistics` and returns a walk. A walk is any object whose
        `simulate(times, *, walkers, seed)` returns a Dataset with `F`, as `trace` does.
    lines : int
        How many open lines to trace. Memory does not grow with it.
    times : (m,) array, optional
        When to compare, in the flow's unit. By default, up to when lines start to wrap or to leave
        the domain.
    walkers : int
        How many to simulate, for each walk.
    margin : float
        The factor within which a walk agrees with the lines. Over a decade of time, the default is
        a difference of 0.1 in the exponent.
    seed : int, optional
        The one used is in `curves.attrs`.

    Returns
    -------
    Validation
    """
    require_flow(flow)
    settings = checked_settings(
        models=models, lines=lines, times=times, walkers=walkers, margin=margin, seed=seed
    )
    return replace(compare(flow, settings), scene=draw_scene(flow))
