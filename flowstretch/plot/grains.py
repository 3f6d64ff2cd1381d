"""The grains of a porous medium."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from flowstretch.common.arrays import Array, Pair

_FLUID, _SOLID = "#E3F1FA", "0.7"


def plot_grains(ax: Axes, is_solid: Array, walls: Array, size: Pair, title: str) -> Axes:
    """Draw the image `is_solid`, and over it the `walls`: complex points on (piece, point)."""
    colors, extent = ListedColormap([_FLUID, _SOLID]), (0, size[0], 0, size[1])
    ax.imshow(is_solid, origin="lower", extent=extent, cmap=colors, vmin=0, vmax=1)
    lines = list(np.stack([walls.real, walls.imag], axis=-1))
    ax.add_collection(LineCollection(lines, colors="0.2", linewidths=0.6))
    ax.set(xlim=extent[:2], ylim=extent[2:], xlabel="x", ylabel="y", title=title)
    return ax
