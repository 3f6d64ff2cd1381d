"""The measured statistics, each with its fitted law."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import stored_estimate
from flowstretch.plot.style import (
    GRAY,
    GREEN,
    ORANGE,
    RED,
    Pen,
    add_legend,
    band,
    logarithmic,
    new_figure,
    say_unknown,
    with_unit,
    with_units,
)

_FEWEST_SAMPLES = 20  # in a speed class that is drawn
CORRELATIONS = {
    "speed": ("speed (normal score)", None, "-"),
    "shear": ("shear over its rms", ORANGE, "-."),
    "sign": ("sign of the shear", GREEN, ":"),
}


def _trusted_classes(statistics: xr.Dataset) -> xr.Dataset:
    """Leave out the classes that are too slow to trust, or have too few samples."""
    samples, speed = statistics["class_samples"].values, statistics["speed"].values
    is_sampled = samples >= min(_FEWEST_SAMPLES, samples.max())
    slowest = min(float(statistics["slowest_speed"]), float(statistics["tail_start"]))
    return statistics.isel(speed=is_sampled & (speed >= slowest))


def _fitted_speeds(pen: Pen, data: xr.Dataset, end: str) -> Array:
    """Return speeds across the range of a fit, as far as it has classes. A lone one is shaded."""
    first = max(float(data["tail_start"]), float(data["speed"][0]))
    last = min(float(data[end]), float(data["speed"][-1]))
    if pen.is_alone:
        pen.ax.axvspan(first, last, color=RED, alpha=0.07, lw=0)
    return np.geomspace(first, last, 100)


def _measured(pen: Pen, data: xr.Dataset, name: str, symbol: str, exponent: str) -> str:
    """Draw the classes, and return the name of their fit. Among several, a label has the value."""
    value, low, high = stored_estimate(data, exponent)._asdict().values()
    remark = f"{symbol} = {value:.2f}" if np.isfinite(value) and not pen.is_alone else ""
    color = pen.main(data["speed"], data[name], "measured", remark, marker="o", ms=3, ls="")
    band(pen.ax, data["speed"], data, name, color)
    pen.ax.set_xlabel(with_units("speed $V$", data["speed"]))
    return f"fit, {symbol} = {value:.2f} [{low:.2f}, {high:.2f}]" if pen.is_alone else "fit"


def plot_speed_pdf(pen: Pen, statistics: xr.Dataset) -> None:
    if (data := _trusted_classes(statistics))["speed_pdf"].isnull().all():
        return say_unknown(pen.ax)
    name = _measured(pen, data, "speed_pdf", "β", "beta")
    if "line_pdf" in data and pen.is_alone:
        on_lines = data["line_pdf"].where(data["line_pdf"] > 0)
        pen.other(data["speed"], on_lines, "along sampled lines", marker="x", ms=4, ls="", c=GRAY)
    beta, threshold = float(data["beta"]), float(data["tail_threshold"])
    if beta > 0:

        def shape(ratio: Array) -> Array:
            return np.exp((beta - 1) * np.log(ratio) - float(data["tail_cutoff"]) * (ratio - 1))

        below, fitted = np.geomspace(1e-9, 1, 4000), _fitted_speeds(pen, data, "tail_threshold")
        level = float(data["tail_share"]) / np.trapezoid(shape(below), below * threshold)
        pen.other(fitted, level * shape(fitted / threshold), name, ls="--", color=RED)
    logarithmic(pen.ax)
    pen.ax.set_ylabel(with_units("$p_v$", data["speed_pdf"]))
    add_legend(pen.ax, above=False if pen.is_alone else None)


def plot_correlation(pen: Pen, statistics: xr.Dataset, of: str | None = None) -> None:
    """By default, a lone subject shows all its correlations, and one among several the speed's."""
    ax, length = pen.ax, float(statistics["correlation_integral"])
    data = statistics.sel(lag=slice(0, 7 * length if length > 0 else None))
    known = [
        each for each in CORRELATIONS if np.isfinite(data.get(f"{each}_correlation", np.nan)).any()
    ]
    if not known:
        return say_unknown(ax)
    if of not in (None, *known):
        raise ValueError(f"the correlation of the {of} is not known here")
    shown = [of] if of else known if pen.is_alone else ["speed"]
    is_marked = np.isfinite(statistics["correlation_length_high"]) and "speed" in shown
    remark = rf"$\lambda_c$ = {with_unit(statistics['correlation_integral'])}"
    for index, each in enumerate(shown):
        (label, color, dashes), name = CORRELATIONS[each], f"{each}_correlation"
        if index:
            pen.other(data["lag"], data[name], label, color=color, ls=dashes)
        else:
            color = pen.main(
                data["lag"], data[name], label, remark * bool(is_marked and not pen.is_alone)
            )
        band(ax, data["lag"], data, name, color)
    if is_marked and pen.is_alone:
        ax.axvline(length, color=RED, ls="--", lw=1, label=remark)
    ax.axhline(0, color=GRAY, lw=0.6)
    ax.set(xlabel=with_units("lag along the line", data["lag"]), ylabel="correlation")
    add_legend(ax)


def plot_shear(pen: Pen, statistics: xr.Dataset) -> None:
    data = _trusted_classes(statistics)
    name, rms = (
        _measured(pen, data, "rms_shear", r"$\hat\alpha$", "shear_exponent"),
        data["rms_shear"],
    )
    if np.isfinite(exponent := float(data["shear_exponent"])):
        fitted = _fitted_speeds(pen, data, "shear_threshold")
        law = float(data["shear_scale"]) * (fitted / float(data["speed_scale"])) ** exponent
        pen.other(fitted, law, name, ls="--", color=RED)
    if (rms > 0).all():
        slowest = float(data["speed"][0])
        pen.ax.update_datalim([(slowest, float(rms.median()) * side) for side in (0.5, 2)])
        logarithmic(pen.ax)
    pen.ax.set_ylabel(with_units(r"rms shear $\sigma$", rms))
    add_legend(pen.ax)


def plot_speeds(statistics: xr.Dataset) -> Figure:
    figure = new_figure(10, 3.8)
    for ax, plot in zip(figure.subplots(1, 2), (plot_speed_pdf, plot_correlation), strict=True):
        plot(Pen(ax), statistics)
    return figure
