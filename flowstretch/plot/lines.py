"""The history of one streamline, and the shapes and length of a material line."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.common.arrays import Array
from flowstretch.plot.style import (
    BLACK,
    BLUE,
    GRAY,
    log_ticks,
    logarithmic,
    new_figure,
    series_style,
    with_units,
)

_MOST_SHAPES = 4
_FLATTEST = 8  # a drawing that is longer than this many times its height is stretched to show it
_COLOR_ON_A_FLOW = "#C000C0"  # replaces the first color of a series, which the flow's strips have
_POINTS_PER_PATH = 10_000  # Agg cannot draw a much longer path that covers many pixels


def plot_history(ax: Axes, line: xr.Dataset, elongation: xr.DataArray) -> Axes:
    clock = line[line["speed"].dims[0]]
    first = line["speed"][int(abs(clock.values).argmin())]
    drawn = ax.plot(clock, elongation, color=BLACK, label=r"elongation $\ell/\ell_0$")
    drawn += ax.plot(clock, line["speed"] / first, "--", color=BLUE, label="speed $V/V_0$")
    ax.set(yscale="log", xlabel=with_units(str(clock.name), clock), ylabel="ratio to the start")
    log_ticks(ax.yaxis)
    if "shear" in line:
        twin = ax.twinx()
        drawn += twin.plot(clock, line["shear"], ":", color=GRAY, lw=1, label=r"shear $\sigma$")
        twin.set_ylabel(with_units(r"shear $\sigma$", line["shear"]))
    ax.legend(
        handles=drawn,
        frameon=False,
        fontsize="small",
        ncols=3,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )
    return ax


def default_times(data: xr.Dataset) -> Array:
    times = np.unique(data["time"].values)
    times = times[times != 0]
    return times[
        np.unique(np.linspace(len(times) - 1, 0, min(_MOST_SHAPES, len(times))).astype(int))
    ]


def plot_shapes(ax: Axes, data: xr.Dataset, shapes: dict[float, Array]) -> Axes:
    """Draw the line at each time. Later shapes are longer, so they are thinner and behind."""
    on_a_flow = bool(ax.images)
    ax.plot(data["initial_x"], data["initial_y"], color=BLACK, lw=1.6, label="t = 0", zorder=4)
    for number, (time, points) in enumerate(shapes.items()):
        color = _COLOR_ON_A_FLOW if on_a_flow and not number else series_style(number)[0]
        for first in range(0, max(len(points), 1), _POINTS_PER_PATH):
            ax.plot(
                *points[first : first + _POINTS_PER_PATH + 1].T,
                color=color,
                lw=1.2 * 0.7**number,
                zorder=3.9 - 0.01 * number,
                label=None if first else f"t = {time:.4g}",
            )
    if not on_a_flow and 1 / _FLATTEST < ax.dataLim.width / (ax.dataLim.height or 1) < _FLATTEST:
        ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=with_units("x", data["x"]), ylabel=with_units("y", data["y"]))
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=5)
    return ax


def plot_length(ax: Axes, data: xr.Dataset) -> Axes:
    data = data.sortby("time")
    time, ratio = data["time"].values, data["length"].values / data.attrs["initial_length"]
    if (positive := (time > 0) & (ratio > 0)).sum() > 1 and time[0] >= 0:
        data, time, ratio = data.isel(time=positive), time[positive], ratio[positive]
    ax.plot(time, ratio, "o-", color=BLUE, ms=4)
    if (partial := data["lost_share"].values > 0).any():
        label = "part of it is outside the data"
        ax.plot(time[partial], ratio[partial], "o", color=BLUE, mfc="white", label=label)
        ax.legend(frameon=False, fontsize="small")
    if len(time) > 1 and time[0] > 0:
        logarithmic(ax)
    ax.set(xlabel=with_units("time", data["time"]), ylabel="length over initial length")
    return ax


def plot_overview(data: xr.Dataset, points: Callable[[float], Array]) -> Figure:
    figure = new_figure(12.5, 4.2)
    shapes, length = figure.subplots(1, 2, width_ratios=(5, 2))
    plot_shapes(shapes, data, {time: points(time) for time in default_times(data)})
    plot_length(length, data)
    return figure
