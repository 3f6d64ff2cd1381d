"""Traced curves against those of the walks."""

import xarray as xr
from matplotlib.axes import Axes

from flowstretch.plot.style import (
    GRAY,
    STRAND_LAW,
    band,
    logarithmic,
    series_style,
    source_style,
    with_units,
)

_LABELS = {
    "mean_elongation": r"mean elongation $\langle\ell\rangle$",
    "geometric_elongation": r"geometric elongation $\exp\langle\ln\ell\rangle$",
    "distance_variance": "variance of the distance",
}


def _finish(ax: Axes, curves: xr.Dataset, name: str) -> Axes:
    clock = curves[curves[name].dims[-1]]
    if (curves[name] > 0).any():
        logarithmic(ax)
    ax.set(
        xlabel=with_units(str(clock.name), clock), ylabel=with_units(_LABELS[name], curves[name])
    )
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_one_curve(ax: Axes, curves: xr.Dataset, name: str, label: str | None) -> Axes:
    """That of one ensemble of lines or walkers, in a style that the Axes does not have yet."""
    dim = curves[name].dims[0]
    curves, (color, marker) = (
        curves.isel({dim: curves[dim].values > 0}),
        series_style(len(ax.collections)),
    )
    label = label or source_style(curves.attrs.get("walk", "traced"), 0)[0]
    ax.plot(
        curves[dim], curves[name], color=color, marker=marker, ms=4, markevery=0.12, label=label
    )
    band(ax, curves[dim], curves, name, color)
    return _finish(ax, curves, name)


def plot_curves(ax: Axes, curves: xr.Dataset, name: str) -> Axes:
    """One of the curves of a validation, for every source, with 95 % intervals."""
    curves = curves.isel(time=curves["time"].values > 0)
    time = curves["time"]
    for number, source in enumerate(curves["source"].values):
        label, color, style = source_style(source, number)
        curve = curves.sel(source=source)
        ax.plot(time, curve[name].where(curve[name] > 0), ls=style, color=color, label=label)
        band(ax, time, curve, name, color)
    if name == "mean_elongation" and (law := curves.get("strand_law", 0 * time)).max() >= 1:
        ax.plot(time, law.where(law >= 1), STRAND_LAW[2], color=STRAND_LAW[1], label=STRAND_LAW[0])
    elif name == "mean_elongation" and (exponent := float(curves["predicted_exponent"])) > 0:
        late = time[time >= curves.attrs["growth_window"][0]]
        guide = 0.5 * float(curves[name].isel(time=-1).min()) * (late / late[-1]) ** exponent
        if (shown := guide >= 1).sum() > 1:
            ax.plot(
                late[shown], guide[shown], ":", color=GRAY, label=f"long-time slope {exponent:.2f}"
            )
    if (fresh := curves.attrs["fresh_time"]) < 0.999 * time[-1]:
        ax.axvspan(fresh, float(time[-1]), color=GRAY, alpha=0.12, lw=0, label="eddies repeat")
    return _finish(ax, curves, name)
