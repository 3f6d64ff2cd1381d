"""Traced curves against those of the walks, and the figure of a report."""

from collections.abc import Mapping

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
    SOURCES,
    STRAND_LAW,
    NotebookFigure,
    band,
    logarithmic,
    plain,
    series_style,
    source_style,
    with_units,
)

_LABELS = {
    "mean_elongation": r"mean elongation $\langle\ell\rangle$",
    "sampled_mean_elongation": "mean elongation of the sample, without strands",
    "geometric_elongation": r"geometric elongation $\exp\langle\ln\ell\rangle$",
    "distance_variance": "variance of the distance",
}

_CURVES = ("geometric_elongation", "mean_elongation", "distance_variance")


def _label_axes(ax: Axes, curves: xr.Dataset, name: str) -> Axes:
    clock = curves[curves[name].dims[-1]]
    if (curves[name] > 0).any():
        logarithmic(ax)
    ax.set(
        xlabel=with_units(str(clock.name), clock), ylabel=with_units(_LABELS[name], curves[name])
    )
    ax.legend(frameon=False, fontsize="small")
    return ax


def with_cells(ax: Axes, curves: xr.Dataset) -> Axes:
    """Give the size of a medium's cells in the label of the traced curve that was drawn last."""
    if cells := plain(describe_cells(curves.attrs)):
        line = ax.lines[-1]
        if "source" in curves.dims:
            line = [each for each in ax.lines if each.get_label() == SOURCES["traced"][0]][-1]
        line.set_label(f"{line.get_label()}, {cells}")
        ax.legend(frameon=False, fontsize="small")
    return ax


def plot_one_curve(ax: Axes, curves: xr.Dataset, name: str, label: str | None) -> Axes:
    """Plot the curve of one set of lines or walkers, in a style that `ax` does not have yet."""
    dim = curves[name].dims[0]
    curves = curves.isel({dim: curves[dim].values > 0})
    color, marker = series_style(len(ax.collections))
    label = label or source_style(curves.attrs.get("walk", "traced"), 0)[0]
    ax.plot(
        curves[dim], curves[name], color=color, marker=marker, ms=4, markevery=0.12, label=label
    )
    band(ax, curves[dim], curves, name, color)
    return _label_axes(ax, curves, name)


def plot_curves(ax: Axes, curves: xr.Dataset, name: str) -> Axes:
    """Plot one of the curves of a validation, for every source, with 95 % intervals."""
    curves = curves.isel(time=curves["time"].values > 0)
    time = curves["time"]
    for number, source in enumerate(curves["source"].values):
        label, color, style = source_style(source, number)
        curve = curves.sel(source=source)
        ax.plot(time, curve[name].where(curve[name] > 0), ls=style, color=color, label=label)
        band(ax, time, curve, name, color)
    if name == "mean_elongation" and (law := curves.get("strand_law", 0 * time)).max() >= 1:
        label, color, style = STRAND_LAW
        ax.plot(time, law.where(law >= 1), style, color=color, label=label)
    elif name == "mean_elongation" and (exponent := float(curves["predicted_exponent"])) > 0:
        late = time[time >= curves.attrs["growth_window"][0]]
        guide = 0.5 * float(curves[name].isel(time=-1).min()) * (late / late[-1]) ** exponent
        if (shown := guide >= 1).sum() > 1:
            ax.plot(
                late[shown], guide[shown], ":", color=GRAY, label=f"long-time slope {exponent:.2f}"
            )
    if (fresh := curves.attrs["fresh_time"]) < 0.999 * time[-1]:
        ax.axvspan(fresh, float(time[-1]), color=GRAY, alpha=0.12, lw=0, label="eddies repeat")
    return _label_axes(ax, curves, name)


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
            plot(figure.add_subplot(grid[1, column]), statistics)
    for column, name in enumerate(_CURVES):
        plot_curves(figure.add_subplot(grid[-1, column]), curves, name)
    figure.suptitle(_title(verdicts), y=1 - 0.12 / height, wrap=True)
    return figure
