"""`validate`, the main job: measure each field, pool them, run the walks, and judge those."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common.alerts import InsufficientData, Missing, unless_insufficient
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, stream
from flowstretch.common.threads import serial_blas
from flowstretch.flow.collection import Collection, Flows
from flowstretch.flow.flow import Flow
from flowstretch.flow.stand_in import with_stand_in
from flowstretch.parameters.statistics import Statistics
from flowstretch.report.scene import draw_scene
from flowstretch.report.validation import Validation
from flowstretch.report.verdict import Verdicts
from flowstretch.validation.calibration import NO_PARAMETERS, Samples, calibrate, sample_field
from flowstretch.validation.judge import MARGIN, Comparison, Conditions, judge
from flowstretch.validation.models import FromPieces, Models
from flowstretch.validation.needs import find_needs
from flowstretch.validation.new_report import new_report
from flowstretch.validation.prediction import Prediction, predict
from flowstretch.validation.settings import Settings, checked_settings
from flowstretch.validation.split import Split, split_flow
from flowstretch.validation.traced import LineSums, Traced, average_lines, trace_field
from flowstretch.validation.transit import Transit, trace_transit
from flowstretch.walks.base import step_length

_MEASURING_SHARE = 0.75  # of the progress bar; the walks take the rest
_SAMPLING_SHARE = 1 / 3  # of the measuring; tracing takes the rest


class _Measured(NamedTuple):
    """All that is kept of one field, or of several."""

    samples: Samples | Missing  # for the walks; only a lone field may have none
    lines: LineSums
    transit: Transit | None
    scene: xr.Dataset  # of the first field

    def joined(self, other: "_Measured") -> "_Measured":
        assert isinstance(self.samples, Samples) and isinstance(other.samples, Samples)
        samples, lines = self.samples.joined(other.samples), self.lines.joined(other.lines)
        transit = self.transit and other.transit and self.transit.joined(other.transit)
        return _Measured(samples, lines, transit, self.scene)


def _sample(
    split: Split, index: int, earlier: _Measured | None, settings: Settings, is_single: bool
) -> Samples | Missing:
    """Sample a field for the walks.

    A lone field that gives no samples still gets its curves. In an ensemble, this raises
    `InsufficientData`, so that the field is left out.
    """
    sample = partial(
        sample_field,
        split,
        index,
        earlier.samples if earlier and isinstance(earlier.samples, Samples) else None,
        seed=settings.seed,
        slow_speeds=settings.slow_speeds,
        with_pieces=any(isinstance(model, FromPieces) for model in settings.models.values()),
    )
    if split.no_open_lines is None:
        return unless_insufficient(sample, NO_PARAMETERS) if is_single else sample()
    if is_single:
        return split.no_open_lines
    raise InsufficientData("it has next to no open lines")


def _measure(
    flow: Flow,
    index: int,
    earlier: _Measured | None,
    settings: Settings,
    is_single: bool,
    bar: Any,
) -> _Measured:
    """Sample and trace one field. `bar` advances by 1.

    So that it can join the `earlier` ones, it takes from them the times, the bins of speed, and the
    spacing and length of the samples.
    """
    bar.set_description("estimating")
    rng = stream(settings.seed, "layout", index)
    split = split_flow(with_stand_in(flow), settings.lines, rng, settings.last_time)
    samples = _sample(split, index, earlier, settings, is_single)
    flux = 1.0 if isinstance(samples, Missing) else samples.flux  # only ratios of it matter
    bar.update(_SAMPLING_SHARE)

    bar.set_description("tracing")
    lines = trace_field(
        split,
        index,
        flux,
        earlier.lines if earlier else None,
        settings=settings,
        is_single=is_single,
        bar=share_of(bar, 1 - _SAMPLING_SHARE),
    )
    scene = xr.Dataset() if earlier or settings.for_study else draw_scene(flow)
    transit = None
    if not (settings.for_study or split.no_open_lines) and (earlier is None or earlier.transit):
        transit = trace_transit(
            split, index, flux, earlier.transit if earlier else None, settings.seed
        )
    return _Measured(samples, lines, transit, scene)


def conditions_of(statistics: Statistics | None, traced: Traced, ensemble_fault: str) -> Conditions:
    advection_time, record_fault = math.nan, ""
    if statistics:
        advection_time = step_length(statistics) / statistics.speed_scale.value
        record = statistics.assumptions["long_record"]
        record_fault = "" if record.holds else record.evidence
    return Conditions(
        times=traced.whole.clock,
        advection_time=advection_time,
        fresh_time=traced.fresh_time,
        frames_fault=traced.frames.fault,
        record_fault=record_fault,
        ensemble_fault=ensemble_fault,
    )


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


def verdicts_on(
    walks: Mapping[str, Prediction | Missing], traced: Traced, conditions: Conditions, margin: float
) -> Verdicts:
    return {
        of: {
            name: judge(_comparison(traced, walk, of), conditions, margin, of)
            for name, walk in walks.items()
        }
        for of in ("geometric", "mean")
    }


def compare(flows: Collection, settings: Settings) -> Validation:
    """Do the work of `validate` on checked arguments."""
    with progress_bar("estimating", 1.0, delay=0) as bar, serial_blas():
        pooled: _Measured | None = None
        each_field = share_of(bar, _MEASURING_SHARE / flows.count if flows.count else 0)
        for index, flow in flows:
            with flows.leaving_out_if_insufficient():
                own = _measure(flow, index, pooled, settings, flows.is_single, each_field)
                pooled = own if pooled is None else pooled.joined(own)
        assert pooled is not None  # the loop raises if every flow was left out
        calibration = calibrate(pooled.samples, flows, settings.seed)
        traced = average_lines(pooled.lines, settings, flows.names)

        bar.set_description("walking")
        walks = {}
        for name, model in settings.models.items():
            walks[name] = predict(model, calibration, traced, pooled.transit, settings)
            bar.update((1 - _MEASURING_SHARE) / len(settings.models))

    statistics = calibration.statistics
    conditions = conditions_of(statistics, traced, flows.complaint)
    verdicts = verdicts_on(walks, traced, conditions, settings.margin)
    needs = None
    if not (conditions.frames_fault or conditions.ensemble_fault):  # no size would mend those
        needs = find_needs(traced, statistics, settings, list(verdicts["geometric"].values()))
    results = statistics, traced, walks, verdicts, needs, pooled.scene, pooled.transit
    return new_report(flows.provenance, len(flows.names), settings, *results)


@also_in_three_d("validation")
def validate(
    flow: Flows,
    *,
    models: Models = None,
    lines: int | None = None,
    times: ArrayLike | None = None,
    walkers: int = 10_000,
    margin: float = MARGIN,
    angle: float | None = None,
    width: float | None = None,
    diffusivity: ArrayLike | None = None,
    theory: str | None = None,
    slow_speeds: ArrayLike | None = None,
    seed: Seed = None,
) -> Validation:
    """Measure how fast a flow stretches fluid, and whether the walks predict it.

    The statistics and the traced curves describe the whole flow. For the comparison, the flow is
    split along a streamline, and each half is predicted from the parameters of the other. Nothing
    is fitted to the elongation. The mean elongation is the true one: it includes the strands that
    saddles and solids draw out. The report also sets the walks' arrival times and spreading beside
    those of the lines. A 3D flow gets no Markov walk, mixing or transport, and its report gives the
    Lyapunov exponent and the time at which exponential growth takes over.

    Parameters
    ----------
    flow : Flow, Flow3D, or list of Flow
        Several frames, crops or samples of one medium are taken as one ensemble, in the units and
        at the flow rate of the first. They are used one at a time, so a generator keeps only one in
        memory.
    models : list of str, or dict, optional
        The walks to judge, by default "levy", "markov" and "segment". In a dict, each name maps to
        one of those, or to your own function that takes `Statistics` and returns a walk. A walk is
        any object whose `simulate(times, *, walkers, seed)` returns a Dataset with `F`, as `trace`
        does. If it has a `transport` like ours, that is compared too.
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
    angle : float, optional
        The angle from the streamline to the strips at the start, in radians: π/2 is across the
        flow. By default the average is also over uniform angles.
    width : float, optional
        The initial width of strips, as in `mixing_curves`. With it and `diffusivity`, the report
        also compares the mixing of the walks with that of the lines.
    diffusivity : float or (k,) array, optional
        D, in length²/time. Give it together with `width`.
    theory : {"lamellar"}, optional
        Ask for that theory's mixing even after lamellae would merge, as in `mixing_curves`.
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
        angle=angle,
        seed=seed,
        width=width,
        diffusivity=diffusivity,
        theory=theory,
        slow_speeds=slow_speeds,
    )
    return compare(flows, settings)
