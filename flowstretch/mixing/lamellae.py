"""The theory of one lamella, after Ranz, and the time at which it has mixed.

A strip starts as c = exp(−n²/s₀²). With its elongation ρ, and T = (D/s₀²)∫ρ² dt, it stays Gaussian.
Its peak is 1/√q and its width s₀√q/ρ, where q = 1 + 4T is its `growth`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from flowstretch.common import arguments
from flowstretch.common.arrays import Array

CLASS_EDGES = np.geomspace(1e-6, 1, 61)  # of concentration
_PEAK_STEP = math.log(10) / 80  # in ln c, between the peaks whose profiles are tabulated
_PEAKS = np.exp(-_PEAK_STEP * np.arange(6 * 80 + 2))
# The share of a Gaussian profile's mass in which c exceeds a value is erf √ln(peak/value).
_MASS_ABOVE = special.erf(np.sqrt(np.maximum(np.log(_PEAKS[:, None] / CLASS_EDGES), 0)))
_CLASS_SHARES = -np.diff(_MASS_ABOVE)

# Of the flow's length scale. Solute that has spread this far across the lines has met other
# lamellae; docs/mixing.md has the error of ∫c² by then.
_MERGING_WIDTH = 0.2

_WIDEST_GAP = 10.001  # between two times, over which a median is still good to a few percent
_CLASSES = 2000  # over the logarithm of the sampled times, from which a median is read


class Terms(NamedTuple):
    """The quantities of one lamella whose averages give the mixing curves."""

    peak: Array  # 1/√q
    gradient: Array  # ρ²/q^(3/2)
    log_growth: Array
    mixed: Array  # 1 once 4T has reached 1


def is_named(theory: str | None) -> bool:
    """Check the argument `theory`, and return whether it asks for this one."""
    return theory is not None and bool(arguments.choice("theory", theory, ("lamellar",)))


def growth_of(stretching: Array, width: float, diffusivity: Array | float) -> Array:
    """Return q = 1 + 4T, where `stretching` is ∫ρ² dt."""
    return np.asarray(1 + 4 * diffusivity / width**2 * stretching)


def merging_time(width: float, diffusivity: Any, eddy_size: float) -> Any:
    """Return when √(s₀² + 4Dt) reaches the merging width, in a flow of this length scale."""
    return np.maximum((_MERGING_WIDTH * eddy_size) ** 2 - width**2, 0) / (4 * diffusivity)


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


def mixing_times(times: Array, stretching: Array, rates: Array, needed: float) -> Array:
    """When ∫ρ² dt reaches `needed`: 0 if before the first of the `times`, and ∞ if not by the last.

    `stretching` is that integral on (strip, time), and `rates` is ρ². `times` are positive and
    ascend. Between two of them, ln t is Hermite's cubic in the integral's logarithm.
    """
    after = np.argmin(np.pad(stretching < needed, ((0, 0), (0, 1))), axis=1)
    result = np.where(after == 0, 0, np.inf)
    (strips,) = np.nonzero((after > 0) & (after < len(times)))
    ends = after[strips] + np.array([[-1], [0]])
    levels, logs = np.log(stretching[strips, ends]), np.log(times[ends])
    rise, run = levels[1] - levels[0], logs[1] - logs[0]
    # Steeper ends than three times the chord's slope would let the cubic turn back.
    slopes = np.minimum(
        stretching[strips, ends] / (times[ends] * rates[strips, ends]) * rise / run, 3
    )
    x = (np.log(needed) - levels[0]) / rise
    share = x * x * (3 - 2 * x) + x * (1 - x) * ((1 - x) * slopes[0] - x * slopes[1])
    result[strips] = np.nan_to_num(np.exp(logs[0] + share * run), nan=np.inf)  # a line that ended
    return result


def _edges(times: Array) -> Array:
    return np.geomspace(times[0], times[-1], _CLASSES + 1)


def count_by_class(found: Array, times: Array, groups: Array, count: int) -> Array:
    """A histogram on (group, class), with one class before the `times` and one after them."""
    cells = groups * (_CLASSES + 2) + np.searchsorted(_edges(times), found)
    return np.bincount(cells, minlength=count * (_CLASSES + 2)).reshape(count, -1)


def median_of_classes(counts: Array, times: Array) -> Array:
    """Return the median of each histogram on the last axis.

    It is NaN unless it lies between two of the `times` that are within a decade.
    """
    below = np.cumsum(counts, axis=-1) / counts.sum(axis=-1, keepdims=True)
    # Where exactly half are below a gap, the median is in the middle of that gap.
    first, last = (below < 0.5).sum(axis=-1), (below <= 0.5).sum(axis=-1)
    edges = _edges(times)
    middles = np.concatenate([[np.nan], np.sqrt(edges[1:] * edges[:-1]), [np.nan]])
    medians = np.sqrt(middles[first] * middles[last])
    gaps = np.concatenate([[np.inf], times[1:] / times[:-1], [np.inf]])
    return np.where(gaps[np.searchsorted(times, medians)] <= _WIDEST_GAP, medians, np.nan)
