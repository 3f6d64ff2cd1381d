"""`load`: opens whatever flowstretch saved."""

import json
import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import StrandWarning, warn
from flowstretch.common.text import printable
from flowstretch.flow.flow import Flow
from flowstretch.flow.outline import Outline
from flowstretch.io.netcdf import open_result
from flowstretch.io.paths import FilePath
from flowstretch.kernels.field import Field
from flowstretch.material.line import MaterialLine
from flowstretch.mixing.strip.strip import DiffusiveStrip
from flowstretch.parameters.statistics import Statistics
from flowstretch.report.needs import Needs
from flowstretch.report.validation import NEEDS_PREFIX, Basis, Validation, names_in_group
from flowstretch.report.verdict import stored_verdicts
from flowstretch.saved.earlier_formats import (
    TRUE_MEAN_FORMAT,
    clearance_of_format_1,
    current_pieces,
    current_report,
    current_statistics,
    current_strip,
    warn_of_an_earlier_mean,
)
from flowstretch.stretching.averages import sampled_mean_of
from flowstretch.stretching.growth import Growth
from flowstretch.stretching.sampled_mean import missed_strands
from flowstretch.three_d.flow import Flow3D
from flowstretch.tracing.check_frames import FrameCheck
from flowstretch.tracing.origin import Origin, may_have_strands
from flowstretch.walks.segment import SegmentWalk

_WRAPPERS: dict[str, Callable[[xr.Dataset], Any]] = {
    "statistics": lambda data: Statistics(current_statistics(data)),
    "frames": FrameCheck,
    "growth": Growth,
    "diffusive_strip": lambda data: DiffusiveStrip(current_strip(data)),
    "material_line": MaterialLine,
    "segment_walk": lambda data: SegmentWalk._from_saved(current_pieces(data)),
}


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
    mixing, transport = (
        groups[name].rename({new: old for old, new in names_in_group(name).items()})
        if name in groups
        else None
        for name in ("mixing", "transport")
    )

    (first, last), kind = root.attrs["growth_window"], root.attrs.get("flow_kind")
    basis = Basis(
        fields=int(root.attrs.get("fields", 1)),
        window=(float(first), float(last)),
        in_sample=tuple(root["model"].values[root["in_sample"].values].tolist()),
        without_slip=kind == "stokes",
        misses_strands=math.isnan(root["strand_share"][-1]) and may_have_strands(kind),
    )
    needs, regime, verdicts = _needs(root), root.attrs.pop("regime"), stored_verdicts(root)
    frames = FrameCheck(groups["frames"].rename(checked_time="time"))
    curves = root.drop_dims("model")
    return Validation(
        curves,
        statistics,
        frames,
        groups["scene"],
        mixing,
        transport,
        needs,
        regime,
        verdicts,
        basis,
    )


def _warn_if_mean_misses_strands(
    path: FilePath, kind: str, saved: xr.DataTree, attrs: dict[str, Any]
) -> None:
    if saved.attrs.get("format_version", TRUE_MEAN_FORMAT) >= TRUE_MEAN_FORMAT:
        # Before format 7, the mean of a sample bore the name of the true one.
        is_whole = "lines" in saved and "mean_elongation" in saved and saved["mean_elongation"].ndim
        if kind == "curves" and is_whole:
            curves, name = saved.to_dataset(), printable(Path(path).name)
            if reason := missed_strands(Origin.of(curves).saddles, sampled_mean_of(curves)).reason:
                warn(f"{name} has a wrong mean elongation: {reason}", StrandWarning)
        return
    flow_kind = attrs.get("flow_kind")
    if kind == "study":
        flow_kind = json.loads(attrs["definition"])["flow"]["kind"]
    has_mean = kind in ("validation", "curves", "moments", "study") or attrs.get("of") == "mean"
    if has_mean and "walk" not in attrs and may_have_strands(flow_kind):
        warn_of_an_earlier_mean(f"{printable(Path(path).name)} is")


def _saved_flow(saved: xr.DataTree, attrs: dict[str, Any]) -> Flow:
    parts: dict[str, Any] = {str(name): part.values for name, part in saved.data_vars.items()}
    if (masked := parts.pop("masked", np.empty(0))).size:
        parts["clearance"] = clearance_of_format_1(masked.astype(bool))
    if "parts" in parts:  # one number for both axes, in formats 8 and 9
        parts["parts_x"] = parts["parts_y"] = parts.pop("parts")
    is_darcy = parts.pop("is_darcy", attrs.get("kind") == "darcy")  # stored since format 3
    outline = None
    if "wall_grain" in parts:
        outline = Outline(parts.pop("wall_x") + 1j * parts.pop("wall_y"), parts.pop("wall_grain"))
    return Flow(Field(**parts), attrs, bool(is_darcy), outline)


def load(path: FilePath) -> Any:
    """Open a saved flow or result.

    Parameters
    ----------
    path : str or Path
        A file that a `to_netcdf` wrote, in this release or an earlier one.

    Returns
    -------
    object
        Whichever was saved: a Flow, Flow3D, Statistics, SegmentWalk, Validation, FrameCheck,
        Growth, MaterialLine, DiffusiveStrip, Dataset or DataArray.

    Warns
    -----
    StrandWarning
        If the file holds a mean elongation of sampled lines, which may miss strands.

    Examples
    --------
    >>> fs.cellular_flow().to_netcdf("flow.nc")
    >>> flow = fs.load("flow.nc")
    >>> isinstance(flow, fs.Flow)
    True
    """
    kind, saved, attrs = open_result(path)
    _warn_if_mean_misses_strands(path, kind, saved, attrs)
    if not saved.attrs:  # a DataArray, which has its attributes on its one variable
        return next(iter(saved.to_dataset().data_vars.values()))
    if kind == "flow":
        return _saved_flow(saved, attrs)
    if kind == "flow_3d":
        return Flow3D._from_saved(saved.to_dataset(), attrs)
    if kind == "validation" and saved.children:
        return saved_report(saved)
    wrapper = _WRAPPERS.get(kind)
    return saved.to_dataset() if wrapper is None else wrapper(saved.to_dataset())
