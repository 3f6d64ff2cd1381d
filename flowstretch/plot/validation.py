"""Traced curves against those of the walks, and the figure of a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.common.metadata import describe_cells
from flowstretch.plot.flows import plot_scene
from flowstretch.plot.measured import plot_correlation, plot_shear, plot_speed_pdf
from flowstretch.plot.perspective import plot_perspective
from flowstretch.plot.style import (
    GRAY,
    STRAND_LAW,
    NotebookFigure,
    Pen,
    add_legend,
    band,
    logarithmic,
    plain,
    series_style,
    source_style,
    with_units,
)

_LABELS = {
    "mean_elongation": "mean elongation",
    "sampled_mean_elongation": "mean elongation of the sample",
    "geometric_elongation": "geometric elongation",
    "distance_variance": "variance of the distance",
}

_CURVES = ("geometric_elongation", "mean_elongation", "distance_variance")


def _label_axes(ax: Axes, curves: xr.Dataset, name: str) -> None:
    clock = curves[curves[name].dims[-1]]
    if (curves[name] > 0).any():
        logarithmic(ax)
    ax.set(
        xlabel=with_units(str(clock.name), clock), ylabel=with_units(_LABELS[name], curves[name])
    )
    add_legend(ax)


def plot_one_curve(pen: Pen, curves: xr.Dataset, name: str) -> None:
    """Plot the curve of one set of lines or walkers, with a marker that the Axes do not have."""
    dim, marker = curves[name].dims[0], series_style(len(pen.ax.collections))[1]
    curves = curves.isel({dim: curves[dim].values > 0})
    label, cells = (
        source_style(curves.attrs.get("walk", "traced"), 0)[0],
        describe_cells(curves.attrs),
    )
    marks = {"marker": marker, "ms": 4, "markevery": 0.12}
    color = pen.main(curves[dim], curves[name], label, plain(cells), **marks)
    band(pen.ax, curves[dim], curves, name, color)
    _label_axes(pen.ax, curves, name)


def plot_sources(pen: Pen, curves: xr.Dataset, name: str, cells: str = "") -> None:
    """Plot a curve of the lines and of each walk. Among several subjects, only lines get a band."""
    time = curves["time"]
    for number, source in enumerate(curves["source"].values):
        (label, color, dashes), curve = source_style(source, number), curves.sel(source=source)
        if number:
            color = pen.other(time, curve[name], label, ls=dashes, color=color, lw=1.2)
        else:
            color = pen.main(time, curve[name], label, plain(cells), ls=dashes, color=color)
        if pen.is_alone or not number:
            band(pen.ax, time, curve, name, color)


def plot_curves(pen: Pen, curves: xr.Dataset, name: str, cells: str = "") -> None:
    """Plot one of the curves of a validation or a study, with 95 % intervals."""
    curves = curves.isel(time=curves["time"].values > 0)
    time, is_mean = curves["time"], name == "mean_elongation"
    plot_sources(pen, curves.assign({name: curves[name].where(curves[name] > 0)}), name, cells)
    if is_mean and (law := curves.get("strand_law", 0 * time)).max() >= 1:
        label, color, dashes = STRAND_LAW
        pen.other(time, law.where(law >= 1), label, ls=dashes, color=color)
    elif is_mean and pen.is_alone and (exponent := float(curves["predicted_exponent"])) > 0:
        late = time[time >= curves.attrs.get("growth_window", [np.inf])[0]]
        guide = 0.5 * float(curves[name].isel(time=-1).min()) * (late / time[-1]) ** exponent
        if (shown := guide >= 1).sum() > 1:
            label = f"long-time slope {exponent:.2f}"
            pen.other(late[shown], guide[shown], label, ls=":", color=GRAY)
    if (fresh := curves.attrs.get("fresh_time", np.inf)) < 0.999 * time[-1]:
        shade: dict[str, Any] = {"color": GRAY, "alpha": 0.12, "lw": 0}
        pen.ax.axvspan(fresh, float(time[-1]), label="eddies repeat", **shade)
    _label_axes(pen.ax, curves, name)


def _title(verdicts: Mapping[str, Mapping[str, str]]) -> str:
    """Return the verdicts as a title, with a line for each elongation."""
    return "\n".join(
        f"{of.capitalize()} elongation:  "
        + ",  ".join(f"{source_style(walk, 0)[0]} {plain(word)}" for walk, word in by_walk.items())
        for of, by_walk in verdicts.items()
        if by_walk
    )


def plot_report(
    scene: xr.Dataset,
    statistics: xr.Dataset | None,
    curves: xr.Dataset,
    verdicts: Mapping[str, Mapping[str, str]],
) -> Figure:
    aspect = np.ptp(scene[scene["speed"].dims[0]].values) / np.ptp(scene["x"].values)
    heights = [float(np.clip(11 * aspect + 1, 2.2, 5.5)), 3.4]
    if statistics is not None:
        heights.append(3.4)
    figure = NotebookFigure(figsize=(12.5, height := sum(heights) + 0.8))
    # Fixed margins: an automatic layout would draw everything twice more.
    margins = {"left": 0.07, "right": 0.91, "bottom": 0.55 / height, "top": 1 - 0.95 / height}
    grid = figure.add_gridspec(
        len(heights), 3, height_ratios=heights, hspace=0.22, wspace=0.27, **margins
    )
    (plot_perspective if "z" in scene.dims else plot_scene)(figure.add_subplot(grid[0, :]), scene)
    if statistics is not None:
        for column, plot in enumerate((plot_speed_pdf, plot_correlation, plot_shear)):
            plot(Pen(figure.add_subplot(grid[1, column])), statistics)
    for column, name in enumerate(_CURVES):
        plot_curves(Pen(figure.add_subplot(grid[-1, column])), curves, name)
    figure.suptitle(_title(verdicts), y=1 - 0.12 / height, wrap=True)
    return figure
