"""Breakthrough curves, and the spreading of a plume."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.plot.style import (
    band,
    log_ticks,
    logarithmic,
    new_figure,
    series_style,
    source_style,
    with_units,
)

ARRIVALS = {
    "arrival_pdf": "density of arrival times",
    "arrived_share": "share that has arrived",
    "tail": "share yet to arrive",
}
SPREADING = {
    "variance": "variance of the displacement",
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


def plot_arrivals(ax: Axes, sources: Mapping[str, xr.Dataset], of: str) -> Axes:
    """Plot each source's curves. One source has a color for each plane, and several one each."""
    for number, (source, whole) in enumerate(sources.items()):
        curves, count = _as_plotted(whole, of), whole.sizes["plane"]
        label, color, dashes = source_style(source, number)
        for order, index in enumerate(np.unique(np.linspace(0, count - 1, _MOST_PLANES).round())):
            own = curves.isel(plane=int(index))
            if len(sources) == 1:
                label, color, dashes = f"plane at {own['plane']:.4g}", series_style(order)[0], "-"
            elif order:
                label = ""
            shown = own[of].where((own[of] > 0) | (of == "arrived_share"))
            ax.plot(own["time"], shown, color=color, ls=dashes, label=label)
            band(ax, own["time"], own.where(shown.notnull()), of, color)
    if of == "arrived_share":
        ax.set(xscale="log")
        log_ticks(ax.xaxis)
    else:
        logarithmic(ax)
    ax.set(xlabel=with_units("time", curves["time"]), ylabel=with_units(ARRIVALS[of], curves[of]))
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_spreading(ax: Axes, sources: Mapping[str, xr.Dataset], of: str) -> Axes:
    for number, (source, whole) in enumerate(sources.items()):
        curves = whole.isel(time=whole["time"] > 0)
        for order, (direction, (label, marker)) in enumerate(_DIRECTIONS.items()):
            if (name := f"{direction}_{of}") not in curves or (order and len(sources) > 1):
                continue
            color, dashes = series_style(order)[0], "-"
            if len(sources) > 1:
                (label, color, dashes), marker = source_style(source, number), ""
            shown = curves[name].where((curves[name] > 0) | (of != "variance"))
            ax.plot(curves["time"], shown, color=color, ls=dashes, marker=marker, ms=3, label=label)
            band(ax, curves["time"], curves, name, color)
    known = np.concatenate([each[f"longitudinal_{of}"].dropna("time") for each in sources.values()])
    if not known.size:
        ax.text(0.5, 0.5, "not known at these times", ha="center", transform=ax.transAxes)
    elif of == "variance" and (known > 0).any():
        logarithmic(ax)
    else:
        ax.set(xscale="log")
        log_ticks(ax.xaxis)
    quantity = curves[f"longitudinal_{of}"]
    ax.set(xlabel=with_units("time", curves["time"]), ylabel=with_units(SPREADING[of], quantity))
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_summary(arrivals: xr.Dataset, spreading: xr.Dataset) -> Figure:
    figure = new_figure(11, 7)
    above, below = figure.subplots(2, 2)
    for ax, of in zip(above, ("arrival_pdf", "tail"), strict=True):
        plot_arrivals(ax, {"traced": arrivals}, of)
    for ax, of in zip(below, ("variance", "dispersion"), strict=True):
        plot_spreading(ax, {"traced": spreading}, of)
    return figure
