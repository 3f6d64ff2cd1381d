"""`load`: opens whatever flowstretch saved."""

from typing import Any

from flowstretch.flows.flow import Flow
from flowstretch.io.netcdf import open_result
from flowstretch.io.paths import FilePath
from flowstretch.statistics.growth import Growth
from flowstretch.statistics.result import Statistics
from flowstretch.tracing.frames import FrameCheck
from flowstretch.validation.report import Validation


def load(path: FilePath) -> Any:
    """Open a saved flow or result.

    Parameters
    ----------
    path : str or Path
        A file that a `to_netcdf` wrote, in this release or an earlier one.

    Returns
    -------
    Flow, Statistics, FrameCheck, Growth, Validation, Dataset or DataArray
        Whichever was saved.
    """
    kind, saved, attrs = open_result(path)
    if not saved.attrs:
        return next(iter(saved.to_dataset().data_vars.values()))
    if kind == "flow":
        return Flow._from_saved(saved, attrs)
    if kind == "validation" and saved.children:
        return Validation._from_saved(saved)
    wrapper = {"statistics": Statistics, "frames": FrameCheck, "growth": Growth}.get(kind)
    return saved.to_dataset() if wrapper is None else wrapper(saved.to_dataset())
