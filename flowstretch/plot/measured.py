"""The measured statistics, each with its fitted law."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from flowstretch.plot.style import BLACK, BLUE, GRAY, GREEN, RED, band, logarithmic, with_units

_FEWEST_SAMPLES = 20  # in a speed class that is drawn


def _well_sampled_classes(statistics: xr.Dataset) -> xr.Dataset:
    samples = statistics["class_samples"].values
    return statistics.isel(speed=samples >= min(_FEWEST_SAMPLES, samples.max()))


def plot_speed_pdf(ax: Axes, statistics: xr.Dataset) -> Axes:
    data = _well_sampled_classes(statistics)
    speed = data["speed"]
    ax.plot(speed, data["speed_pdf"], "o", ms=3.5, color=BLACK, label="along lines")
    band(ax, speed, data, "speed_pdf", BLACK)
    if "eulerian_pdf" in data:
        eulerian = data["eulerian_pdf"].where(data["eulerian_pdf"] > 0)
        ax.plot(speed, eulerian, "x", ms=4, color=BLUE, label="Eulerian, flux-weighted")
    beta, threshold = float(data["beta"]), float(data["tail_threshold"])
    if beta > 0:
        ratio = np.geomspace(1e-9, 1, 4000)
        shape = np.exp((beta - 1) * np.log(ratio) - float(data["tail_cutoff"]) * (ratio - 1))
        fit = float(data["tail_share"]) * shape / np.trapezoid(shape, ratio * threshold)
        shown = ratio * threshold >= float(speed[0])
        ends = f"[{float(data['beta_low']):.2f}, {float(data['beta_high']):.2f}]"
        label = f"tail, β = {beta:.2f} {ends}"
        ax.plot(ratio[shown] * threshold, fit[shown], "--", color=RED, label=label)
    logarithmic(ax)
    ax.set(xlabel=with_units("speed $V$", speed), ylabel=with_units("$p_v$", data["speed_pdf"]))
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_correlation(ax: Axes, statistics: xr.Dataset) -> Axes:
    length = float(statistics["correlation_length"])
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
    data = _well_sampled_classes(statistics)
    speed, rms = data["speed"], data["rms_shear"]
    ax.plot(speed, rms, "o", ms=3.5, color=BLACK, label="measured")
    band(ax, speed, data, "rms_shear", BLACK)
    exponent = float(data["shear_exponent"])
    law = data["shear_scale"] * (speed / data["speed_scale"]) ** exponent
    fitted = speed <= data["shear_threshold"]
    if np.isfinite(exponent):
        label = rf"fit, $\hat\alpha$ = {exponent:.2f}"
        ax.plot(speed[fitted], law[fitted], "--", color=RED, label=label)
        ax.plot(speed, law, ":", lw=1, color=RED, label="its extension")
    if (rms > 0).all():
        ax.update_datalim([(float(speed[0]), float(rms.median()) * side) for side in (0.5, 2)])
        logarithmic(ax)
    ax.set(xlabel=with_units("speed $V$", speed), ylabel=with_units(r"rms shear $\sigma$", rms))
    ax.legend(frameon=False, fontsize="small")
    return ax
