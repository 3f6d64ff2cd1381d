"""A flow with its streamlines and strips, the field that it was made of, and its grains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from flowstretch.common.arrays import Array
from flowstretch.common.metadata import describe_cells
from flowstretch.plot.style import (
    RED,
    add_title,
    image_style,
    log_ticks,
    new_figure,
    plain,
    with_unit,
    with_units,
)

# The color scale goes no lower than this share of the top speed. If it went down to the speeds at a
# wall, the rest of the fluid would have one color.
_FAINTEST = 1e-4

_MOST_SQUEEZE = 3  # a map is stretched if its shape and its panel's differ by over this factor

_LONG_LABELS = 1e5  # as a map's coordinates have, of which few fit along an axis

_FLUID = "#E3F1FA"
_SOLID = "0.7"


def add_color_bar(ax: Axes, drawn: ScalarMappable, label: str, aspect: float) -> Colorbar:
    """Add a color bar that is as tall as the map, whatever the map's shape."""
    place = ax.inset_axes((1.02, 0, 0.015 * np.clip(3 * aspect, 1, 8), 1))
    return ax.figure.colorbar(drawn, cax=place, label=label)


def _title_suffix(scene: xr.Dataset) -> str:
    if "flow_bounds" not in scene.attrs:
        return ""
    width, height = np.diff(scene.attrs["flow_bounds"])[::2]
    if np.ptp(scene["x"].values) * np.ptp(scene["y"].values) > 0.999 * width * height:
        return ""
    return f", in a part of the {width:.4g} × {height:.4g} flow"


def plot_scene(
    ax: Axes,
    scene: xr.Dataset,
    colors: Sequence[str] = (RED,),
    title: str | None = None,
    **style: Any,
) -> Axes:
    """Draw the speed, the streamlines, and strips at equal times and at their true angle.

    The drawn length of a strip grows as ln ℓ. `style` is for the image.
    """
    speed = scene["speed"].values
    low, high = np.nanquantile(speed[speed > 0], [0.005, 1])
    x, y = scene["x"].values, scene["y"].values
    extent = x[0], x[-1], y[0], y[-1]
    norm = LogNorm(np.clip(low, high * _FAINTEST, high / 3), high, clip=True)
    image = ax.imshow(speed, origin="lower", extent=extent, **image_style(style, "cividis", norm))
    ax.set_facecolor("0.85")
    bar = add_color_bar(ax, image, with_units("speed", scene["speed"]), np.ptp(y) / np.ptp(x))
    if isinstance(image.norm, LogNorm):
        log_ticks(bar.ax.yaxis)
    ax.plot(scene["path_x"].T, scene["path_y"].T, color="white", lw=0.7)

    centers, strips = (
        np.column_stack([scene[f"strip_{name}"].values.ravel() for name in names])
        for names in (("x", "y"), ("dx", "dy"))
    )
    length = np.hypot(*strips.T)[:, None]
    half = 0.008 * np.sqrt(np.ptp(x) * np.ptp(y)) * np.log2(1 + length) * strips / length
    outline = [patheffects.withStroke(linewidth=2.8, foreground="white")]
    segments = list(np.stack([centers - half, centers + half], axis=1))
    ax.add_collection(
        LineCollection(
            segments,
            colors=list(np.repeat(colors, scene.sizes["strip"])),
            lw=1.6,
            path_effects=outline,
            zorder=3,
        )
    )
    ax.set(xlim=extent[:2], ylim=extent[2:])
    if np.abs(x).max() >= _LONG_LABELS:
        ax.locator_params("x", nbins=3)
    ax.set(xlabel=with_units("x", scene["x"]), ylabel=with_units("y", scene["y"]))
    cells = describe_cells(scene.attrs)
    shown = "Strips at equal times (length grows as ln ℓ)" if strips.size else "Streamlines"
    default = shown + _title_suffix(scene) + plain(cells and f", on {cells}")
    add_title(ax, default if title is None else title)
    return ax


def _plot_map(ax: Axes, field: xr.DataArray, label: str, title: str) -> None:
    x, y = field["x"], field["y"]
    style = {"cmap": "cividis", "vmax": np.nanquantile(field, 0.995), "rasterized": True}
    if field.ndim == 1:
        drawn = ax.scatter(x, y, c=field, s=np.clip(3e5 / x.size, 0.5, 30), lw=0, **style)
    else:
        drawn = ax.pcolormesh(x, y, field.transpose("y", "x"), **style)  # type: ignore[assignment]
    ax.set(xlabel=with_units("x", x), ylabel=with_units("y", y))
    add_title(ax, title)
    ax.set(aspect="equal", facecolor="0.85", xmargin=0, ymargin=0)
    add_color_bar(ax, drawn, with_units(label, field), float(np.ptp(y.values) / np.ptp(x.values)))


def plot_inspection(maps: xr.Dataset, scene: xr.Dataset | None) -> Figure:
    titles = {
        "speed": ("speed", "As read (gray is invalid)"),
        "miss": ("difference in velocity", "What the fit misses"),
        "log10_conductivity": (
            "log₁₀ K",
            "As read" + (f", at z = {maps['z']:g}" if "z" in maps else ""),
        ),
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
        plot_scene(axes[-1], scene)
    if not 1 / _MOST_SQUEEZE < (stretch := aspect / true_aspect) < _MOST_SQUEEZE:
        for ax in axes:
            ax.set_aspect(stretch)
        short = "y" if stretch > 1 else "x"
        figure.suptitle(f"Not to scale: {short} is enlarged {max(stretch, 1 / stretch):.0f} times")
    for ax in axes[1:] if grid[0] == 1 else ():  # the previous color bar's label is in that place
        ax.set_ylabel("")
    return figure


def plot_grains(
    ax: Axes, is_solid: Array, walls: Array, size: xr.DataArray, title: str, **style: Any
) -> Axes:
    """Draw the image `is_solid`, and over it the `walls`: complex points on (piece, point)."""
    width, height = size.values
    style = image_style(style, ListedColormap([_FLUID, _SOLID]), Normalize(0, 1))
    ax.imshow(is_solid, origin="lower", extent=(0, width, 0, height), **style)
    lines = list(np.stack([walls.real, walls.imag], axis=-1))
    ax.add_collection(LineCollection(lines, colors="0.2", linewidths=0.6))
    ax.set(xlim=(0, width), ylim=(0, height))
    ax.set(xlabel=with_units("x", size), ylabel=with_units("y", size))
    add_title(ax, title)
    return ax


def plot_stretching(ax: Axes, field: xr.DataArray, title: str | None, **style: Any) -> Axes:
    """Draw a variable of a stretching map. Places without a value are gray."""
    x, y, is_rate = field["x"], field["y"], field.name == "ftle"
    highest = float(np.nan_to_num(field.quantile(0.999), nan=1))
    norm = Normalize(0, highest) if is_rate else LogNorm(1, max(highest, 1.1))
    style = {"rasterized": True} | image_style(style, "magma", norm)
    drawn = ax.pcolormesh(x, y, field.transpose("y", "x"), **style)
    ax.set(xlabel=with_units("x", x), ylabel=with_units("y", y), aspect="equal", facecolor="0.85")
    label = with_units("FTLE", field) if is_rate else "largest stretch"
    bar = add_color_bar(ax, drawn, label, y.size / x.size)
    if isinstance(style["norm"], LogNorm):
        log_ticks(bar.ax.yaxis)
    way = "Forward" if field["time"] > 0 else "Backward"
    default = f"{way} over t = {with_unit(field['time'].copy(data=abs(field['time'].values)))}"
    add_title(ax, default if title is None else title)
    return ax
