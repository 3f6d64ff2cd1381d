"""Figures of mixing and of transport."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from flowstretch.common import arguments
from flowstretch.figures.axes import axes_for, is_study
from flowstretch.mixing.strip.strip import DiffusiveStrip
from flowstretch.particles.averages import breakthrough, dispersion, with_dimension
from flowstretch.plot import concentration, transport
from flowstretch.plot.pooled import along, sweep_points
from flowstretch.plot.style import SOURCES, Pen, add_legend, source_style
from flowstretch.report.validation import Validation


def plot_mixing(
    source: xr.Dataset | DiffusiveStrip | Validation,
    *,
    of: str = "squared_concentration",
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot a measure of mixing against time, for each diffusivity and each source.

    Parameters
    ----------
    source : Dataset, DiffusiveStrip or Validation
        The result of `mixing_curves`, `diffusive_strip`, or `validate` or a study with a width.
    of : str
        The measure to plot: "squared_concentration", "peak_concentration", "dissipation",
        "dilution_index", "mixed_share", or for a strip "highest_concentration" and "product".
    label : str, optional
        The name in the legend.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `lw`.

    Returns
    -------
    Axes
        The Axes that was drawn on.
        A curve of the lamellar theory is dotted where lamellae may have merged.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> starts = fs.inject(flow, 200, seed=1)
    >>> lines = fs.trace(flow, starts, times=np.geomspace(0.1, 20, 20), mixing=True)
    >>> curves = fs.mixing_curves(lines, width=0.05, diffusivity=[1e-4, 1e-5])
    >>> ax = fs.plot_mixing(curves, of="peak_concentration")
    """
    if isinstance(source, xr.Dataset) and "pooled_merging_time" in source:
        of = arguments.choice(
            "of", of, [n for n in concentration.CURVES if f"pooled_{n}" in source]
        )
        for pen, point in sweep_points(ax := axes_for(ax), source, label, **style):
            each = {str(name): point.sel(source=name) for name in point["source"].values}
            concentration.plot_curves(pen, each, of)
        add_legend(ax)
        return ax
    curves = source.curves if isinstance(source, DiffusiveStrip) else source
    data = curves.mixing if isinstance(curves, Validation) else curves
    if not isinstance(data, xr.Dataset) or not {"merging_time", "doubtful_time"} & set(data):
        raise TypeError(
            "source must be from mixing_curves, diffusive_strip, or a report or study with a width"
        )
    of = arguments.choice("of", of, [name for name in concentration.CURVES if name in data])
    pen = Pen(ax := axes_for(ax), label, **style)
    concentration.plot_curves(pen, concentration.each_curve(data), of)
    add_legend(ax)
    return ax


def _subjects(
    source: Any,
    name: str,
    average: Callable[[xr.Dataset], xr.Dataset],
    ax: Axes,
    label: str | None,
    style: dict[str, Any],
) -> Iterator[tuple[Pen, xr.Dataset]]:
    """Yield a pen and curves that have this variable. Particles are averaged first."""
    for key, each in source.items() if isinstance(source, dict) else [(None, source)]:
        curves = each if isinstance(each, xr.Dataset) and name in each else average(each)
        own, color, _ = (None, None, None) if key is None else source_style(key, 0)
        pen = Pen(ax, ", ".join(filter(None, [label, own])) or None, **style)
        if key in SOURCES and label is None:
            pen.style.setdefault("color", color)
        yield pen, curves


def plot_breakthrough(
    source: xr.Dataset | Mapping[str, xr.Dataset],
    *,
    of: str = "arrival_pdf",
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the distribution of arrival times, at up to five of the planes.

    Parameters
    ----------
    source : Dataset, or dict of Dataset
        The result of `breakthrough`, its particles, or a study with planes. Several curves or sets
        of particles, by name, are drawn together.
    of : {"arrival_pdf", "arrived_share", "tail"}
        The density, the share that has arrived, or the share that has not.
    label : str, optional
        The name in the legend.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `lw`.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> starts = fs.inject(flow, 1000, bounds=(0, 0, 0, 32), seed=2)
    >>> ax = fs.plot_breakthrough(fs.transport(flow, starts, planes=[10, 30]), of="tail")
    """
    of, ax = arguments.choice("of", of, transport.ARRIVALS), axes_for(ax)
    if isinstance(source, xr.Dataset) and is_study(source):
        for pen, point in sweep_points(ax, source, label, **style):
            planes = transport.each_plane(point) if "plane" in point.dims else [point]
            curves = [along(each.drop_dims("time"), "arrival_time") for each in planes]
            transport.plot_arrivals(pen, [each.rename(arrival_time="time") for each in curves], of)
        return ax
    for pen, data in _subjects(source, "arrival_pdf", breakthrough, ax, label, style):
        data = with_dimension(data, "plane", set(map(str, data.data_vars)))
        transport.plot_arrivals(pen, transport.each_plane(data), of)
    return ax


def plot_dispersion(
    source: xr.Dataset | Mapping[str, xr.Dataset],
    *,
    of: str = "variance",
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the spreading of particles against time, along the mean flow and across it.

    Parameters
    ----------
    source : Dataset, or dict of Dataset
        The result of `dispersion`, its particles, or a study with times. Several curves or sets
        of particles, by name, are drawn together, and then only along the flow.
    of : {"variance", "dispersion", "dispersivity"}
        The measure to plot.
    label : str, optional
        The name in the legend.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `lw`.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> particles = fs.transport(flow, fs.inject(flow, 1000, seed=2), times=np.geomspace(1, 30, 9))
    >>> ax = fs.plot_dispersion(particles, of="dispersivity")
    """
    of, ax = arguments.choice("of", of, transport.SPREADING), axes_for(ax)
    if isinstance(source, xr.Dataset) and is_study(source):
        for pen, point in sweep_points(ax, source, label, **style):
            data = along(point.drop_dims("time"), "plume_time").rename(plume_time="time")
            transport.plot_spreading(pen, data, of)
        return ax
    for pen, data in _subjects(source, "longitudinal_variance", dispersion, ax, label, style):
        transport.plot_spreading(pen, data, of)
    return ax
