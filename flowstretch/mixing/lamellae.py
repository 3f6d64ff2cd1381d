"""The theory of one lamella, after Ranz.

A strip starts as c = exp(−n²/s₀²). With its elongation ρ, and T = (D/s₀²)∫ρ² dt, it stays Gaussian.
Its peak is 1/√q and its width s₀√q/ρ, where q = 1 + 4T is its `growth`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from flowstretch.common.arrays import Array

CLASS_EDGES = np.geomspace(1e-6, 1, 61)  # of concentration
_PEAK_STEP = math.log(10) / 80  # in ln c, between the peaks whose profiles are tabulated
_PEAKS = np.exp(-_PEAK_STEP * np.arange(6 * 80 + 2))
# The share of a Gaussian profile's mass in which c exceeds a value is erf √ln(peak/value).
_MASS_ABOVE = special.erf(np.sqrt(np.maximum(np.log(_PEAKS[:, None] / CLASS_EDGES), 0)))
_CLASS_SHARES = -np.diff(_MASS_ABOVE)


class Terms(NamedTuple):
    """The quantities of one lamella whose averages give the mixing curves."""

    peak: Array  # 1/√q
    gradient: Array  # ρ²/q^(3/2)
    log_growth: Array
    mixed: Array  # 1 once 4T has reached 1


def growth_of(stretching: Array, width: float, diffusivity: Array | float) -> Array:
    """Return q = 1 + 4T, where `stretching` is ∫ρ² dt."""
    return np.asarray(1 + 4 * diffusivity / width**2 * stretching)


def terms_of_strips(growth: Array, squared_elongation: Array) -> Terms:
    peak = growth**-0.5
    return Terms(peak, squared_elongation * peak**3, np.log(growth), 1.0 * (growth >= 2))


def terms_over_angles(growths: tuple[Array, Array], squares: tuple[Array, Array]) -> Terms:
    """Exact averages over uniform angles θ, for q = a cos²θ + b sin²θ with a ≥ b.

    `growths` are a and b, and `squares` are ρ² in the same two directions.
    """
    (a, b), (first, second) = growths, squares
    gradient = first * special.elliprd(0, b, a) + second * special.elliprd(0, a, b)
    with np.errstate(divide="ignore", invalid="ignore"):
        unmixed = np.where(b >= 2, 0, np.clip((2 - b) / (a - b), 0, 1))
    return Terms(
        2 / np.pi * special.ellipkm1(b / a) / np.sqrt(a),
        2 / (3 * np.pi) * gradient,
        2 * np.log((np.sqrt(a) + np.sqrt(b)) / 2),
        2 / np.pi * np.arccos(np.sqrt(unmixed)),
    )


def curves_of(
    mean: Terms, width: float, diffusivity: Array | float, length: float
) -> dict[str, Array]:
    """Return the mixing curves of a line of this initial length, from its averaged terms."""
    return {
        "peak_concentration": mean.peak,
        "squared_concentration": math.sqrt(math.pi / 2) * width * length * mean.peak,
        "dissipation": math.sqrt(math.pi / 2) * diffusivity / width * length * mean.gradient,
        "dilution_index": math.sqrt(math.pi * math.e)
        * width
        * length
        * np.exp(mean.log_growth / 2),
        "mixed_share": mean.mixed,
    }


def mass_by_class(growth: Array, weights: Array | float, groups: Array | int, count: int) -> Array:
    """The mass of these strips in each class of concentration, on (group, class)."""
    place = np.minimum(np.log(growth) / (2 * _PEAK_STEP), len(_PEAKS) - 1.001)
    below = place.astype(int)
    cells, above, size = (groups * len(_PEAKS) + below).ravel(), place - below, count * len(_PEAKS)
    peaks = np.bincount(cells, (weights * (1 - above)).ravel(), size)
    peaks += np.bincount(cells + 1, (weights * above).ravel(), size)
    return peaks.reshape(count, -1) @ _CLASS_SHARES


def class_coordinates() -> dict[str, Array | tuple[str, Array]]:
    return {
        "concentration": np.sqrt(CLASS_EDGES[1:] * CLASS_EDGES[:-1]),
        "class_width": ("concentration", np.diff(CLASS_EDGES)),
    }
