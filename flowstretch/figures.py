"""The public figures. Each draws on one Axes, a new one unless given, and returns it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.region import region_within
from flowstretch.material.line import MaterialLine
from flowstretch.mixing.strip.strip import DiffusiveStrip
from flowstretch.parameters.statistics import Statistics
from flowstretch.particles.averages import breakthrough, dispersion, with_dimension
from flowstretch.plot import concentration, measured, pooled, transport
from flowstretch.plot import lines as line_plots
from flowstretch.plot import validation as validation_plots
from flowstretch.plot.flows import plot_grains, plot_scene
from flowstretch.plot.perspective import plot_perspective
from flowstretch.report.scene import draw_scene
from flowstretch.report.validation import Validation
from flowstretch.stokes.pores import Pores
from flowstretch.stretching.averages import elongation_curves, sampled_curves
from flowstretch.stretching.selection import LEAST_REACH
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.scene import draw_scene as draw_scene_in_3d
from flowstretch.tracing.deformation import require_variables
from flowstretch.tracing.plain_lines import plain_lines
from flowstretch.tracing.strips import elongation


def _axes(ax: Axes | None, size: tuple[float, float] = (5.5, 4)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # imported late, since it picks a backend

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    arguments.instance("ax", ax, Axes, "make one with matplotlib.pyplot.subplots")
    return ax


def _statistics_dataset(source: Statistics | Validation) -> xr.Dataset:
    found = source.statistics if isinstance(source, Validation) else source
    if found is None:
        raise ValueError("this report has no statistics; its verdicts say why")
    arguments.instance("source", found, Statistics, "make them with estimate or validate")
    return found.dataset


def plot_flow(flow: Flow | Flow3D | Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the speed in a flow, or in a piece of a large one, with streamlines and strips.

    Parameters
    ----------
    flow : Flow, Flow3D or Validation
        A flow, or a report from `validate`, which keeps a picture of its flow.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

    Returns
    -------
    Axes
        The Axes that was drawn on. Strips are at equal times and at their true angle. Their length
        grows as ln ℓ. A 3D flow is drawn as streamlines in front of a section.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> ax = fs.plot_flow(flow)
    >>> ax.figure.savefig("flow.png")
    """
    if isinstance(flow, Validation):
        scene = flow.scene
    elif isinstance(flow, Flow3D):
        scene = draw_scene_in_3d(flow)
    else:
        require_flow(flow)
        scene = draw_scene(flow)
    if "z" in scene.dims:
        return plot_perspective(_axes(ax, (9, 4)), scene)
    aspect = np.ptp(scene["y"].values) / np.ptp(scene["x"].values)
    height = float(np.clip(8 * aspect, 1, 5))
    return plot_scene(_axes(ax, (max(5, min(8, height / aspect) + 2), height + 1)), scene)


def plot_pores(pores: Pores, *, ax: Axes | None = None) -> Axes:
    """Draw the grains of a medium in gray, with the walls that the flow will see.

    Parameters
    ----------
    pores : Pores
        The result of `disc_pack` or of `read_pores`.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> pores = fs.read_pores("data/grains.png", solid=0)
    >>> ax = fs.plot_pores(pores)
    """
    arguments.instance("pores", pores, Pores, "make them with disc_pack or read_pores")
    height = float(np.clip(8 * pores.size[1] / pores.size[0], 1, 7))
    title = f"Porosity {pores.porosity:.3f}"
    return plot_grains(_axes(ax, (8, height + 1)), *pores.picture(), pores.size, title)


def plot_material_line(
    line: MaterialLine, times: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a material line at the start and at later times.

    Parameters
    ----------
    line : MaterialLine
        The result of `material_line`.
    times : float or (m,) array, optional
        Some of the line's times. The default is up to four, with the last among them.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
        Pass the Axes from `plot_flow` to draw the line on the flow.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> line = fs.material_line(flow, [(4, 8), (4, 24)], times=[5, 10, 20])
    >>> ax = fs.plot_material_line(line, ax=fs.plot_flow(flow))
    """
    arguments.instance("line", line, MaterialLine, "make one with material_line")
    shown = (
        line_plots.default_times(line.dataset)
        if times is None
        else arguments.series("times", times)
    )
    shapes = {time: line.points(time) for time in shown}
    return line_plots.plot_shapes(_axes(ax, (8, 4)), line.dataset, shapes)


def plot_history(
    lines: xr.Dataset, line: int = 0, *, angle: float = np.pi / 2, ax: Axes | None = None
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
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

    Returns
    -------
    Axes
        The Axes that was drawn on. The shear, if `lines` has it, is on a twin Axes.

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
    return line_plots.plot_history(_axes(ax, (8, 3.6)), lines, length)


def plot_speed_pdf(source: Statistics | Validation, *, ax: Axes | None = None) -> Axes:
    """Plot p_v, the speed density along streamlines, with its 95 % interval and fitted tail.

    Parameters
    ----------
    source : Statistics or Validation
        The result of `estimate` or of `validate`.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    data = _statistics_dataset(source)
    return measured.plot_speed_pdf(_axes(ax), data)


def plot_correlation(source: Statistics | Validation, *, ax: Axes | None = None) -> Axes:
    """Plot the correlations of the speed, the shear and its sign along lines, and mark λ_c.

    Parameters
    ----------
    source : Statistics or Validation
        The result of `estimate` or of `validate`.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    data = _statistics_dataset(source)
    return measured.plot_correlation(_axes(ax), data)


def plot_shear(source: Statistics | Validation, *, ax: Axes | None = None) -> Axes:
    """Plot the rms shear against the speed, with the fitted low-speed law.

    Parameters
    ----------
    source : Statistics or Validation
        The result of `estimate` or of `validate`.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    data = _statistics_dataset(source)
    return measured.plot_shear(_axes(ax), data)


def plot_elongation(
    source: Validation | xr.Dataset,
    *,
    of: str = "geometric",
    label: str | None = None,
    ax: Axes | None = None,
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
    label : str, optional
        The name in the legend, for lines or walkers.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    if "pooled_count" in data:
        return pooled.plot_pooled_curves(_axes(ax), data, name)
    if "source" in data.dims:
        return validation_plots.with_cells(
            validation_plots.plot_curves(_axes(ax), data, name), data
        )
    if name not in data:
        data = elongation_curves(data) if of == "mean" else sampled_curves(data, False, LEAST_REACH)
    if f"sampled_{name}" in data and not data[name].equals(data[f"sampled_{name}"]):
        name = f"sampled_{name}"
    return validation_plots.with_cells(
        validation_plots.plot_one_curve(_axes(ax), data, name, label), data
    )


def plot_exponents(results: xr.Dataset, *, against: str = "theory", ax: Axes | None = None) -> Axes:
    """Plot a study's traced exponents against predicted ones, at each point of its sweep.

    Parameters
    ----------
    results : Dataset
        The result of `open_study` or of `run_study`.
    against : {"theory", "levy", "markov", "segment"}
        The paper's long-time limit for the measured α and β, or a walk's slope over the same times.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
        A second study on the same Axes gets hollow markers.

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
    drawn = pooled.plot_exponents(_axes(ax), results, against)
    if drawn.get_legend_handles_labels()[0]:
        drawn.legend(frameon=False, fontsize="small")
    return drawn


def plot_concentration(
    strip: DiffusiveStrip,
    time: float | None = None,
    *,
    flow: Flow | None = None,
    bounds: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the concentration field of a strip, on a logarithmic scale.

    Parameters
    ----------
    strip : DiffusiveStrip
        The result of `diffusive_strip`.
    time : float, optional
        One of the strip's times, by default the last.
    flow : Flow, optional
        The strip's flow. If it is given, its solids and gaps are shown in gray.
    bounds : (4,) array, optional
        The part to show, as (x_min, x_max, y_min, y_max). By default, a box around the strip.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> strip = fs.diffusive_strip(flow, [(4, 8), (4, 24)], 5, width=0.05, diffusivity=2e-5)
    >>> ax = fs.plot_concentration(strip)
    """
    arguments.instance("strip", strip, DiffusiveStrip, "make one with diffusive_strip")
    view = None
    if bounds is not None:
        (x, y), sides, _ = region_within(bounds)
        width, height = arguments.positive_pair("each side of bounds", sides)
        view = x, x + width, y, y + height
    picture = strip._picture(
        float(strip.dataset["time"].max()) if time is None else time, flow, view
    )
    size = 10, float(np.clip(8.6 * picture.aspect, 1, 6)) + 1
    return concentration.plot_picture(_axes(ax, size), picture)


def plot_mixing(
    source: xr.Dataset | DiffusiveStrip | Validation,
    *,
    of: str = "squared_concentration",
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure of mixing against time, for each diffusivity and each source.

    Parameters
    ----------
    source : Dataset, DiffusiveStrip or Validation
        The result of `mixing_curves`, `diffusive_strip`, or `validate` with a diffusivity.
    of : str
        The measure to plot: "squared_concentration", "peak_concentration", "dissipation",
        "dilution_index", "mixed_share", or for a strip "highest_concentration" and "product".
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    curves = source.curves if isinstance(source, DiffusiveStrip) else source
    data = curves.mixing if isinstance(curves, Validation) else curves
    if not isinstance(data, xr.Dataset) or not {"merging_time", "doubtful_time"} & set(data):
        raise TypeError(
            "source must be from mixing_curves, diffusive_strip, or validate with a diffusivity"
        )
    of = arguments.choice("of", of, [name for name in concentration.CURVES if name in data])
    return concentration.plot_curves(_axes(ax), concentration.each_curve(data), of)


def _by_source(
    source: xr.Dataset | Mapping[str, xr.Dataset],
    name: str,
    average: Callable[[xr.Dataset], xr.Dataset],
) -> dict[str, xr.Dataset]:
    """Return curves that have this variable, by their label. Particles are averaged first."""
    given: Mapping[str, Any] = source if isinstance(source, dict) else {"traced": source}
    return {
        label: each if isinstance(each, xr.Dataset) and name in each else average(each)
        for label, each in given.items()
    }


def plot_breakthrough(
    source: xr.Dataset | Mapping[str, xr.Dataset],
    *,
    of: str = "arrival_pdf",
    ax: Axes | None = None,
) -> Axes:
    """Plot the distribution of arrival times, at up to five of the planes.

    Parameters
    ----------
    source : Dataset, or dict of Dataset
        The result of `breakthrough`, or its particles. Several, by name, are drawn together.
    of : {"arrival_pdf", "arrived_share", "tail"}
        The density, the share that has arrived, or the share that has not.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    of = arguments.choice("of", of, transport.ARRIVALS)
    curves = _by_source(source, "arrival_pdf", breakthrough)
    curves = {
        label: with_dimension(each, "plane", set(map(str, each.data_vars)))
        for label, each in curves.items()
    }
    return transport.plot_arrivals(_axes(ax), curves, of)


def plot_dispersion(
    source: xr.Dataset | Mapping[str, xr.Dataset], *, of: str = "variance", ax: Axes | None = None
) -> Axes:
    """Plot the spreading of particles against time, along the mean flow and across it.

    Parameters
    ----------
    source : Dataset, or dict of Dataset
        The result of `dispersion`, or its particles. Several, by name, are drawn together, and
        then only along the flow.
    of : {"variance", "dispersion", "dispersivity"}
        The measure to plot.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.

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
    of = arguments.choice("of", of, transport.SPREADING)
    curves = _by_source(source, "longitudinal_variance", dispersion)
    return transport.plot_spreading(_axes(ax), curves, of)
