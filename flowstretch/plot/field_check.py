"""A field as it was read, beside the flow that was made of it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.plot.streamlines import add_color_bar, plot_scene
from flowstretch.plot.style import new_figure, with_units

_MOST_SQUEEZE = 3  # a map is stretched if its shape and its panel's differ by over this factor


def _plot_map(ax: Axes, field: xr.DataArray, label: str, title: str) -> None:
    x, y = field["x"], field["y"]
    style = {"cmap": "cividis", "vmax": np.nanquantile(field, 0.995), "rasterized": True}
    if field.ndim == 1:
        drawn = ax.scatter(x, y, c=field, s=np.clip(3e5 / x.size, 0.5, 30), lw=0, **style)
    else:
        drawn = ax.pcolormesh(x, y, field.transpose("y", "x"), **style)  # type: ignore[assignment]
    ax.set(xlabel=with_units("x", x), ylabel=with_units("y", y), title=title)
    ax.set(aspect="equal", facecolor="0.85", xmargin=0, ymargin=0)
    add_color_bar(ax, drawn, with_units(label, field), float(np.ptp(y.values) / np.ptp(x.values)))


def plot_inspection(maps: xr.Dataset, scene: xr.Dataset | None) -> Figure:
    titles = {
        "speed": ("speed", "As read (gray is invalid)"),
        "miss": ("difference in velocity", "What the fit misses"),
        "log10_conductivity": ("log₁₀ K", "As read"),
    }
    count = len(maps.data_vars) + (scene is not None)
    true_aspect = float(np.ptp(maps["y"].values) / np.ptp(maps["x"].values))
    aspect = float(np.clip(true_aspect, 0.15, 2.5))
    if aspect < 0.6:
        figure, grid = new_figure(10, count * (8 * aspect + 1)), (count, 1)
    else:
        width = min(4, 6 / aspect)
        figure, grid = new_figure(count * (width + 1.9), width * aspect + 1), (1, count)
    axes = figure.subplots(*grid, squeeze=False).ravel()
    for ax, (name, field) in zip(axes, maps.items(), strict=False):
        _plot_map(ax, field, *titles[str(name)])
    if scene is not None:
        plot_scene(axes[-1], scene, title="The flow, with lines and strips")
    if not 1 / _MOST_SQUEEZE < (stretch := aspect / true_aspect) < _MOST_SQUEEZE:
        for ax in axes:
            ax.set_aspect(stretch)
        short = "y" if stretch > 1 else "x"
        figure.suptitle(f"Not to scale: {short} is enlarged {max(stretch, 1 / stretch):.0f} times")
    for ax in axes[1:] if grid[0] == 1 else ():  # the previous color bar's label is in that place
        ax.set_ylabel("")
    return figure
