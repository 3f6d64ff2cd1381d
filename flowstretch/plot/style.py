"""Colors and labels that the figures share. Nothing here touches matplotlib's settings."""

import io
import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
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
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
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


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def plain(text: str) -> str:
    """Escape text from a file, so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def with_units(label: str, quantity: xr.DataArray) -> str:
    units = quantity.attrs.get("units")
    if not units:
        return label
    raised = _EXPONENT.sub(lambda power: power[1].translate(_SUPERSCRIPTS), plain(str(units)))
    return f"{label} [{raised}]"


def band(ax: Axes, along: xr.DataArray, data: xr.Dataset, name: str, color: str) -> None:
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
