"""Colors and labels that the figures share. Nothing here touches matplotlib's settings."""

import io
import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from flowstretch.common.text import printable

# Okabe and Ito's palette. Line styles differ too, for print in gray.
BLACK, ORANGE, BLUE, GREEN, RED, GRAY = (
    "#000000",
    "#E69F00",
    "#0072B2",
    "#009E73",
    "#D55E00",
    "#777777",
)
SOURCES = {
    "traced": ("traced lines", BLACK, "-"),
    "levy": ("Lévy walk", RED, "--"),
    "markov": ("Markov walk", BLUE, "-."),
    "segment": ("segment walk", GREEN, (0, (7, 1.5))),
}
_OTHER_COLORS = "#CC79A7", "#56B4E9", GRAY
STRAND_LAW = "strand law", ORANGE, ":"
SERIES = ((RED, "s"), (BLUE, "o"), (GREEN, "^"), (ORANGE, "D"), (BLACK, "v"))
DASHES = "-", "--", "-.", ":", (0, (7, 1.5))
_CHARACTER_WIDTH = 0.58  # of the font's size
_TITLE_ROOM = 1.25  # of the width of an Axes, since a title may reach over its margins
_LONGEST_WORD = 6  # of most titles
_HANDLE_CHARACTERS = 6  # the room of a legend's sample line
_NARROW = 45  # characters; an Axes in a journal's column holds fewer
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MICROMETER = re.compile(r"\bum(?![a-z])")
_EXPONENT = re.compile(r"(?<=[^\W\d])(?<!log)\^?(-?\d)(?![\w.])")  # as in m2 s-1, and not in 1/s


class NotebookFigure(Figure):
    """A figure that pyplot does not hold on to, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=80)
        return buffer.getvalue()


def source_style(source: str, number: int) -> tuple[str, str, Any]:
    """Return the label, color and line style of a source.

    A user's own walk is not in `SOURCES`, and gets a style from its `number` among the sources.
    """
    color = _OTHER_COLORS[number % len(_OTHER_COLORS)]
    return SOURCES.get(source) or (plain(source), color, (0, (5, 1.5, *[1, 1.5] * (number % 4))))


def series_style(number: int) -> tuple[str, str]:
    """Return a color and a marker. Past the end of `SERIES`, they are paired in new ways."""
    count = len(SERIES)
    return SERIES[number % count][0], SERIES[(number + number // count) % count][1]


def _characters(ax: Axes, size: str) -> int:
    """Return about how many characters of this size fit across the Axes."""
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    return max(16, int(72 * inches / (_CHARACTER_WIDTH * FontProperties(size=size).get_size())))


def add_title(ax: Axes, title: str) -> None:
    """A title that is too long gets lines of about equal length."""
    lines = math.ceil(len(title) / (_TITLE_ROOM * _characters(ax, "medium")))
    if lines > 1:
        title = textwrap.fill(title, len(title) // lines + _LONGEST_WORD)
    ax.set_title(title, fontsize="medium")


def add_legend(ax: Axes, *, above: bool | None = False, handles: Sequence[Artist] = ()) -> None:
    """Name each label once, with the key to the dashes last, and within the width of the Axes.

    With `above` None, it goes above a narrow Axes only, in which peaks leave no corner free.
    """
    drawn = sorted(handles or ax.get_legend_handles_labels()[0], key=_is_a_key)
    if not (by_label := {str(each.get_label()): each for each in drawn}):
        return
    size = "x-small" if (is_narrow := _characters(ax, "small") < _NARROW) else "small"
    room = _characters(ax, size) - _HANDLE_CHARACTERS
    labels = [each if "$" in each else textwrap.fill(each, room) for each in by_label]
    place: dict[str, Any] = {}
    if above or (above is None and is_narrow):
        columns = _characters(ax, size) // (max(map(len, labels)) + _HANDLE_CHARACTERS)
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": max(1, columns)}
        place |= {"columnspacing": 1, "borderaxespad": 0.1, "borderpad": 0}
    ax.legend(by_label.values(), labels, frameon=False, fontsize=size, **place)


def _is_a_key(artist: Any) -> bool:
    return isinstance(artist, Line2D) and not np.size(artist.get_xdata())


class Pen:
    """Draws the curves of one subject, with the caller's label and matplotlib keywords.

    A subject that is alone and plain may have a color for each of its curves. Any other gets the
    next color of the cycle, and its curves differ by their dashes, which a gray key explains.
    """

    def __init__(self, ax: Axes, label: str | None = None, **style: Any) -> None:
        self.ax, self.label = ax, label
        self.style = normalize_kwargs(style, Line2D)
        self.is_alone = label is None and "color" not in self.style and not ax.lines

    @cached_property
    def color(self) -> Any:
        if "color" in self.style:
            return self.style["color"]
        (probe,) = self.ax.plot([], [])
        probe.remove()
        return probe.get_color()

    def main(self, x: Any, y: Any, name: str | None, remark: str = "", **own: Any) -> Any:
        """Draw the curve that stands for the subject, and return its color."""
        label = self.label or name
        label = f"{label}, {remark}" if label and remark else label
        own = normalize_kwargs(own, Line2D)
        color = own["color"] if self.is_alone and "color" in own else self.color
        own |= {"color": color, "label": label} | self.style
        self.ax.plot(x, y, **own)
        return color

    def other(self, x: Any, y: Any, name: str | None, **own: Any) -> Any:
        """Draw a further curve of the subject, and return its color."""
        own = normalize_kwargs(own, Line2D)
        shared = {key: each for key, each in self.style.items() if key in ("linewidth", "alpha")}
        if self.is_alone:
            own["color"] = own.get("color") or self.color
            self.ax.plot(x, y, **own | shared, label=name)
            return own["color"]
        self.ax.plot(x, y, **own | {"color": self.color} | shared)
        if name and name not in self.ax.get_legend_handles_labels()[1]:
            own["color"] = GRAY
            self.ax.plot([], [], **own, label=name)
        return self.color

    def curve(self, is_main: bool, x: Any, y: Any, name: str | None, **own: Any) -> Any:
        return (self.main if is_main else self.other)(x, y, name, **own)


def image_style(style: Mapping[str, Any], cmap: Any, norm: Normalize) -> dict[str, Any]:
    """Return a caller's keywords for an image, with these colors and this scale by default."""
    own = {"cmap": cmap, "norm": norm, **style}
    if "norm" not in style:
        norm.vmin, norm.vmax = own.pop("vmin", norm.vmin), own.pop("vmax", norm.vmax)
    return own


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def plain(text: str) -> str:
    """Escape text from a file, so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def _units_of(quantity: xr.DataArray) -> str:
    units = _MICROMETER.sub("µm", plain(str(quantity.attrs.get("units") or "")))
    return _EXPONENT.sub(lambda power: power[1].translate(_SUPERSCRIPTS), units)


def with_units(label: str, quantity: xr.DataArray) -> str:
    return f"{label} [{units}]" if (units := _units_of(quantity)) else label


def with_unit(value: xr.DataArray, written: Callable[[float], str] = "{:.3g}".format) -> str:
    return f"{written(float(value))} {_units_of(value)}".rstrip()


def say_unknown(ax: Axes, words: str = "not measurable") -> None:
    ax.text(0.5, 0.5, words, ha="center", transform=ax.transAxes)


def band(ax: Axes, along: xr.DataArray, data: xr.Dataset, name: str, color: Any) -> None:
    """Shade a 95 % interval, without letting a wide one set the axis limits."""
    limits = ax.dataLim.frozen()
    ax.fill_between(along, data[f"{name}_low"], data[f"{name}_high"], color=color, alpha=0.15, lw=0)
    ax.dataLim.set(limits)


def _power_of_ten(value: float, position: float) -> str:
    return "10" + str(round(np.log10(value))).translate(_SUPERSCRIPTS)


def log_ticks(axis: Axis) -> None:
    """Set labels that stay apart on a short log axis, as plain text, which draws much faster."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_minor_locator(NullLocator())
    if decades < 2:
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if decades > 0.9 else MaxNLocator(6, steps=(1, 2, 5, 10))
        )
        axis.set_major_formatter(lambda value, _: f"{value:g}")
    else:
        axis.set_major_formatter(_power_of_ten)


def logarithmic(ax: Axes) -> None:
    ax.set(xscale="log", yscale="log")
    ax.autoscale_view()
    log_ticks(ax.xaxis)
    log_ticks(ax.yaxis)
