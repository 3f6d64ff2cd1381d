"""How many saddles a Gaussian flow has, and the mean elongation that saddles cause."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled_array
from flowstretch.flow.region import rotated
from flowstretch.generators.spectra import SpectrumLike, as_spectrum


def saddle_density(
    velocity_std: float,
    *,
    mean: ArrayLike = (1, 0),
    length_scale: ArrayLike = 1,
    angle: float = 0,
    spectrum: SpectrumLike = "gaussian",
) -> float:
    """The expected number of saddles in a unit area of a Gaussian flow, by the Kac–Rice formula.

    There are as many centers. For the Gaussian covariance it is exp(−U²/2s²)/(√3·π·ℓ²), with s the
    `velocity_std`. It includes saddles inside closed regions, which the strand law leaves out; they
    are few while s is below about U/2.

    Parameters
    ----------
    velocity_std, mean, length_scale, angle, spectrum
        As in `spectral_flow`.

    Returns
    -------
    float
        In 1/length².

    Examples
    --------
    >>> print(f"{fs.theory.saddle_density(0.5):.3f}")  # exp(−2)/(√3·π)
    0.025
    """
    deviation = arguments.positive("velocity_std", velocity_std, or_zero=True)
    drift = rotated(np.array(arguments.pair("mean", mean)), -arguments.number("angle", angle))
    scales = np.array(arguments.positive_pair("length_scale", length_scale))
    model = as_spectrum("spectrum", spectrum)
    if not model.converges(4):
        raise ValueError(f"spectrum {model.name!r} is too rough to have a finite number of saddles")
    if deviation == 0:
        return 0.0
    # In units of the two length scales, ψ′ is isotropic, and each of its slopes has this variance.
    variance = 2 * deviation**2 / np.sum(scales**-2.0)
    at_rest = math.exp(-np.sum((drift * scales[::-1]) ** 2) / (2 * variance))
    second, fourth = (model.cumulative(power)[1][-1] for power in (2, 4))
    # The gradient is independent of the velocity, and its mean |det| is 4⟨ψ_xy²⟩/√3.
    return float(at_rest * fourth / second / (4 * math.sqrt(3) * math.pi * scales.prod()))


def strand_growth(saddle_density: float, speed_scale: float, mean_speed: float) -> float:
    """The factor of t² in the strand law."""
    return 2 / math.pi * speed_scale * mean_speed * saddle_density


def strand_law(
    times: ArrayLike, saddle_density: float, speed_scale: float, mean_speed: float
) -> xr.DataArray:
    """The late mean elongation in a flow with saddles: ⟨ℓ⟩ → (2/π)·v_c·V̄·n·t².

    A material line meets saddles at a steady rate. Each pins it, and from then on two strands grow
    from there at the speed of the flow. The mean is over flux-weighted starts and uniform angles.

    Parameters
    ----------
    times : float or (m,) array
        When to evaluate the law, in the flow's unit.
    saddle_density : float
        n: the saddles on open separatrices, for each unit of open area. Those that share a
        streamline count once.
    speed_scale : float
        v_c: the mean of p_v, which is ⟨V²⟩/⟨V⟩ over the open area.
    mean_speed : float
        V̄: the mean speed over the open area.

    Returns
    -------
    DataArray
        On `time`.

    Examples
    --------
    >>> law = fs.theory.strand_law([10, 100], saddle_density=0.01, speed_scale=1, mean_speed=1)
    >>> print(law.values.round(2))
    [ 0.64 63.66]
    """
    clock = arguments.series("times", times)
    parameters = {
        "saddle_density": arguments.positive("saddle_density", saddle_density, or_zero=True),
        "speed_scale": arguments.positive("speed_scale", speed_scale),
        "mean_speed": arguments.positive("mean_speed", mean_speed),
    }
    law = xr.DataArray(strand_growth(**parameters) * clock**2, {"time": clock})
    return labelled_array(law, "strand_law", parameters)
