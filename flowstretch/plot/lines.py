"""The history of one streamline, the shapes and length of a material line, and tracks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from flowstretch.common.arrays import Array
from flowstretch.plot.style import (
    BLACK,
    BLUE,
    GRAY,
    SERIES,
    Pen,
    add_legend,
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


def plot_history(pen: Pen, line: xr.Dataset, elongation: xr.DataArray) -> None:
    """Only a lone line shows its shear, which needs a scale of its own."""
    ax, clock = pen.ax, line[line["speed"].dims[0]]
    first = line["speed"][int(abs(clock.values).argmin())]
    pen.main(clock, elongation, "elongation", color=BLACK)
    pen.other(clock, line["speed"] / first, "speed", ls="--", color=BLUE)
    ax.set(yscale="log", xlabel=with_units(str(clock.name), clock), ylabel="ratio to the start")
    log_ticks(ax.yaxis)
    drawn = ax.get_legend_handles_labels()[0]
    if "shear" in line and pen.is_alone:
        twin = ax.twinx()
        drawn += twin.plot(clock, line["shear"], ":", color=GRAY, lw=1, label="shear")
        twin.set_ylabel(with_units(r"shear $\sigma$", line["shear"]))
    add_legend(ax, above=True, handles=drawn)


def default_times(data: xr.Dataset) -> Array:
    times = np.unique(data["time"].values)
    times = times[times != 0]
    return times[
        np.unique(np.linspace(len(times) - 1, 0, min(_MOST_SHAPES, len(times))).astype(int))
    ]


def plot_shapes(
    ax: Axes, data: xr.Dataset, shapes: dict[float, Array], label: str | None = None, **style: Any
) -> Axes:
    """Draw the line at each time. Later shapes are longer, so they are thinner and behind."""
    on_a_flow, pen = bool(ax.images), Pen(ax, label, **style)
    has_one_color = label is not None or "color" in pen.style
    ax.plot(data["initial_x"], data["initial_y"], color=BLACK, lw=1.6, label="t = 0", zorder=4)
    for number, (time, points) in enumerate(shapes.items()):
        color = _COLOR_ON_A_FLOW if on_a_flow and not number else series_style(number)[0]
        own: dict[str, Any] = {
            "color": pen.color if has_one_color else color,
            "linewidth": 1.2 * 0.7**number,
        }
        own["zorder"] = 3.9 - 0.01 * number
        name = ", ".join(filter(None, [label, f"t = {time:.4g}"]))
        for first in range(0, max(len(points), 1), _POINTS_PER_PATH):
            ax.plot(
                *points[first : first + _POINTS_PER_PATH + 1].T,
                label=None if first else name,
                **own | pen.style,
            )
    if not on_a_flow and 1 / _FLATTEST < ax.dataLim.width / (ax.dataLim.height or 1) < _FLATTEST:
        ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=with_units("x", data["x"]), ylabel=with_units("y", data["y"]))
    ax.set_title("")  # the legend takes its place
    add_legend(ax, above=True)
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


def plot_tracks(tracks: xr.Dataset) -> Figure:
    points = np.column_stack([tracks["x"], tracks["y"]])
    paths = np.split(points, np.flatnonzero(np.diff(tracks["track"])) + 1)
    ax = (figure := new_figure(10, 6)).subplots()
    ax.add_collection(LineCollection(paths, colors=[color for color, _ in SERIES], linewidths=0.5))
    ax.autoscale_view()
    ax.set(xlabel=with_units("x", tracks["x"]), ylabel=with_units("y", tracks["y"]), aspect="equal")
    return figure
