"""The pooled results of a study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.common.metadata import cells_of_a_study, describe_cells, pooled_part
from flowstretch.plot.style import (
    GRAY,
    Pen,
    add_legend,
    band,
    log_ticks,
    new_figure,
    plain,
    series_style,
    source_style,
    with_unit,
    with_units,
)
from flowstretch.plot.validation import plot_curves, plot_sources

_INFINITE_BAR = 100.0  # long enough for the bar of an infinite interval to run off the plot
_MOST_NAMED = 10  # a sweep with more points than this has none of them in the legend
_UNNAMED = "_"  # matplotlib leaves such a label out
_HOW_TO_GET = "transport and mixing need a table [solute], and an earlier release kept less"
PREDICTION_LABELS = {
    "theory": "the paper's long-time exponent",
    "levy": "slope of the Lévy walk",
    "markov": "slope of the Markov walk",
    "segment": "slope of the segment walk",
}


def sweep_points(
    ax: Axes, results: xr.Dataset, label: str | None = None, **style: Any
) -> Iterator[tuple[Pen, xr.Dataset]]:
    """Yield a pen and the pooled variables, without their prefix, for each point that has any."""
    count = results["pooled_count"]
    for index in np.ndindex(count.shape):
        point = results.isel(dict(zip(count.dims, index, strict=True)))
        if not point["pooled_count"]:
            continue
        parts = [f"{dim} = {point[dim].item()}" for dim in count.dims]
        own = plain(", ".join(filter(None, [*parts, describe_cells(cells_of_a_study(point))])))
        own = ", ".join(filter(None, [label, own])) if count.size <= _MOST_NAMED else _UNNAMED
        yield Pen(ax, own or None, **style), pooled_part(point)


def along(data: xr.Dataset, name: str) -> xr.Dataset:
    """Make this variable the coordinate of its dimension, without the NaN that pads it."""
    if name not in data:
        raise ValueError(f"this study has no {name.replace('_', ' ')}; {_HOW_TO_GET}")
    (dim,) = data[name].dims
    return data.dropna(dim, subset=[name]).swap_dims({dim: name})


def _with_errors(point: xr.Dataset, name: str) -> tuple[float, list[list[float]]]:
    value, low, high = (float(point[name + end]) for end in ("", "_low", "_high"))
    return value, np.nan_to_num([[value - low], [high - value]], posinf=_INFINITE_BAR).tolist()


def plot_exponents(
    ax: Axes, results: xr.Dataset, against: str, label: str | None = None, **style: Any
) -> None:
    is_first = not ax.containers  # a second study gets hollow markers
    for number, (pen, point) in enumerate(sweep_points(ax, results, label, **style)):
        y, y_errors = _with_errors(point.sel(source="traced"), "growth_exponent")
        if against == "theory":
            x, x_errors = _with_errors(point, "predicted_exponent")
        else:  # results from an earlier release may lack the walk
            walk = point.reindex(source=[against]).isel(source=0)
            x, x_errors = _with_errors(walk, "growth_exponent")
        own = {"color": pen.color, "marker": series_style(number)[1], "linewidth": 1}
        own["markerfacecolor"] = pen.color if is_first else "white"
        if np.isnan(x):
            continue
        limits = ax.dataLim.frozen()
        ax.errorbar(x, y, y_errors, x_errors, ls="", label=pen.label or "pooled", **own | pen.style)
        if np.max([x_errors, y_errors]) >= _INFINITE_BAR:
            ax.dataLim.set(limits)
            ax.update_datalim([(x, y)])
    if not ax.containers:
        ax.text(0.5, 0.9, "none applies to these flows", ha="center", transform=ax.transAxes)
    ax.axline((1, 1), slope=1, color=GRAY, lw=0.6, zorder=0)
    ax.set(xlabel=PREDICTION_LABELS[against], ylabel="traced slope, last decade")


def plot_log_pdf(pen: Pen, curves: xr.Dataset) -> None:
    """Plot the density of ln ℓ at one time, for the lines and for any walks."""
    name, logs = "log_elongation_pdf", curves["log_elongation"]
    for number, source in enumerate(curves["source"].values):
        (label, color, dashes), own = source_style(source, number), curves.sel(source=source)
        shown = own[name].where(own[name] > 0)
        color = pen.curve(not number, logs, shown, label, color=color, ls=dashes)
        if f"{name}_low" in own and not number:
            band(pen.ax, logs, own.where(own[f"{name}_low"] > 0), name, color)
    pen.ax.set(yscale="log", xlabel=r"$\ln\ell$")
    clock = curves["time" if "time" in curves.coords else "distance"]
    pen.ax.set_ylabel(f"density at {'t' if clock.name == 'time' else 's'} = {with_unit(clock)}")
    log_ticks(pen.ax.yaxis)
    add_legend(pen.ax, above=False if pen.is_alone else None)


def plot_log_moment(pen: Pen, curves: xr.Dataset, of: str) -> None:
    curves = curves.isel(time=curves["time"].values > 0)
    plot_sources(pen, curves, f"log_elongation_{of}")
    pen.ax.set(
        xscale="log", xlabel=with_units("time", curves["time"]), ylabel=rf"{of} of $\ln\ell$"
    )
    log_ticks(pen.ax.xaxis)
    add_legend(pen.ax)


def plot_study(results: xr.Dataset) -> Figure:
    figure = new_figure(14, 8)
    axes = figure.subplot_mosaic("aabb;cdef")
    for key, name in (("a", "geometric_elongation"), ("b", "mean_elongation")):
        for pen, point in sweep_points(axes[key], results):
            plot_curves(pen, point, name)
    for key, against in zip("cdef", PREDICTION_LABELS, strict=True):
        plot_exponents(axes[key], results, against)
    return figure
