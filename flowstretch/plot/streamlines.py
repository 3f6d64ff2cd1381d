"""A flow with streamlines and strips."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm

from flowstretch.plot.style import RED, log_ticks, with_units

# The color scale goes no lower than this share of the top speed. If it went down to the speeds at a
# wall, the rest of the fluid would have one color.
_FAINTEST = 1e-4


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
    title: str = "Strips at equal times (length grows as ln ℓ)",
) -> Axes:
    """Draw the speed, the streamlines, and strips at equal times and at their true angle.

    The drawn length of a strip grows as ln ℓ.
    """
    speed = scene["speed"].values
    low, high = np.nanquantile(speed[speed > 0], [0.005, 1])
    x, y = scene["x"].values, scene["y"].values
    extent = x[0], x[-1], y[0], y[-1]
    norm = LogNorm(np.clip(low, high * _FAINTEST, high / 3), high, clip=True)
    image = ax.imshow(speed, origin="lower", extent=extent, norm=norm, cmap="cividis")
    ax.set_facecolor("0.85")
    bar = add_color_bar(ax, image, with_units("speed", scene["speed"]), np.ptp(y) / np.ptp(x))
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
    ax.set(xlabel=with_units("x", scene["x"]), ylabel=with_units("y", scene["y"]))
    ax.set_title(title + _title_suffix(scene))
    return ax
