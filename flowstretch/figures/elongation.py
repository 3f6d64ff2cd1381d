"""Figures of the elongation: along a line, on average, and in distribution."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from flowstretch.common import arguments
from flowstretch.common.metadata import describe_cells
from flowstretch.figures.axes import axes_for, is_study
from flowstretch.plot import lines as line_plots
from flowstretch.plot import pooled
from flowstretch.plot import validation as validation_plots
from flowstretch.plot.pooled import sweep_points
from flowstretch.plot.style import Pen, add_legend
from flowstretch.report.validation import Validation
from flowstretch.stretching.averages import elongation_curves, elongation_pdf, sampled_curves
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension
from flowstretch.tracing.deformation import require_variables
from flowstretch.tracing.plain_lines import plain_lines
from flowstretch.tracing.strips import elongation

_NEAR = 1.2  # about half of the factor between two default times


def plot_history(
    lines: xr.Dataset,
    line: int = 0,
    *,
    angle: float = np.pi / 2,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the speed and the shear along one line, and the elongation of a strip on it.

    Parameters
    ----------
    lines : Dataset
        The result of `trace`, or of a walk's `simulate`.
    line : int
        The index of the line to plot, from 0.
    angle : float
        The strip's initial angle to the streamline, in radians.
    label : str, optional
        The name in the legend.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `lw`.

    Returns
    -------
    Axes
        The Axes that was drawn on. A lone line has its shear on a twin Axes.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> lines = fs.trace(flow, [(0, 8), (0, 16)], times=np.linspace(0, 30, 301))
    >>> ax = fs.plot_history(lines, line=1)
    """
    lines = plain_lines(lines, ("speed", "F"), "a history")
    if "line" in lines.dims:
        if arguments.count("line", line, least=0) >= lines.sizes["line"]:
            raise ValueError(f"line must be below {lines.sizes['line']}, not {line}")
        lines = lines.isel(line=int(line))
    length = elongation(lines, arguments.number("angle", angle))
    line_plots.plot_history(Pen(ax := axes_for(ax, (8, 3.6)), label, **style), lines, length)
    return ax


def plot_elongation(
    source: Validation | xr.Dataset,
    *,
    of: str = "geometric",
    angle: float | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the elongation against time, with 95 % intervals.

    Parameters
    ----------
    source : Validation or Dataset
        A report or a study's results, which are drawn with their walks. Or lines, walkers or their
        `elongation_curves`; call it again with the same `ax` to compare several.
    of : {"geometric", "mean"}
        The average to plot: exp⟨ln ℓ⟩ or ⟨ℓ⟩. The mean of lines that miss strands is labelled as
        that of the sample.
    angle : float, optional
        For lines or walkers, that of the strips to the flow. By default all angles count.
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
    >>> lines = fs.trace(flow, fs.inject(flow, 200, seed=1), times=np.geomspace(0.1, 20, 20))
    >>> ax = fs.plot_elongation(lines, label="200 lines")
    """
    name = f"{arguments.choice('of', of, ('geometric', 'mean'))}_elongation"
    data = source.curves if isinstance(source, Validation) else source
    arguments.instance("source", data, xr.Dataset, "pass a report, a study, lines or curves")
    if angle is not None and "F" not in data:
        raise TypeError("these curves are averaged already; give the angle where they are made")
    pen = Pen(ax := axes_for(ax), label, **style)
    if is_study(data):
        for pen, point in sweep_points(ax, data, label, **style):
            validation_plots.plot_curves(pen, point, name)
    elif "source" in data.dims:
        validation_plots.plot_curves(pen, data, name, describe_cells(data.attrs))
    else:
        if name not in data and of == "mean":
            data = elongation_curves(data, angle=angle)
        elif name not in data:
            data = sampled_curves(data, False, LEAST_REACH, angle)[0]
        if f"sampled_{name}" in data and not data[name].equals(data[f"sampled_{name}"]):
            name = f"sampled_{name}"
        validation_plots.plot_one_curve(pen, data, name)
    return ax


def _with_logarithms(results: xr.Dataset, walks: bool) -> xr.Dataset:
    if not (is_study(results) and "pooled_log_elongation_pdf" in results):
        raise ValueError("this needs a study with a finished realization from version 0.3 on")
    return results if arguments.flag("walks", walks) else results.sel(source=["traced"])


def _nearest_time(results: xr.Dataset, time: float | None) -> float:
    """Choose among the times that the lines reach at every point of the sweep."""
    means = results["pooled_log_elongation_mean"].sel(source="traced")
    is_known = (means.notnull() | means.isnull().all("time")).all(means.dims[:-1])
    if not (times := results["time"].values[is_known & (results["time"] > 0)]).size:
        raise ValueError("the points of this sweep share no time; select one point")
    if (
        time is not None
        and not times[0] / _NEAR <= arguments.positive("time", time) <= times[-1] * _NEAR
    ):
        raise ValueError(f"time must be from {times[0]:.3g} to {times[-1]:.3g}, not {time:g}")
    return float(times[-1 if time is None else np.abs(np.log(times / time)).argmin()])


def plot_elongation_pdf(
    source: xr.Dataset,
    time: float | None = None,
    *,
    angle: float | None = None,
    walks: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the density of ln ℓ at one time.

    Parameters
    ----------
    source : Dataset
        Lines or walkers, or a study's results, which give a curve for each point of the sweep.
    time : float, optional
        One of the lines' times, or near one of the study's. By default it is the last.
    angle : float, optional
        For lines or walkers, that of the strips to the flow. By default all angles count.
    walks : bool
        Whether to add a study's walks.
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
    >>> flow, few = {"kind": "darcy", "size": [32, 16]}, {"lines": 100, "walkers": 200}
    >>> study = {"seed": 1, "realizations": 2, "flow": flow, "validate": few}
    >>> results = fs.run_study(study | {"sweep": {"log_variance": [0.5, 1]}}, "study", workers=1)
    >>> ax = fs.plot_elongation_pdf(results)
    """
    if is_study(source):
        if angle is not None:
            raise TypeError("a study's angle is the key strip_angle of its table [validate]")
        results = _with_logarithms(source, walks)
        results = results.sel(time=_nearest_time(results, time))
        for pen, point in sweep_points(ax := axes_for(ax), results, label, **style):
            pooled.plot_log_pdf(pen, point)
        return ax
    time = float(source[clock_dimension(source)][-1]) if time is None else time
    density = elongation_pdf(source, time, angle=angle).rename(elongation="log_elongation")
    lengths = density["log_elongation"].values
    curves = xr.Dataset({"log_elongation_pdf": density * lengths})
    curves = curves.assign_coords(log_elongation=np.log(lengths))
    name = source.attrs.get("walk", "traced")
    pooled.plot_log_pdf(Pen(ax := axes_for(ax), label, **style), curves.expand_dims(source=[name]))
    return ax


def plot_log_moments(
    results: xr.Dataset,
    *,
    of: str = "mean",
    walks: bool = False,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the mean or the variance of ln ℓ against time, for each point of a study's sweep.

    Parameters
    ----------
    results : Dataset
        The result of `open_study` or of `run_study`.
    of : {"mean", "variance"}
        The moment to plot. It is over the lines and the strips' angles.
    walks : bool
        Whether to add a study's walks.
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
    >>> flow, few = {"kind": "darcy", "size": [32, 16]}, {"lines": 100, "walkers": 200}
    >>> study = {"seed": 1, "realizations": 2, "flow": flow, "validate": few}
    >>> results = fs.run_study(study | {"sweep": {"log_variance": [0.5, 1]}}, "study", workers=1)
    >>> ax = fs.plot_log_moments(results, of="variance")
    """
    of, results = arguments.choice("of", of, ("mean", "variance")), _with_logarithms(results, walks)
    for pen, point in sweep_points(ax := axes_for(ax), results, label, **style):
        pooled.plot_log_moment(pen, point, of)
    return ax


def plot_exponents(
    results: xr.Dataset,
    *,
    against: str = "theory",
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot a study's traced exponents against predicted ones, at each point of its sweep.

    Parameters
    ----------
    results : Dataset
        The result of `open_study` or of `run_study`.
    against : {"theory", "levy", "markov", "segment"}
        The paper's long-time limit for the measured α and β, or a walk's slope over the same times.
    label : str, optional
        The name in the legend.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
        A second study on the same Axes gets hollow markers.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `lw`.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> flow = {"kind": "darcy", "size": [32, 16], "log_variance": 1}
    >>> few = {"lines": 100, "walkers": 200}
    >>> study = {"seed": 1, "realizations": 2, "flow": flow, "validate": few}
    >>> results = fs.run_study(study, "study", workers=1)
    >>> ax = fs.plot_exponents(results, against="markov")
    """
    require_variables(results, ("pooled_growth_exponent",), "a study's figure")
    against = arguments.choice("against", against, pooled.PREDICTION_LABELS)
    pooled.plot_exponents(ax := axes_for(ax), results, against, label, **style)
    add_legend(ax)
    return ax
