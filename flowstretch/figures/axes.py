"""What all public figures ask of their arguments."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from flowstretch.common import arguments


def axes_for(ax: Axes | None, size: tuple[float, float] = (5.5, 4)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # imported late, since it picks a backend

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    arguments.instance("ax", ax, Axes, "make one with matplotlib.pyplot.subplots")
    return ax


def is_study(source: Any) -> bool:
    return isinstance(source, xr.Dataset) and "pooled_count" in source
