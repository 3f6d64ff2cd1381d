"""Gathers the results of the steps of `validate` into a `Validation`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import Missing
from flowstretch.common.intervals import with_ends
from flowstretch.common.metadata import labelled
from flowstretch.mixing.mixing_curves import joined_curves
from flowstretch.parameters.statistics import Statistics
from flowstretch.report.findings import long_time_limit
from flowstretch.report.needs import Needs
from flowstretch.report.validation import Basis, Validation
from flowstretch.report.verdict import Verdicts
from flowstretch.stretching.sampled_mean import unseen_time
from flowstretch.validation.prediction import Prediction
from flowstretch.validation.settings import Settings
from flowstretch.validation.traced import Traced
from flowstretch.validation.transit import Transit, transit_curves


def _strand_variables(traced: Traced, walkers: int) -> dict[str, Any]:
    times, law = traced.whole.clock, traced.strand_law
    unseen = unseen_time(times, walkers, traced.saddles) if law.any() else 0 * times
    return {
        "strand_share": ("time", traced.strand_share),
        "strand_law": ("time", law),
        "missed_strands": ("time", law * (unseen / np.where(unseen, times, 1)) ** 2),
        "saddle_density": traced.saddle_density,
        "unseen_share": ("time", np.expm1(traced.whole.curves.mean.allowances).sum(axis=0)),
    }


def new_report(
    provenance: Mapping[str, Any],
    fields: int,
    settings: Settings,
    statistics: Statistics | None,
    traced: Traced,
    walks: Mapping[str, Prediction | Missing],
    verdicts: Verdicts,
    needs: Needs | None,
    scene: xr.Dataset,
    transit: Transit | None,
) -> Validation:
    made = {name: walk for name, walk in walks.items() if not isinstance(walk, Missing)}
    sources = [traced.whole, *(walk.whole for walk in made.values())]
    limit = long_time_limit(None if statistics is None else statistics.dataset)
    curves = xr.concat([source.dataset() for source in sources], "source").assign(
        source=["traced", *made],
        log_scatter=(("source", "time"), [source.log_scatter for source in sources]),
        start_share=traced.start_share,
        **_strand_variables(traced, settings.walkers),
        **with_ends("predicted_exponent", (), limit.exponent),
    )
    basis = Basis(
        fields=fields,
        window=tuple(curves.attrs["growth_window"]),
        in_sample=tuple(name for name, walk in made.items() if isinstance(walk.halves, Missing)),
        without_slip=traced.without_slip,
    )
    run = {
        **provenance,
        "seed": settings.seed,
        "lines": traced.lines,
        "walkers": settings.walkers,
        "margin": settings.margin,
        "angle": settings.angle,
    }
    # What the lines of the first field say of it does not hold for the rest.
    of_lines = curves.attrs if basis.fields == 1 else {"growth_window": basis.window}
    own = {"fresh_time": traced.fresh_time, "closed_lines": traced.closed_lines}
    labelled(curves, "validation", {**of_lines, **run, **own})

    mixing = None
    if traced.mixing and settings.solute:
        sums = {"traced": traced.mixing} | {
            name: walk.mixing for name, walk in made.items() if walk.mixing
        }
        times = traced.whole.clock
        mixing = joined_curves(sums, settings.solute, times, traced.eddy_size, run)
    trips = {name: walk.trips for name, walk in made.items() if walk.trips}
    transport = None if transit is None else transit_curves(transit, trips, run)
    return Validation(
        curves,
        statistics,
        traced.frames,
        scene,
        mixing,
        transport,
        needs,
        limit.regime,
        verdicts,
        basis,
    )
