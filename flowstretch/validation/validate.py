"""`validate`, the main job: split → calibrate → trace → predict → judge."""

import math

from numpy.typing import ArrayLike

from flowstretch.common.alerts import Missing, WrapWarning, warn
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed
from flowstretch.flows.collection import Collection, Flows
from flowstretch.validation.fieldwork import Fieldwork, do_fieldwork
from flowstretch.validation.judge import MARGIN, Comparison, Grounds, judge
from flowstretch.validation.models import Models
from flowstretch.validation.needs import Needs, find_needs
from flowstretch.validation.prediction import Prediction, predict
from flowstretch.validation.report import Validation, new_report
from flowstretch.validation.settings import Settings, checked_settings
from flowstretch.validation.traced import Traced
from flowstretch.validation.verdict import PREFIXES, Verdict


def _grounds(work: Fieldwork, ensemble_fault: str) -> Grounds:
    advection_time, record_fault = math.nan, ""
    if found := work.calibration.statistics:
        advection_time = found.correlation_length.value / found.speed_scale.value
        record = found.assumptions["long_record"]
        record_fault = "" if record.holds else record.evidence
    times, faults = (
        work.traced.whole.clock,
        (work.traced.frames.fault, record_fault, ensemble_fault),
    )
    return Grounds(times, advection_time, work.fresh_time, *faults)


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


def _needs(
    work: Fieldwork, grounds: Grounds, settings: Settings, verdicts: list[Verdict]
) -> Needs | None:
    # Where one walk agrees, the flow is large enough; another is undecided for its own error.
    is_settled = "agrees" in verdicts or "inconclusive" not in verdicts
    if is_settled or grounds.frames_fault or grounds.ensemble_fault:
        return None
    return find_needs(
        work.extents,
        work.traced.whole,
        work.calibration.statistics,
        settings.margin,
        has_own_times=settings.times is not None,
        has_verdict=set(verdicts) != {"inconclusive"},
    )


def compare(flows: Collection, settings: Settings, *, for_study: bool = False) -> Validation:
    """`validate`. `for_study` leaves out the scene, and takes times that realizations can share."""
    with progress_bar("estimating", 1.0, delay=0) as bar:
        work = do_fieldwork(flows, settings, for_study, share_of(bar, 0.75))
        bar.set_description("walking")
        times, walks = work.traced.whole.clock, {}
        for name, model in settings.models.items():
            walks[name] = predict(model, work.calibration, times, settings.walkers, settings.seed)
            bar.update(0.25 / len(settings.models))

    grounds, margin = _grounds(work, flows.complaint), settings.margin
    comparisons = {
        name: {of: _comparison(work.traced, walk, of) for of in PREFIXES}
        for name, walk in walks.items()
    }
    verdicts = {
        name: {of: judge(each[of], grounds, margin, of) for of in PREFIXES}
        for name, each in comparisons.items()
    }

    # An ensemble's default times are its first field's, and others may wrap a little sooner.
    is_expected = settings.times is None and not flows.is_single
    if work.wraps and not grounds.fresh.all() and not is_expected:
        warn(
            f"lines start to wrap around the periodic box at t = {work.fresh_time:.3g}, and "
            "then stretch linearly; later times are shown but not judged. Use a longer box",
            WrapWarning,
        )
    attrs = {name: getattr(settings, name) for name in ("seed", "lines", "walkers", "margin")}
    if needs := _needs(work, grounds, settings, [each["geometric"] for each in verdicts.values()]):
        attrs |= needs.attrs()
    return new_report(work, walks, verdicts, flows.provenance | attrs)


def validate(
    flow: Flows,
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
    flow : Flow, or list of Flow
        Several frames, crops or samples of one medium are taken as one ensemble, in the units of
        the first. They are used one at a time, so a generator keeps only one in memory.
    models : list of str, or dict, optional
        The walks to judge, by default "levy", "markov" and "segment". In a dict, each name maps to
        one of those, or to your own function that takes `Statistics` and returns a walk. A walk is
        any object whose `simulate(times, *, walkers, seed)` returns a Dataset with `F`, as `trace`
        does.
    lines : int
        How many open lines to trace, in each field. Memory does not grow with it.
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

    Warns
    -----
    DataWarning
        If a field is given twice, has no open lines, or plainly does not belong with the others.
    WrapWarning
        If `times` go on after lines have gone around a periodic box.
    """
    flows = Collection(flow)
    settings = checked_settings(
        models=models, lines=lines, times=times, walkers=walkers, margin=margin, seed=seed
    )
    return compare(flows, settings)
