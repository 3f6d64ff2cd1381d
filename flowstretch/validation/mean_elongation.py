"""`mean_elongation`: the true mean of a flow, without the walks."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, warn
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, stream
from flowstretch.common.threads import serial_blas
from flowstretch.flow.collection import Collection, Flows
from flowstretch.flow.stand_in import with_stand_in
from flowstretch.parameters.sampling import draw_pilot
from flowstretch.validation.settings import checked_settings
from flowstretch.validation.split import split_flow
from flowstretch.validation.traced import LineSums, average_lines, trace_field


def mean_elongation(
    flow: Flows,
    times: ArrayLike,
    *,
    angle: float | None = None,
    lines: int | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Compute the true mean elongation, with the strands that saddles and solids draw out.

    No sample of lines finds those strands, so they are followed on purpose, as in `validate`.
    Starts are flux-weighted and on open lines, unless the flow has next to none.

    Parameters
    ----------
    flow : Flow, or list of Flow
        Several are taken as one ensemble, as in `validate`.
    times : float or (m,) array
        When to give it, from 0 up.
    angle : float, optional
        The angle from the streamline to the strips at the start, in radians. By default the mean is
        also over uniform angles.
    lines : int, optional
        How many lines to sample, as in `validate`.
    seed : int, optional
        Seeds the lines. The seed used is in the result's `attrs`.

    Returns
    -------
    Dataset
        `mean_elongation` on `time`, with its 95 % interval in `…_low` and `…_high`, and
        `strand_share`, the share of it that lies in strands. In a bounded flow, lines start where
        they have room for the last time, and `start_share` is that share of the flux.

    Warns
    -----
    TracingWarning
        If lines leave the data before some of the times. The mean is NaN at those.
    WrapWarning
        If `times` go on after lines have gone around a periodic box.

    Examples
    --------
    In a simple shear, a strip across the flow has the elongation √(1 + t²):

    >>> mean = fs.mean_elongation(fs.shear_flow(), [1, 3], angle=np.pi / 2, lines=20, seed=1)
    >>> print(mean["mean_elongation"].values.round(2))
    [1.41 3.16]
    """
    flows, clock = Collection(flow), arguments.forward_times(times)
    settings = checked_settings(lines=lines, times=clock, walkers=2, seed=seed, angle=angle)
    settings = replace(settings, quantiles=False)
    pooled: LineSums | None = None
    with progress_bar("tracing", 1.0) as bar, serial_blas():
        each_field = share_of(bar, 1 / flows.count if flows.count else 0)
        for index, each in flows:
            with flows.leaving_out_if_insufficient():
                rng = stream(settings.seed, "layout", index)
                split = split_flow(with_stand_in(each), settings.lines, rng, settings.last_time)
                flux = 1.0 if flows.is_single else draw_pilot(each, split.injector.region, rng).flux
                own = trace_field(
                    split,
                    index,
                    flux,
                    pooled,
                    settings=settings,
                    is_single=flows.is_single,
                    bar=each_field,
                )
                pooled = own if pooled is None else pooled.joined(own)
    assert pooled is not None
    traced = average_lines(pooled, settings, flows.names)
    curves = traced.whole.dataset()[[f"mean_elongation{end}" for end in ("", "_low", "_high")]]
    curves = curves.assign(strand_share=("time", traced.strand_share)).reindex(time=clock)
    if (missing := np.setdiff1d(clock, traced.whole.clock)).size:
        warn(
            f"too many lines leave the data before t = {missing.min():.3g}, so the mean is NaN "
            "from there on",
            TracingWarning,
        )
    attrs = {"seed": settings.seed, "angle": settings.angle, "closed_lines": traced.closed_lines}
    curves["start_share"] = traced.start_share
    return labelled(curves, "mean_elongation", flows.provenance | attrs)
