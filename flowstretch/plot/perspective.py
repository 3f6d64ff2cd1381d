"""Streamlines of a 3D flow in front of a section, in an oblique view on ordinary axes."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm

from flowstretch.common.arrays import Array
from flowstretch.common.metadata import describe_cells
from flowstretch.plot.flows import add_color_bar
from flowstretch.plot.style import GRAY, add_title, image_style, log_ticks, plain, with_units

_TOWARD_THE_VIEWER = np.array([-0.35, -0.3])  # of the section's height, for the window's depth


def plot_perspective(ax: Axes, scene: xr.Dataset, title: str | None = None, **style: Any) -> Axes:
    """The axes are those of the section, which is at the back. All is colored by its speed."""
    (near, far), x, z = scene["y"].values, scene["x"].values[[0, -1]], scene["z"].values[[0, -1]]
    shift = _TOWARD_THE_VIEWER * min(far - near, 2 * np.ptp(z))

    def seen(points: Array) -> Array:
        return np.asarray(points[..., ::2] + shift * (far - points[..., 1:2]) / (far - near))

    low, high = np.nanquantile(np.append(scene["speed"], scene["path_speed"]), [0.005, 0.999])
    norm, extent = LogNorm(min(low, high / 3), high, clip=True), (*x, *z)
    style = {"alpha": 0.55} | image_style(style, "cividis", norm)
    image = ax.imshow(scene["speed"], origin="lower", extent=extent, **style)
    colors: dict[str, Any] = {"cmap": image.cmap, "norm": image.norm}
    corners = np.array(list(itertools.product(x, (near, far), z)))
    edges = [pair for pair in itertools.combinations(corners, 2) if np.sum(pair[0] != pair[1]) == 1]
    ax.add_collection(
        LineCollection(list(seen(np.array(edges))), colors=GRAY, lw=0.6, clip_on=False)
    )

    paths = np.stack([scene[f"path_{name}"].values for name in "xyz"], axis=-1)
    for line in np.argsort(-paths[:, 0, 1]):
        points = seen(paths[line])
        ax.plot(*points.T, color="white", lw=2.6, zorder=2)
        steps = list(np.stack([points[:-1], points[1:]], axis=1))
        drawn = LineCollection(steps, lw=1.6, capstyle="round", zorder=2, **colors)
        drawn.set_array(scene["path_speed"].values[line, :-1])
        ax.add_collection(drawn)
    ax.set(xlim=(x[0] + shift[0], x[1]), ylim=(z[0] + shift[1], z[1]), frame_on=False)
    for axis, (first, last) in ((ax.xaxis, x), (ax.yaxis, z)):  # the front lies beyond the section
        axis.set_ticks([each for each in axis.get_ticklocs() if first <= each <= last])
    ax.set(xlabel=with_units("x", scene["x"]), ylabel=with_units("z", scene["z"]))
    aspect = (np.ptp(z) - shift[1]) / (np.ptp(x) - shift[0])
    log_ticks(add_color_bar(ax, drawn, with_units("speed", scene["speed"]), aspect).ax.yaxis)
    cells = describe_cells(scene.attrs)
    default = f"Streamlines in front of the section y = {far:.3g}"
    add_title(ax, default + plain(cells and f", on {cells}") if title is None else title)
    return ax
