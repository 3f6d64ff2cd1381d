"""`saddle_density`: how many saddles a Gaussian flow has."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.flows.region import rotated
from flowstretch.flows.spectra import SpectrumLike, as_spectrum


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
