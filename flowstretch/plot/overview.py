"""The figure of a validation."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from flowstretch.plot.growth_curves import plot_curves
from flowstretch.plot.measured import plot_correlation, plot_shear, plot_speed_pdf
from flowstretch.plot.streamlines import plot_scene
from flowstretch.plot.style import NotebookFigure, plain, source_style

_CURVES = ("geometric_elongation", "mean_elongation", "distance_variance")


def _title(curves: xr.Dataset) -> str:
    """Return the verdicts as a title, with a line for each elongation that was judged."""
    labels = [source_style(model, 0)[0] for model in curves["model"].values]
    return "\n".join(
        f"{subject} elongation:  "
        + ",  ".join(map("{} {}".format, labels, map(plain, curves[name].values)))
        for subject, name in (("Geometric", "verdict"), ("Mean", "mean_verdict"))
        if labels and name in curves
    )


def plot_report(scene: xr.Dataset, statistics: xr.Dataset | None, curves: xr.Dataset) -> Figure:
    aspect = np.ptp(scene["y"].values) / np.ptp(scene["x"].values)
    heights = [float(np.clip(11 * aspect + 1, 2.2, 5.5)), *[3.4] * (1 if statistics is None else 2)]
    figure = NotebookFigure(figsize=(12.5, height := sum(heights) + 0.8))
    # Fixed margins: an automatic layout would draw everything twice more.
    margins = {"left": 0.07, "right": 0.91, "bottom": 0.55 / height, "top": 1 - 0.95 / height}
    grid = figure.add_gridspec(
        len(heights), 3, height_ratios=heights, hspace=0.22, wspace=0.27, **margins
    )
    plot_scene(figure.add_subplot(grid[0, :]), scene)
    if statistics is not None:
        for column, plot in enumerate((plot_speed_pdf, plot_correlation, plot_shear)):
            plot(figure.add_subplot(grid[1, column]), statistics)
    for column, name in enumerate(_CURVES):
        plot_curves(figure.add_subplot(grid[-1, column]), curves, name)
    figure.suptitle(_title(curves), y=1 - 0.12 / height, wrap=True)
    return figure
