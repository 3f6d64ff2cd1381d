"""Opens a saved report, of any format."""

import math
from dataclasses import fields
from typing import Any

import xarray as xr

from flowstretch.parameters.statistics import Statistics
from flowstretch.report.needs import Needs
from flowstretch.report.validation import IN_MIXING_GROUP, NEEDS_PREFIX, Basis, Validation
from flowstretch.report.verdict import stored_verdicts
from flowstretch.saved.earlier_formats import current_report, current_statistics
from flowstretch.tracing.check_frames import FrameCheck
from flowstretch.tracing.origin import may_have_strands


def _needs(root: xr.Dataset) -> Needs | None:
    """Take the report's needs out of its `attrs`."""
    if NEEDS_PREFIX + "longer" not in root.attrs:
        return None
    kinds: dict[str, Any] = {each.name: each.type for each in fields(Needs)}
    return Needs(
        **{name: kind(root.attrs.pop(NEEDS_PREFIX + name)) for name, kind in kinds.items()}
    )


def saved_report(saved: xr.DataTree) -> Validation:
    root = current_report(saved.to_dataset())
    groups = {name: node.to_dataset(inherit=False) for name, node in saved.children.items()}
    statistics = None
    if "statistics" in groups:
        statistics = Statistics(current_statistics(groups["statistics"]))
    if (mixing := groups.get("mixing")) is not None:
        mixing = mixing.rename({stored: name for name, stored in IN_MIXING_GROUP.items()})

    (first, last), kind = root.attrs["growth_window"], root.attrs.get("flow_kind")
    basis = Basis(
        fields=int(root.attrs.get("fields", 1)),
        window=(float(first), float(last)),
        in_sample=tuple(root["model"].values[root["in_sample"].values].tolist()),
        without_slip=kind == "stokes",
        has_walls=mixing is not None and bool(mixing.attrs.get("has_walls")),
        misses_strands=math.isnan(root["strand_share"][-1]) and may_have_strands(kind),
    )
    needs, regime, verdicts = _needs(root), root.attrs.pop("regime"), stored_verdicts(root)
    frames = FrameCheck(groups["frames"].rename(checked_time="time"))
    curves = root.drop_dims("model")
    return Validation(
        curves, statistics, frames, groups["scene"], mixing, needs, regime, verdicts, basis
    )
