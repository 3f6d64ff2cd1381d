"""Gathers the results of the steps of `validate` into a `Validation`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import Missing
from flowstretch.common.jackknife import with_ends
from flowstretch.common.metadata import labelled
from flowstretch.parameters.statistics import Statistics
from flowstretch.stretching.strand_warnings import unseen_time
from flowstretch.validation.limit import long_time_limit
from flowstretch.validation.mixing_comparison import joined_curves
from flowstretch.validation.prediction import Prediction
from flowstretch.validation.report import Validation
from flowstretch.validation.traced import Traced
from flowstretch.validation.verdict import Verdict, verdict_variables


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
    statistics: Statistics | None,
    traced: Traced,
    walks: Mapping[str, Prediction | Missing],
    verdicts: Mapping[str, Mapping[str, Verdict]],
    scene: xr.Dataset,
    attrs: Mapping[str, Any],
) -> Validation:
    made = {name: walk for name, walk in walks.items() if not isinstance(walk, Missing)}
    sources = [traced.whole, *(walk.whole for walk in made.values())]
    in_sample = [name in made and isinstance(made[name].halves, Missing) for name in walks]
    limit = long_time_limit(None if statistics is None else statistics.dataset)
    curves = xr.concat([source.dataset() for source in sources], "source").assign(
        source=["traced", *made],
        log_scatter=(("source", "time"), [source.log_scatter for source in sources]),
        start_share=traced.start_share,
        in_sample=("model", np.array(in_sample, dtype=bool)),
        **_strand_variables(traced, attrs["walkers"]),
        **with_ends("predicted_exponent", (), limit.exponent),
        **verdict_variables(verdicts),
    )
    of_lines = curves.attrs
    if "fields" in attrs:  # what the lines of the first field say of it does not hold for the rest
        of_lines = {"growth_window": of_lines["growth_window"]}
    own = {"fresh_time": traced.fresh_time, "closed_lines": traced.closed_lines}
    labelled(curves, "validation", {**of_lines, **attrs, **own, "regime": limit.regime})
    mixing = None
    if traced.mixing:
        tallies = {"traced": traced.mixing} | {
            name: each.mixing for name, each in made.items() if each.mixing
        }
        walls = {"has_walls": traced.whole.attrs.get("has_walls")}
        mixing = joined_curves(tallies, traced.whole.clock, traced.eddy_size, {**attrs, **walls})
    return Validation(curves, statistics, traced.frames, scene, mixing)
