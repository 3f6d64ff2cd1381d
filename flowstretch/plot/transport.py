"""Breakthrough curves, and the spreading of a plume."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from flowstretch.common.text import position
from flowstretch.plot.style import (
    DASHES,
    Pen,
    add_legend,
    band,
    log_ticks,
    logarithmic,
    new_figure,
    say_unknown,
    series_style,
    with_unit,
    with_units,
)

ARRIVALS = {
    "arrival_pdf": "density of arrival times",
    "arrived_share": "share that has arrived",
    "tail": "share yet to arrive",
}
SPREADING = {
    "variance": "variance of the plume",
    "dispersion": "dispersion coefficient",
    "dispersivity": "dispersivity",
}
_MOST_PLANES = 5
_DIRECTIONS = {"longitudinal": ("along the flow", "o"), "transverse": ("across the flow", "s")}


def _as_plotted(curves: xr.Dataset, of: str) -> xr.Dataset:
    if of == "tail":
        ends = {"": "", "_low": "_high", "_high": "_low"}
        return xr.Dataset(
            {of + new: 1 - curves[f"arrived_share{old}"] for new, old in ends.items()}
        )
    if of == "arrival_pdf":  # each value is a mean since the time before
        time = curves["time"]
        middles = ((time[1:] * time.values[:-1]) ** 0.5).assign_attrs(time.attrs)
        return curves.isel(time=slice(1, None)).assign_coords(time=middles.variable)
    return curves


def plot_arrivals(pen: Pen, planes: Sequence[xr.Dataset], of: str) -> None:
    """A lone subject has a color for each plane, and one among several has dashes for each."""
    ax = pen.ax
    chosen = np.unique(np.linspace(0, len(planes) - 1, _MOST_PLANES).round()).astype(int)
    for order, index in enumerate(chosen):
        own = _as_plotted(planes[index], of)
        time, shown = own["time"], own[of].where((own[of] > 0) | (of == "arrived_share"))
        name = f"plane at {with_unit(own['plane'], position)}"
        marks = {"color": series_style(order)[0], "ls": DASHES[0 if pen.is_alone else order]}
        color = pen.curve(not order, time, shown, name, **marks)
        if not (order or pen.is_alone) and len(chosen) > 1:
            pen.other([], [], name)
        band(ax, time, own.where(own[f"{of}_low"] > 0), of, color)
    if of == "arrived_share":
        ax.set(xscale="log")
        log_ticks(ax.xaxis)
    else:
        logarithmic(ax)
    ax.set(xlabel=with_units("time", time), ylabel=with_units(ARRIVALS[of], own[of]))
    add_legend(ax, above=None if of == "arrival_pdf" and not pen.is_alone else False)


def each_plane(curves: xr.Dataset) -> list[xr.Dataset]:
    return [curves.isel(plane=index) for index in range(curves.sizes["plane"])]


def plot_spreading(pen: Pen, curves: xr.Dataset, of: str) -> None:
    """A lone subject is shown along the flow and across it, and one among several only along it."""
    ax, curves = pen.ax, curves.isel(time=curves["time"].values > 0)
    for order, (direction, (label, marker)) in enumerate(_DIRECTIONS.items()):
        if (name := f"{direction}_{of}") not in curves or (order and not pen.is_alone):
            continue
        shown = curves[name].where((curves[name] > 0) | (of != "variance"))
        marks = {"color": series_style(order)[0], "marker": marker, "ms": 3}
        band(
            ax,
            curves["time"],
            curves,
            name,
            pen.curve(not order, curves["time"], shown, label, **marks),
        )
    quantity = curves[f"longitudinal_{of}"]
    if quantity.isnull().all() and pen.is_alone:
        say_unknown(ax, "not known at these times")
    elif of == "variance" and (quantity > 0).any():
        logarithmic(ax)
    elif quantity.notnull().any():
        ax.set(xscale="log")
        log_ticks(ax.xaxis)
    ax.set(xlabel=with_units("time", curves["time"]), ylabel=with_units(SPREADING[of], quantity))
    add_legend(ax)


def plot_summary(arrivals: xr.Dataset, spreading: xr.Dataset) -> Figure:
    figure = new_figure(11, 7)
    above, below = figure.subplots(2, 2)
    for ax, of in zip(above, ("arrival_pdf", "tail"), strict=True):
        plot_arrivals(Pen(ax), each_plane(arrivals), of)
    for ax, of in zip(below, ("variance", "dispersion"), strict=True):
        plot_spreading(Pen(ax), spreading, of)
    return figure
