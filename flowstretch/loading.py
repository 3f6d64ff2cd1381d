"""`load`: opens whatever flowstretch saved."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from flowstretch.common.text import printable
from flowstretch.flows.flow import Flow
from flowstretch.io.netcdf import open_result
from flowstretch.io.paths import FilePath
from flowstretch.material.result import MaterialLine
from flowstretch.statistics.curves import warn_of_sampled_mean
from flowstretch.statistics.growth import Growth
from flowstretch.statistics.result import Statistics
from flowstretch.statistics.strands import (
    TRUE_MEAN_FORMAT,
    may_have_strands,
    warn_of_an_earlier_mean,
)
from flowstretch.tracing.frames import FrameCheck
from flowstretch.validation.report import Validation

_WRAPPERS = {
    "statistics": Statistics,
    "frames": FrameCheck,
    "growth": Growth,
    "material_line": MaterialLine,
}


def _warn_of_a_sampled_mean(
    path: FilePath, kind: str, saved: xr.DataTree, attrs: dict[str, Any]
) -> None:
    if saved.attrs.get("format_version", TRUE_MEAN_FORMAT) >= TRUE_MEAN_FORMAT:
        if kind == "curves":
            warn_of_sampled_mean(saved.to_dataset())
        return
    flow_kind = attrs.get("flow_kind")
    if kind == "study":
        flow_kind = json.loads(attrs["definition"])["flow"]["kind"]
    has_mean = kind in ("validation", "curves", "moments", "study") or attrs.get("of") == "mean"
    if has_mean and "walk" not in attrs and may_have_strands(flow_kind):
        warn_of_an_earlier_mean(f"{printable(Path(path).name)} is")


def load(path: FilePath) -> Any:
    """Open a saved flow or result.

    Parameters
    ----------
    path : str or Path
        A file that a `to_netcdf` wrote, in this release or an earlier one.

    Returns
    -------
    Flow, Statistics, FrameCheck, Growth, MaterialLine, Validation, Dataset or DataArray
        Whichever was saved.

    Warns
    -----
    StrandWarning
        If it holds a mean elongation that is of sampled lines, and may miss strands.
    """
    kind, saved, attrs = open_result(path)
    _warn_of_a_sampled_mean(path, kind, saved, attrs)
    if not saved.attrs:
        return next(iter(saved.to_dataset().data_vars.values()))
    if kind == "flow":
        return Flow._from_saved(saved, attrs)
    if kind == "validation" and saved.children:
        return Validation._from_saved(saved)
    wrapper = _WRAPPERS.get(kind)
    return saved.to_dataset() if wrapper is None else wrapper(saved.to_dataset())
