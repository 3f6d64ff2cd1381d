"""`estimate`: the parameters of the walks, from lines or from flows."""

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import (
    ModelWarning,
    ResolutionWarning,
    ShortRecordWarning,
    TailWarning,
    warn,
)
from flowstretch.common.arrays import Pair
from flowstretch.common.dimensions import also_in_three_d, are_tracks
from flowstretch.common.metadata import inherited
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flow.collection import Collection, Flows, are_flows
from flowstretch.parameters.estimator import summarize
from flowstretch.parameters.of_tracks import statistics_of_tracks
from flowstretch.parameters.record import read_record
from flowstretch.parameters.sampling import SAMPLES, FlowSample, draw_pilot, sample_flow
from flowstretch.parameters.slow_laws import checked_slow_speeds
from flowstretch.parameters.statistics import Statistics
from flowstretch.tracing.origin import Origin

_COMPLAINTS = (
    ("long_record", "the record is too short", ShortRecordWarning),
    ("fine_samples", "the samples are too far apart, which overstates λ_c", ResolutionWarning),
    ("decorrelation", "the speed does not decorrelate, so λ_c is ill defined", ModelWarning),
    ("power_law", "the low-speed tail is no power law", TailWarning),
)


def _of_flows(flows: Collection, samples: int, slow_speeds: Pair | None, seed: int) -> Statistics:
    pooled: FlowSample | None = None
    for index, flow in flows:
        region, rng = flow.domain.region, stream(seed, "estimate", index)
        with flows.leaving_out_if_insufficient():
            pilot = draw_pilot(flow, region, rng)
            own = sample_flow(
                flow, region, pilot, rng, pooled, samples=samples, slow_speeds=slow_speeds
            )
            pooled = own if pooled is None else pooled.joined(own)
    assert pooled is not None
    return pooled.statistics(flows, seed)


def warn_of_failed_assumptions(statistics: Statistics) -> None:
    for name, complaint, category in _COMPLAINTS:
        if (assumption := statistics.assumptions[name]).holds is False:
            warn(f"{complaint}: {assumption.evidence}", category)


@also_in_three_d("parameters")
def estimate(
    source: xr.Dataset | Flows,
    *,
    slow_speeds: ArrayLike | None = None,
    samples: int = SAMPLES,
    seed: Seed = None,
) -> Statistics:
    """Estimate λ_c, p_v, β, v_c and the shear law, each with a 95 % interval.

    Parameters
    ----------
    source : Flow, Flow3D, list of Flow, or Dataset
        A flow gives p_v and the shear at points, which are dense where it is slow, and the
        correlations on short pieces of open line. Several flows are taken as one ensemble at the
        flow rate of the first, as in `validate`.
        A Dataset has `speed` and `shear` on (line, distance), at even distances,
        from flux-weighted starts. Lines whose `orbit` is "closed" are left out. With `x`
        and `y`, intervals allow for lines that share eddies; without, lines are taken to be
        independent. Tracks from `read_tracks` give all but the shear's parameters.
    slow_speeds : (lowest, highest), optional
        The range of speeds in which β and α̂ are fitted, in length/time. By default it is where
        both laws hold best. The result's `slow_speeds` records it.
    samples : int
        For flows, about how many samples to take along lines, in all.
    seed : int, optional
        For flows, it seeds the pieces of line. β and α̂ do not depend on it.

    Returns
    -------
    Statistics
        In the units of the source. Its `not_measurable` names what the record cannot give.
        In 3D, the shear is the rms of the two along the line, and there is a `lyapunov_exponent`.

    Warns
    -----
    ShortRecordWarning, ResolutionWarning, ModelWarning, TailWarning
        The result's `assumptions` say the same, and more.

    Examples
    --------
    >>> flow = fs.spectral_flow((256, 64), velocity_std=0.6, seed=1)
    >>> statistics = fs.estimate(flow, samples=20_000, seed=2)
    >>> print(f"{statistics.speed_scale.value:.1f}")
    1.4
    >>> statistics.assumptions["long_record"].holds
    True
    """
    speeds = checked_slow_speeds(slow_speeds)
    if isinstance(source, xr.Dataset) and are_tracks(source):
        result = statistics_of_tracks(source, speeds)
    elif isinstance(source, xr.Dataset):
        record = read_record(source, Origin.of(source).box)
        result = summarize(record, inherited(source.attrs), slow_speeds=speeds)
    else:
        if not are_flows(source):
            arguments.instance("source", source, xr.Dataset, "pass a Flow, or lines from trace")
        samples = arguments.count("samples", samples)
        result = _of_flows(Collection(source), samples, speeds, resolve_seed(seed))
    warn_of_failed_assumptions(result)
    return result
