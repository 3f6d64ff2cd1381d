"""Pictures of a concentration field, and the curves of mixing."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from flowstretch.common.arrays import Array
from flowstretch.plot.style import (
    DASHES,
    GRAY,
    Pen,
    add_legend,
    add_title,
    band,
    image_style,
    log_ticks,
    logarithmic,
    new_figure,
    say_unknown,
    series_style,
    source_style,
    with_units,
)

_DECADES = 2.5  # the range of concentration that a picture shows
_COLORS = matplotlib.colormaps["inferno"].with_extremes(bad="0.55")
_FRAMES_PER_SECOND = 10
CURVES = {
    "squared_concentration": "∫c² dA",
    "peak_concentration": "mean peak concentration",
    "highest_concentration": "highest concentration",
    "dissipation": "dissipation",
    "dilution_index": "dilution index",
    "mixed_share": "share that has mixed",
    "product": "product at a front",
}


class Picture(NamedTuple):
    values: Array  # on (y, x), and NaN where there is no fluid
    extent: tuple[float, float, float, float]
    title: str
    units: xr.DataArray  # any array of lengths, whose units label the axes

    @property
    def aspect(self) -> float:
        return self.values.shape[0] / self.values.shape[1]


def _draw(ax: Axes, picture: Picture, highest: float, **style: Any) -> AxesImage:
    lowest = highest * 10**-_DECADES
    ax.set(xlabel=with_units("x", picture.units), ylabel=with_units("y", picture.units))
    add_title(ax, picture.title)
    style = image_style(style, _COLORS, LogNorm(lowest, highest))
    # Pixels are averaged before they are colored, so that a thin lamella keeps its mass.
    style = {"origin": "lower", "extent": picture.extent, "interpolation_stage": "data"} | style
    floor = min(lowest, getattr(style["norm"], "vmin", None) or lowest)
    return ax.imshow(np.maximum(picture.values, floor), **style)


def _add_color_bar(ax: Axes, image: AxesImage) -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.01, 0, 0.015, 1)), label="c")
    log_ticks(bar.ax.yaxis)


def plot_picture(ax: Axes, picture: Picture, **style: Any) -> Axes:
    highest = float(np.fmax.reduce(picture.values, axis=None, initial=0)) or 1.0
    _add_color_bar(ax, _draw(ax, picture, highest, **style))
    return ax


def each_curve(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the curves of each source and diffusivity, by their label in the legend."""
    curves = {}
    for place in np.ndindex(*(data.sizes.get(dim, 1) for dim in ("diffusivity", "source"))):
        one = data.isel(diffusivity=place[0], source=place[1], missing_dims="ignore")
        label = f"D = {float(one.coords.get('diffusivity', one.attrs.get('diffusivity', 0))):.3g}"
        curves[f"{one['source'].item()}, {label}" if "source" in one.coords else label] = one
    return curves


def plot_curves(pen: Pen, curves: Mapping[str, xr.Dataset], of: str) -> None:
    """Plot `of` against time for each dataset, dotted from its `merging_time` on, if it has one."""
    ax, is_dotted = pen.ax, False
    for number, (label, data) in enumerate(curves.items()):
        data = data.sortby("time").isel(time=data["time"].sortby("time") > 0)
        color, time, dashes = series_style(number)[0], data["time"], DASHES[number % len(DASHES)]
        if "source" in data.coords:  # the diffusivities are told apart by their order
            label, color, dashes = source_style(data["source"].item(), 0)
        is_beyond = time > data.get("merging_time", np.inf)
        marks = {"color": color, "ls": "-" if pen.is_alone else dashes}
        color = pen.curve(not number, time, data[of].where(~is_beyond), label, **marks)
        if data[of].where(is_beyond).notnull().any():
            late = data[of].where(is_beyond | is_beyond.shift(time=-1, fill_value=False))
            is_dotted = bool(ax.plot(time, late, color=color, ls=":", lw=1))
        if f"{of}_low" in data:
            band(ax, time, data, of, color)
    if is_dotted:
        ax.plot([], [], color=GRAY, ls=":", lw=1, label="beyond the theory")
    if all(each[of].isnull().all() for each in curves.values()) and np.isinf(ax.dataLim.width):
        say_unknown(ax, "not known at these times")
    elif of == "mixed_share" or not any((each[of] > 0).any() for each in curves.values()):
        ax.set(xscale="log")
    else:
        logarithmic(ax)
    ax.set(xlabel=with_units("time", time), ylabel=with_units(CURVES[of], data[of]))


def plot_summary(pictures: Sequence[Picture], curves: Mapping[str, xr.Dataset]) -> Figure:
    heights = [float(np.clip(11 * each.aspect, 1, 4.5)) + 0.9 for each in pictures]
    figure = new_figure(13, sum(heights) + 3.3)
    *above, below = figure.subfigures(
        len(pictures) + 1, height_ratios=[*heights, 3.3], squeeze=False
    )[:, 0]
    for part, picture in zip(above, pictures, strict=True):
        plot_picture(part.subplots(), picture)
    names = "squared_concentration", "dissipation", "dilution_index", "highest_concentration"
    for number, (ax, name) in enumerate(zip(below.subplots(1, 4), names, strict=True)):
        plot_curves(Pen(ax), curves, name)
        if not number:
            add_legend(ax)
    return figure


def save_animation(path: Path, frame: Callable[[int], Picture], count: int) -> None:
    """Save the frames as a GIF, all on one color scale."""
    first = frame(0)
    figure = new_figure(10, float(np.clip(8.6 * first.aspect, 1, 7)) + 1)
    image = _draw(ax := figure.subplots(), first, 1.0)
    _add_color_bar(ax, image)
    writer = PillowWriter(_FRAMES_PER_SECOND)
    with writer.saving(figure, path, dpi=100):
        for index in range(count):
            picture = frame(index)
            image.set_data(np.maximum(picture.values, 10**-_DECADES))
            add_title(ax, picture.title)
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would shift with the title
