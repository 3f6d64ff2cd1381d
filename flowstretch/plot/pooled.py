"""The pooled results of a study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.common.metadata import cells_of_a_study, describe_cells
from flowstretch.plot.style import (
    GRAY,
    SOURCES,
    STRAND_LAW,
    band,
    logarithmic,
    new_figure,
    plain,
    series_style,
)

_INFINITE_BAR = 100.0  # long enough for the bar of an infinite interval to run off the plot
_MOST_NAMED = 10  # a sweep with more points than this has none of them in the legend
PREDICTION_LABELS = {
    "theory": "the paper's long-time exponent",
    "levy": "slope of the Lévy walk, same times",
    "markov": "slope of the Markov walk, same times",
    "segment": "slope of the segment walk, same times",
}


def _sweep_points(results: xr.Dataset) -> Iterator[tuple[xr.Dataset, str | None, str, str]]:
    """Yield each point of the sweep that has results, with its label, color and marker."""
    count = results["pooled_count"]
    for number, index in enumerate(np.ndindex(count.shape)):
        point = results.isel(dict(zip(count.dims, index, strict=True)))
        label = ", ".join(f"{dim} = {point[dim].item()}" for dim in count.dims) or "pooled"
        label = ", ".join(filter(None, [label, describe_cells(cells_of_a_study(point))]))
        color, marker = series_style(number)
        if point["pooled_count"]:
            yield point, plain(label) if count.size <= _MOST_NAMED else None, color, marker


def _with_errors(point: xr.Dataset, name: str) -> tuple[float, list[list[float]]]:
    value, low, high = (float(point[f"pooled_{name}{end}"]) for end in ("", "_low", "_high"))
    return value, np.nan_to_num([[value - low], [high - value]], posinf=_INFINITE_BAR).tolist()


def plot_exponents(ax: Axes, results: xr.Dataset, against: str) -> Axes:
    filled = not ax.containers  # a second study gets hollow markers
    for point, label, color, marker in _sweep_points(results):
        y, y_errors = _with_errors(point.sel(source="traced"), "growth_exponent")
        if against == "theory":
            x, x_errors = _with_errors(point, "predicted_exponent")
        else:  # results from an earlier release may lack the walk
            walk = point.reindex(source=[against]).isel(source=0)
            x, x_errors = _with_errors(walk, "growth_exponent")
        if np.isnan(x):
            continue
        face = color if filled else "white"
        limits = ax.dataLim.frozen()
        ax.errorbar(x, y, y_errors, x_errors, marker, color=color, mfc=face, lw=1, label=label)
        if np.max([x_errors, y_errors]) >= _INFINITE_BAR:
            ax.dataLim.set(limits)
            ax.update_datalim([(x, y)])
    if not ax.containers:
        ax.text(0.5, 0.9, "none applies to these flows", ha="center", transform=ax.transAxes)
    ax.axline((1, 1), slope=1, color=GRAY, lw=0.6, zorder=0)
    ax.set(
        xlabel=PREDICTION_LABELS[against],
        ylabel=r"traced slope of $\langle\ell\rangle$, last decade",
    )
    return ax


def plot_pooled_curves(ax: Axes, results: xr.Dataset, name: str) -> Axes:
    results = results.isel(time=results["time"].values > 0)
    has_strands = name == "mean_elongation" and np.any(results.get("pooled_strand_law", 0) >= 1)
    sources = {name: each for name, each in SOURCES.items() if name in results["source"]}
    for point, label, color, marker in _sweep_points(results):
        for source, (_, _, style) in sources.items():
            traced_only: dict[str, Any] = (
                {"label": label, "marker": marker, "markevery": 5, "ms": 4}
                if source == "traced"
                else {}
            )
            ax.plot(
                point["time"],
                point[f"pooled_{name}"].sel(source=source),
                ls=style,
                color=color,
                lw=1,
                **traced_only,
            )
        if has_strands:
            law = point["pooled_strand_law"]
            ax.plot(point["time"], law.where(law >= 1), STRAND_LAW[2], color=color, lw=1)
        band(ax, point["time"], point.sel(source="traced"), f"pooled_{name}", color)
    styles = [*sources.values(), STRAND_LAW] if has_strands else sources.values()
    for label, _, style in styles:
        ax.plot([], [], ls=style, color=GRAY, lw=1, label=label)
    logarithmic(ax)
    ax.set(xlabel="time", ylabel=name.replace("_", " "))
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_study(results: xr.Dataset) -> Figure:
    figure = new_figure(14, 8)
    axes = figure.subplot_mosaic("aabb;cdef")
    plot_pooled_curves(axes["a"], results, "geometric_elongation")
    plot_pooled_curves(axes["b"], results, "mean_elongation")
    for key, against in zip("cdef", PREDICTION_LABELS, strict=True):
        plot_exponents(axes[key], results, against)
    return figure
