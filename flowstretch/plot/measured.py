"""The measured statistics, each with its fitted law."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from flowstretch.common.arrays import Array
from flowstretch.plot.style import BLACK, BLUE, GRAY, GREEN, RED, band, logarithmic, with_units

_FEWEST_SAMPLES = 20  # in a speed class that is drawn


def _trusted_classes(statistics: xr.Dataset) -> xr.Dataset:
    """Leave out the classes that are too slow to trust, or have too few samples."""
    samples, speed = statistics["class_samples"].values, statistics["speed"].values
    is_sampled = samples >= min(_FEWEST_SAMPLES, samples.max())
    slowest = min(float(statistics["slowest_speed"]), float(statistics["tail_start"]))
    return statistics.isel(speed=is_sampled & (speed >= slowest))


def _fitted_speeds(ax: Axes, data: xr.Dataset, end: str) -> Array:
    """Shade the range of a fit, as far as it has classes, and return speeds across it."""
    first = max(float(data["tail_start"]), float(data["speed"][0]))
    last = min(float(data[end]), float(data["speed"][-1]))
    ax.axvspan(first, last, color=RED, alpha=0.07, lw=0)
    return np.geomspace(first, last, 100)


def plot_speed_pdf(ax: Axes, statistics: xr.Dataset) -> Axes:
    data = _trusted_classes(statistics)
    speed = data["speed"]
    ax.plot(speed, data["speed_pdf"], "o", ms=3.5, color=BLACK, label="measured")
    band(ax, speed, data, "speed_pdf", BLACK)
    if "line_pdf" in data:
        on_lines = data["line_pdf"].where(data["line_pdf"] > 0)
        ax.plot(speed, on_lines, "x", ms=4, color=BLUE, label="along sampled lines")
    beta, threshold = float(data["beta"]), float(data["tail_threshold"])
    if beta > 0:

        def shape(ratio: Array) -> Array:
            return np.exp((beta - 1) * np.log(ratio) - float(data["tail_cutoff"]) * (ratio - 1))

        below, fitted = np.geomspace(1e-9, 1, 4000), _fitted_speeds(ax, data, "tail_threshold")
        level = float(data["tail_share"]) / np.trapezoid(shape(below), below * threshold)
        ends = f"[{float(data['beta_low']):.2f}, {float(data['beta_high']):.2f}]"
        label = f"fit, β = {beta:.2f} {ends}"
        ax.plot(fitted, level * shape(fitted / threshold), "--", color=RED, label=label)
    logarithmic(ax)
    ax.set(xlabel=with_units("speed $V$", speed), ylabel=with_units("$p_v$", data["speed_pdf"]))
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_correlation(ax: Axes, statistics: xr.Dataset) -> Axes:
    length = float(statistics["correlation_integral"])
    data = statistics.sel(lag=slice(0, 7 * length if length > 0 else None))
    ax.axhline(0, color=GRAY, lw=0.6)
    for name, label, color, style in (
        ("speed_correlation", "speed (normal score)", BLACK, "-"),
        ("shear_correlation", "shear over its rms", BLUE, "-."),
        ("sign_correlation", "sign of the shear", GREEN, ":"),
    ):
        ax.plot(data["lag"], data[name], style, color=color, label=label)
        band(ax, data["lag"], data, name, color)
    if np.isfinite(statistics["correlation_length_high"]):
        ax.axvline(length, color=RED, ls="--", lw=1, label=rf"$\lambda_c$ = {length:.3g}")
    ax.set(xlabel=with_units("lag along the line", data["lag"]), ylabel="correlation")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_shear(ax: Axes, statistics: xr.Dataset) -> Axes:
    data = _trusted_classes(statistics)
    speed, rms = data["speed"], data["rms_shear"]
    ax.plot(speed, rms, "o", ms=3.5, color=BLACK, label="measured")
    band(ax, speed, data, "rms_shear", BLACK)
    exponent = float(data["shear_exponent"])
    if np.isfinite(exponent):
        fitted = _fitted_speeds(ax, data, "shear_threshold")
        law = float(data["shear_scale"]) * (fitted / float(data["speed_scale"])) ** exponent
        ends = (
            f"[{float(data['shear_exponent_low']):.2f}, {float(data['shear_exponent_high']):.2f}]"
        )
        ax.plot(fitted, law, "--", color=RED, label=rf"fit, $\hat\alpha$ = {exponent:.2f} {ends}")
    if (rms > 0).all():
        ax.update_datalim([(float(speed[0]), float(rms.median()) * side) for side in (0.5, 2)])
        logarithmic(ax)
    ax.set(xlabel=with_units("speed $V$", speed), ylabel=with_units(r"rms shear $\sigma$", rms))
    ax.legend(frameon=False, fontsize="small")
    return ax
