"""Figures in space: flows, pores, material lines, concentrations and stretching maps."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.figures.axes import axes_for
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.region import Region, region_within
from flowstretch.material.line import MaterialLine
from flowstretch.mixing.strip.strip import DiffusiveStrip
from flowstretch.plot import concentration
from flowstretch.plot import lines as line_plots
from flowstretch.plot.flows import plot_grains, plot_scene, plot_stretching
from flowstretch.plot.perspective import plot_perspective
from flowstretch.report.scene import draw_scene
from flowstretch.report.validation import Validation
from flowstretch.stokes.pores import Pores
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.scene import draw_scene as draw_scene_in_3d


def _window(bounds: ArrayLike) -> Region:
    arguments.positive_pair("each side of bounds", (region := region_within(bounds)).size)
    return region


def _part_of(scene: xr.Dataset, bounds: ArrayLike) -> xr.Dataset:
    """Cut the picture that a report keeps."""
    if "z" not in scene.dims:
        (x, y), (width, height), _ = _window(bounds)
        part = scene.sel(x=slice(x, x + width), y=slice(y, y + height))
        if (
            min(part["speed"].shape) > 1
            and np.ptp(part["x"].values) * np.ptp(part["y"].values) > 0.8 * width * height
        ):
            return part
    raise ValueError("a report keeps no picture of these bounds; pass the flow itself")


def plot_flow(
    flow: Flow | Flow3D | Validation,
    *,
    bounds: ArrayLike | None = None,
    strips: bool = True,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw the speed in a flow, or in a piece of a large one, with streamlines and strips.

    Parameters
    ----------
    flow : Flow, Flow3D or Validation
        A flow, or a report from `validate`, which keeps a picture of its flow.
    bounds : (x_min, x_max, y_min, y_max), optional
        The part to show, with z_min and z_max in 3D. The default is up to 72 × 24 length scales.
    strips : bool
        Whether to draw the strips.
    label : str, optional
        The title, in place of ours. An empty one leaves it out.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `imshow`, such as `cmap`, `vmin` and `vmax`.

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
        scene = flow.scene if bounds is None else _part_of(flow.scene, bounds)
    elif isinstance(flow, Flow3D):
        scene = draw_scene_in_3d(flow, bounds)
    else:
        require_flow(flow)
        scene = draw_scene(flow, window=None if bounds is None else _window(bounds))
    if "z" in scene.dims:
        return plot_perspective(axes_for(ax, (9, 4)), scene, label, **style)
    if not arguments.flag("strips", strips):
        scene = scene.isel(strip=[])
    aspect = np.ptp(scene["y"].values) / np.ptp(scene["x"].values)
    height = float(np.clip(8 * aspect, 1, 5))
    ax = axes_for(ax, (max(5, min(8, height / aspect) + 2), height + 1))
    return plot_scene(ax, scene, title=label, **style)


def plot_pores(
    pores: Pores, *, label: str | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw the grains of a medium in gray, with the walls that the flow will see.

    Parameters
    ----------
    pores : Pores
        The result of `disc_pack` or of `read_pores`.
    label : str, optional
        The title, in place of ours. An empty one leaves it out.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `imshow`, such as `cmap`, `vmin` and `vmax`.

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
    title = f"Porosity {pores.porosity:.3f}" if label is None else label
    size = xr.DataArray(list(pores.size), attrs={"units": pores.attrs.get("length_units")})
    return plot_grains(axes_for(ax, (8, height + 1)), *pores.picture(), size, title, **style)


def plot_material_line(
    line: MaterialLine,
    times: ArrayLike | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a material line at the start and at later times.

    Parameters
    ----------
    line : MaterialLine
        The result of `material_line`.
    times : float or (m,) array, optional
        Some of the line's times. The default is up to four, with the last among them.
    label : str, optional
        The name in the legend.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
        Pass the Axes from `plot_flow` to draw the line on the flow.
    **style
        Keywords of matplotlib's `plot`, such as `color` and `lw`.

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
    return line_plots.plot_shapes(axes_for(ax, (8, 4)), line.dataset, shapes, label, **style)


def plot_concentration(
    strip: DiffusiveStrip,
    time: float | None = None,
    *,
    flow: Flow | None = None,
    bounds: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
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
    label : str, optional
        The title, in place of ours. An empty one leaves it out.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `imshow`, such as `cmap`, `vmin` and `vmax`.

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
        (x, y), (width, height), _ = _window(bounds)
        view = x, x + width, y, y + height
    picture = strip._picture(
        float(strip.dataset["time"].max()) if time is None else time, flow, view
    )
    size = 10, float(np.clip(8.6 * picture.aspect, 1, 6)) + 1
    picture = picture if label is None else picture._replace(title=label)
    return concentration.plot_picture(axes_for(ax, size), picture, **style)


def plot_stretching_map(
    stretching: xr.Dataset,
    *,
    of: str = "ftle",
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a stretching map. Solids, and places whose line ends early, are gray.

    Parameters
    ----------
    stretching : Dataset
        The result of `stretching_map`.
    of : {"ftle", "stretch"}
        The finite-time Lyapunov exponent, or the largest stretch.
    label : str, optional
        The title, in place of ours. An empty one leaves it out.
    ax : Axes, optional
        The Axes to draw on. By default, a new figure is made.
    **style
        Keywords of matplotlib's `pcolormesh`, such as `cmap`, `vmin` and `vmax`.

    Returns
    -------
    Axes
        The Axes that was drawn on.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> ax = fs.plot_stretching_map(fs.stretching_map(flow, -10, spacing=0.5))
    """
    if not isinstance(stretching, xr.Dataset) or "ftle" not in stretching:
        raise TypeError("stretching must be the result of stretching_map")
    field = stretching[arguments.choice("of", of, ("ftle", "stretch"))]
    height = float(np.clip(7 * field.sizes["y"] / field.sizes["x"], 1, 6))
    return plot_stretching(axes_for(ax, (8, height + 1)), field, label, **style)
