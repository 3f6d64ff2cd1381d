"""The figures of the paper and its supplement, and those that go beyond them."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flowstretch.plot.flows import plot_scene
from flowstretch.plot.style import BLACK, BLUE, GRAY, RED, SERIES, logarithmic, new_figure

_AVERAGES = {
    "transverse": r"$\langle V_0/V\rangle$",
    "longitudinal": r"$\langle V/V_0\rangle$",
    "speed_product": r"$\langle V_0 V\rangle/v_c^2$",
}
_TIME = r"$t/\tau_v$"


def draw_strips(data: xr.Dataset) -> Figure:
    figure = new_figure(7.2, 6.6)
    grid = figure.add_gridspec(4, 1, height_ratios=[2.4, 1, 1, 1])
    styles = {"slow": (RED, "-"), "fast": (BLUE, "--")}
    plot_scene(figure.add_subplot(grid[0]), data, [color for color, _ in styles.values()])
    labels = {
        "elongation": r"$\ell/\ell_0$",
        "path_speed": "speed $V$",
        "path_shear": r"shear $\sigma$",
    }
    for row, (name, label) in enumerate(labels.items(), 1):
        ax = figure.add_subplot(grid[row])
        for line, (color, style) in styles.items():
            ax.plot(
                data["time"], data[name].sel(line=line), style, color=color, label=f"{line} line"
            )
        ax.set(ylabel=label, xlim=data["time"].values[[0, -1]])
        ax.tick_params(labelbottom=row == len(labels))
    figure.axes[1].legend(frameon=False, fontsize="small")
    figure.axes[-1].set_xlabel("time")
    return figure


def draw_stretching(data: xr.Dataset) -> Figure:
    figure = new_figure(6.4, 5.2)
    ax, time, handles = figure.add_subplot(), data["time"], []
    for index, (color, marker) in zip(range(data.sizes["beta"]), itertools.cycle(SERIES)):
        curve, late = data.isel(beta=index), time[time >= time[-1] / 300]
        label = rf"$\beta$ = {float(curve['beta']):g}, $\nu$ = {float(curve['exponent']):.3g}"
        handles += ax.plot(time, curve["full"], marker, color=color, mfc="none", ms=7, label=label)
        ax.plot(time, curve["approximate"], marker, color=color, ms=2.5)
        # The power law is pinned to the exact curve, which has no sampling noise.
        end = curve["exact_abs_r"][-1] * curve["approximate"][-1] / curve["mean_abs_r"][-1]
        ax.plot(late, end * (late / late[-1]) ** curve["exponent"], color=color, lw=1)
    handles += [
        Line2D([], [], color=GRAY, marker="o", mfc="none", ms=7, ls="", label="strip equations"),
        Line2D([], [], color=GRAY, marker="o", ms=2.5, ls="", label="approximation"),
        Line2D([], [], color=GRAY, lw=1, label=r"$t^\nu$"),
    ]
    logarithmic(ax)
    ax.set(xlabel=_TIME, ylabel=r"$\langle\ell\rangle/\ell_0$")
    ax.legend(handles=handles, frameon=False, fontsize="small", loc="lower right", ncols=2)
    ax.set_ylim(bottom=0.3 * ax.get_ylim()[0])

    inset = ax.inset_axes((0.12, 0.64, 0.36, 0.3))
    inset.semilogy(data["strip_time"], data["single_strip"], color=BLACK, lw=0.3)
    inset.set(xlabel=_TIME, ylabel=r"$\ell/\ell_0$")
    inset.set_title(r"one strip, $\beta$ = 2.5", fontsize="small")
    inset.tick_params(labelsize="small")
    return figure


def draw_supplement(data: xr.Dataset, name: str) -> Figure:
    figure = new_figure(7.2, 3.4)
    for index, ax in enumerate(figure.subplots(1, data.sizes["beta"])):
        curve, time = data.isel(beta=index), data["time"]
        ax.plot(
            curve["single_time"], curve[f"single_{name}"], color="0.75", lw=0.6, label="one walker"
        )
        ax.plot(time, curve[name], "o", color=RED, mfc="none", ms=5, label="simulated")
        ax.plot(time, curve[f"exact_{name}"], color=BLACK, lw=1, label="exact")
        if np.isfinite(limit := float(curve[f"limit_{name}"])):
            ax.axhline(limit, color=BLUE, ls="--", lw=1, label="limit")
        else:
            law = curve[f"exact_{name}"][-1] * (time / time[-1]) ** (2 - curve["beta"])
            ax.plot(time, law, "--", color=BLUE, lw=1, label=r"limit, or $t^{2-\beta}$")
        logarithmic(ax)
        ax.set(xlabel=_TIME, ylabel=_AVERAGES[name], title=rf"$\beta$ = {float(curve['beta']):g}")
    figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=4, frameon=False)
    return figure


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


# The file name and drawing function of each figure, by the part of the study that has its data
FIGURES: dict[str, dict[str, Callable[[xr.Dataset], Figure]]] = {
    "strips": {"figure1": draw_strips},
    "stretching": {"figure2": draw_stretching},
    "supplement": {
        f"supplement{number}": partial(draw_supplement, name=name)
        for number, name in enumerate(("transverse", "longitudinal", "speed_product"), 1)
    },
    "exponents": {"exponents": draw_exponents},
    "spectrum": {"moments": draw_spectrum},
    "density": {"density": draw_density},
}
