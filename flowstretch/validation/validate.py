"""`validate`, the main job: split → calibrate → trace → predict → judge."""

import math
from dataclasses import replace
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common.alerts import Missing
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, stream
from flowstretch.common.threads import serial_blas
from flowstretch.flows.collection import Collection, Flows
from flowstretch.flows.flow import Flow
from flowstretch.flows.stand_in import with_stand_in
from flowstretch.parameters.statistics import Statistics
from flowstretch.validation.calibration import Calibration, Calibrator
from flowstretch.validation.judge import MARGIN, Comparison, Grounds, judge
from flowstretch.validation.models import FromPieces, Models
from flowstretch.validation.needs import find_needs
from flowstretch.validation.new_report import new_report
from flowstretch.validation.prediction import Prediction, predict
from flowstretch.validation.report import Validation
from flowstretch.validation.scene import draw_scene
from flowstretch.validation.settings import Settings, checked_settings
from flowstretch.validation.split import split
from flowstretch.validation.traced import Traced, Tracer
from flowstretch.validation.verdict import PREFIXES
from flowstretch.walks.base import step_length


def _measure(
    flows: Collection, settings: Settings, for_study: bool, bar: Any
) -> tuple[Calibration, Traced, xr.Dataset]:
    """Run the steps that need the flows, one field at a time. The scene is the first field's."""
    with_pieces = any(isinstance(model, FromPieces) for model in settings.models.values())
    calibrator = Calibrator(flows, settings.seed, settings.slow_speeds, with_pieces=with_pieces)
    tracer, scene = Tracer(flows, settings, rounded_times=for_study), xr.Dataset()
    bar = share_of(bar, 1 / flows.count if flows.count else 0)
    last_time = math.inf if settings.times is None else float(settings.times[-1])

    def measure_field(index: int, flow: Flow) -> None:
        nonlocal scene
        bar.set_description("estimating")
        rng = stream(settings.seed, "layout", index)
        halves = split(with_stand_in(flow), settings.lines, rng, last_time)
        flux = calibrator.add(index, halves)
        bar.update(1 / 3)
        bar.set_description("tracing")
        tracer.add(index, halves, flux, share_of(bar, 2 / 3))
        if not (scene or for_study):
            scene = draw_scene(flow)

    flows.go_through(measure_field)
    return calibrator.result(), tracer.result(), scene


def _grounds(statistics: Statistics | None, traced: Traced, ensemble_fault: str) -> Grounds:
    advection_time, record_fault = math.nan, ""
    if statistics:
        advection_time = step_length(statistics) / statistics.speed_scale.value
        record = statistics.assumptions["long_record"]
        record_fault = "" if record.holds else record.evidence
    faults = traced.frames.fault, record_fault, ensemble_fault
    return Grounds(traced.whole.clock, advection_time, traced.fresh_time, *faults)


def _comparison(traced: Traced, walk: Prediction | Missing, of: str) -> Comparison | Missing:
    if isinstance(walk, Missing):
        return walk
    if isinstance(walk.halves, Missing):
        return walk.halves
    pairs = zip(
        (walk.whole.curves, *walk.halves), (traced.whole.curves, *traced.halves), strict=True
    )
    ratio, *in_halves = (getattr(walked, of).over(getattr(lines, of)) for walked, lines in pairs)
    return Comparison(getattr(traced.whole.curves, of), ratio, tuple(in_halves))


def compare(flows: Collection, settings: Settings, *, for_study: bool = False) -> Validation:
    """Do the work of `validate` on checked arguments.

    `for_study` leaves out the scene and the quantiles, and takes times that realizations can share.
    """
    settings = replace(settings, quantiles=not for_study)
    with progress_bar("estimating", 1.0, delay=0) as bar, serial_blas():
        calibration, traced, scene = _measure(flows, settings, for_study, share_of(bar, 0.75))
        bar.set_description("walking")
        walks = {}
        for name, model in settings.models.items():
            walks[name] = predict(model, calibration, traced, settings)
            bar.update(0.25 / len(settings.models))

    statistics, margin = calibration.statistics, settings.margin
    grounds = _grounds(statistics, traced, flows.complaint)
    verdicts = {
        name: {of: judge(_comparison(traced, walk, of), grounds, margin, of) for of in PREFIXES}
        for name, walk in walks.items()
    }

    attrs: dict[str, Any] = {
        "seed": settings.seed,
        "lines": traced.lines,
        "walkers": settings.walkers,
        "margin": margin,
    }
    if not (grounds.frames_fault or grounds.ensemble_fault):  # no size would mend those
        geometric = [each["geometric"] for each in verdicts.values()]
        needs = find_needs(traced, statistics, settings, geometric)
        attrs |= needs.attrs() if needs else {}
    return new_report(statistics, traced, walks, verdicts, scene, flows.provenance | attrs)


def validate(
    flow: Flows,
    *,
    models: Models = None,
    lines: int | None = None,
    times: ArrayLike | None = None,
    walkers: int = 10_000,
    margin: float = MARGIN,
    width: float | None = None,
    diffusivity: ArrayLike | None = None,
    slow_speeds: ArrayLike | None = None,
    seed: Seed = None,
) -> Validation:
    """Measure how fast a flow stretches fluid, and whether the walks predict it.

    The statistics and the traced curves describe the whole flow. For the comparison, the flow is
    split along a streamline, and each half is predicted from the parameters of the other. Nothing
    is fitted to the elongation. The mean elongation is the true one: it includes the strands that
    saddles and solids draw out.

    Parameters
    ----------
    flow : Flow, or list of Flow
        Several frames, crops or samples of one medium are taken as one ensemble, in the units and
        at the flow rate of the first. They are used one at a time, so a generator keeps only one in
        memory.
    models : list of str, or dict, optional
        The walks to judge, by default "levy", "markov" and "segment". In a dict, each name maps to
        one of those, or to your own function that takes `Statistics` and returns a walk. A walk is
        any object whose `simulate(times, *, walkers, seed)` returns a Dataset with `F`, as `trace`
        does.
    lines : int, optional
        How many open lines to trace, in each field. Memory does not grow with it. The default is
        2000, or 800 in a periodic flow whose lines each serve many starts.
    times : (m,) array, optional
        When to compare, in the flow's unit. By default, up to when lines start to wrap or to leave
        the domain. The earlier they end, the more of a bounded field has room for lines to start.
    walkers : int
        How many to simulate, for each walk.
    margin : float
        The factor within which a walk agrees with the lines. Over a decade of time, the default is
        a difference of 0.1 in the exponent.
    width : float, optional
        The initial width of strips, as in `mixing_curves`. With it and `diffusivity`, the report
        also compares the mixing of the walks with that of the lines.
    diffusivity : float or (k,) array, optional
        D, in length²/time. Give it together with `width`.
    slow_speeds : (lowest, highest), optional
        The range of speeds in which β and α̂ are fitted, as in `estimate`.
    seed : int, optional
        Seeds the lines, the samples and the walkers. The seed used is in `curves.attrs`.

    Returns
    -------
    Validation

    Warns
    -----
    DataWarning
        If a field is given twice, has no open lines, or plainly does not belong with the others.
    WrapWarning
        If `times` go on after lines have gone around a periodic box.

    Examples
    --------
    >>> flow = fs.spectral_flow((1024, 128), velocity_std=0.2, seed=1)
    >>> report = fs.validate(flow, models=["markov"], lines=200, walkers=2000, seed=2)
    >>> print(report.verdicts["markov"])
    agrees
    >>> report.to_netcdf("validation.nc")
    """
    flows = Collection(flow)
    settings = checked_settings(
        models=models,
        lines=lines,
        times=times,
        walkers=walkers,
        margin=margin,
        seed=seed,
        width=width,
        diffusivity=diffusivity,
        slow_speeds=slow_speeds,
    )
    return compare(flows, settings)
