"""Figures of the measured statistics."""

from collections.abc import Iterator
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from flowstretch.common import arguments
from flowstretch.figures.axes import axes_for, is_study
from flowstretch.parameters.statistics import Statistics
from flowstretch.plot import measured
from flowstretch.plot.pooled import along, sweep_points
from flowstretch.plot.style import Pen
from flowstretch.report.validation import Validation


def _subjects(
    source: Any, dim: str, ax: Axes, label: str | None, style: dict[str, Any]
) -> Iterator[tuple[Pen, xr.Dataset]]:
    """Yield a pen and the statistics on `dim`, for one field or for each point of a study."""
    if is_study(source):
        for pen, point in sweep_points(ax, source, label, **style):
            yield pen, along(point, dim)
        return
    found = source.statistics if isinstance(source, Validation) else source
    if found is None:
        raise ValueError("this report has no statistics; its verdicts say why")
    arguments.instance("source", found, Statistics, "make them with estimate or validate")
    yield Pen(ax, label, **style), found.dataset


def plot_speed_pdf(
    source: Statistics | Validation | xr.Dataset,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot p_v, the speed density along streamlines, with its 95 % interval and fitted tail.

    Parameters
    ----------
    source : Statistics, Validation or Dataset
        The result of `estimate` or of `validate`, or a study's, with a curve for each point.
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
    >>> flow = fs.spectral_flow((256, 64), velocity_std=0.6, seed=1)
    >>> statistics = fs.estimate(flow, samples=20_000, seed=2)
    >>> ax = fs.plot_speed_pdf(statistics)
    """
    for pen, data in _subjects(source, "speed", ax := axes_for(ax), label, style):
        measured.plot_speed_pdf(pen, data)
    return ax


def plot_correlation(
    source: Statistics | Validation | xr.Dataset,
    *,
    of: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the correlations of the speed, the shear and its sign along lines, and mark λ_c.

    Parameters
    ----------
    source : Statistics, Validation or Dataset
        The result of `estimate` or of `validate`, or a study's, with a curve for each point.
    of : {"speed", "shear", "sign"}, optional
        Which to plot. By default a lone subject shows all, and one among several the speed's.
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
    >>> flow = fs.spectral_flow((256, 64), velocity_std=0.6, seed=1)
    >>> statistics = fs.estimate(flow, samples=20_000, seed=2)
    >>> ax = fs.plot_correlation(statistics)
    """
    of = None if of is None else arguments.choice("of", of, measured.CORRELATIONS)
    for pen, data in _subjects(source, "lag", ax := axes_for(ax), label, style):
        measured.plot_correlation(pen, data, of)
    return ax


def plot_shear(
    source: Statistics | Validation | xr.Dataset,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot the rms shear against the speed, with the fitted low-speed law.

    Parameters
    ----------
    source : Statistics, Validation or Dataset
        The result of `estimate` or of `validate`, or a study's, with a curve for each point.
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
    >>> flow = fs.spectral_flow((256, 64), velocity_std=0.6, seed=1)
    >>> statistics = fs.estimate(flow, samples=20_000, seed=2)
    >>> ax = fs.plot_shear(statistics)
    """
    for pen, data in _subjects(source, "speed", ax := axes_for(ax), label, style):
        measured.plot_shear(pen, data)
    return ax
