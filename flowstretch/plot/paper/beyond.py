"""The figures that go beyond the paper."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowstretch.plot.style import BLACK, BLUE, GRAY, RED, SERIES, logarithmic, new_figure


def _plot_slopes(ax: Axes, along: xr.DataArray, slopes: xr.Dataset) -> None:
    window = "{:g} ≤ $t$ ≤ {:g}".format(*slopes.attrs["window"])
    spread = slopes["simulated_high"] - slopes["simulated"]
    ax.errorbar(
        along,
        slopes["simulated"],
        spread,
        fmt="o",
        color=RED,
        mfc="none",
        lw=1,
        label=f"simulated, {window}",
    )
    ax.plot(along, slopes["exact"], "x", color=BLUE, ms=5, label=f"exact, {window}")
    late = f"exact, $t$ = $10^{{{np.log10(slopes.attrs['late_time']):.0f}}}$"
    ax.plot(along, slopes["late"], ".", color=BLACK, label=late)


def draw_exponents(data: xr.Dataset) -> Figure:
    figure = new_figure(7.2, 3.6)
    for index, ax in enumerate(figure.subplots(1, data.sizes["alpha"], sharey=True)):
        slopes, alpha = data.isel(alpha=index), float(data["alpha"][index])
        for border in (alpha, 2 * alpha):
            ax.axvline(border, color=GRAY, lw=0.6, ls=":")
        ax.plot(data["theory_beta"], slopes["theory"], color=BLACK, lw=1, label=r"predicted $\nu$")
        _plot_slopes(ax, data["beta"], slopes)
        ax.set(xlabel=r"$\beta$", title=rf"$\alpha$ = {alpha:g}")
    figure.axes[0].set_ylabel(r"slope of $\langle|r|\rangle$")
    figure.axes[0].legend(framealpha=1, edgecolor="none", fontsize="small")
    return figure


def draw_spectrum(data: xr.Dataset) -> Figure:
    figure = new_figure(4.8, 3.8)
    ax, alpha, beta = figure.add_subplot(), float(data["alpha"]), float(data["beta"])
    q = np.array([0, float(data["order"][-1])])
    ax.plot(q, q * alpha / beta, "--", color=BLACK, lw=1, label=r"bulk, $q\alpha/\beta$")
    ax.plot(q, alpha * q + 1 - beta, color=BLACK, lw=1, label=r"tail, $\alpha q + 1 - \beta$")
    _plot_slopes(ax, data["order"], data)
    ax.set(
        xlabel="order $q$", ylabel=r"slope of $\langle|r|^q\rangle$", xlim=(0, None), ylim=(0, None)
    )
    ax.set_title(rf"$\alpha$ = {alpha:g}, $\beta$ = {beta:g}")
    ax.legend(frameon=False, fontsize="small")
    return figure


def draw_density(data: xr.Dataset) -> Figure:
    figure = new_figure(7.2, 3.6)
    bulk, tail = figure.subplots(1, 2)
    for ax, name, law in ((bulk, "bulk", "stable law"), (tail, "tail", "one long step")):
        for density, (color, marker) in zip(data[f"{name}_density"], SERIES, strict=False):
            label = rf"$t$ = $10^{{{np.log10(float(density['time'])):.0f}}}$"
            ax.plot(
                data[name],
                density.where(density > 0),
                marker,
                color=color,
                mfc="none",
                ms=4,
                label=label,
            )
        limit = data[f"{name}_limit"]
        ax.plot(limit[limit.dims[0]], limit, color=BLACK, lw=1, label=law)
        logarithmic(ax)
        ax.legend(frameon=False, fontsize="small", loc="lower left")
    parameters = rf"$\alpha$ = {float(data['alpha']):g}, $\beta$ = {float(data['beta']):g}"
    bulk.set(
        xlabel=r"$|r|/t^{\alpha/\beta}$",
        ylabel=r"$t^{\alpha/\beta}\,p(|r|, t)$",
        title=f"Bulk, {parameters}",
    )
    tail.set(
        xlabel=r"$|r|/t^\alpha$",
        ylabel=r"$t^{\alpha+\beta-1}\,p(|r|, t)$",
        title=f"Tail, {parameters}",
    )
    return figure
