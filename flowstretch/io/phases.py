"""Finds the two phases of a gray picture, and judges whether it has two."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array

_PLATEAU = 0.25  # a value that this share of a phase has is its level
_EDGE = 3  # pixels on each side of a wall, within which gray is taken for blur
_FEWEST_IN_CORE = 20  # pixels; a phase with fewer beyond its edges is too fine to have a core
_BAND = 1 / 6  # of the contrast: a value this near to a level belongs to it
# Antialiased masks have valleys below 0.3. A ramp has 1, and a bell curve more.
_SHALLOWEST_VALLEY = 0.8
_SHALLOWEST_BETWEEN_CORES = 1.2  # two even cores show two phases, though blur fills the valley
_MOST_STRAYS = 0.15
_LEAST_PHASE = 0.05  # of the picture; a third level that covers less counts as strays


class Phases(NamedTuple):
    """The levels of the two phases, and how well the pixels keep to them."""

    dark: float
    light: float
    valley: float  # the pixels about the threshold, over those about the rarer level
    strays: float  # the share of a phase's core that is off its level, for the worse phase
    has_cores: bool
    three_levels: tuple[float, ...] = ()  # if one of the two is itself two phases

    @property
    def threshold(self) -> float:
        """Blur is symmetric about a wall, so the wall lies halfway between the levels."""
        return (self.dark + self.light) / 2

    @property
    def are_distinct(self) -> bool:
        shallowest = _SHALLOWEST_BETWEEN_CORES if self.has_cores else _SHALLOWEST_VALLEY
        return self.valley < shallowest and self.strays < _MOST_STRAYS


def _otsu_split(values: Array, counts: Array) -> int:
    """Return how many of the sorted values are dark, for the most variance between the classes."""
    shares = counts / counts.sum()
    below, moment = np.cumsum(shares)[:-1], np.cumsum(shares * (values - shares @ values))[:-1]
    return int(np.argmax(moment**2 / (below * (1 - below)))) + 1


def _level(pixels: Array) -> float:
    """Return the plateau of these pixels, or their median if they are noisy."""
    values, counts = np.unique(pixels, return_counts=True)
    is_flat = counts.max() >= _PLATEAU * pixels.size
    return float(values[counts.argmax()] if is_flat else np.median(pixels))


def _split(gray: Array, within: Array) -> tuple[Phases, list[Array]]:
    """Divide some of the pixels in two, and also return those parts that have a core."""
    values, counts = np.unique(gray[within], return_counts=True)
    is_light = gray >= values[_otsu_split(values, counts)]
    calm = ndimage.uniform_filter(gray, 3)  # noise is not a third phase
    levels, departures, wide = [], [], []
    for phase in (within & ~is_light, within & is_light):
        core = ndimage.minimum_filter(phase, 2 * _EDGE + 1)
        has_core = core.sum() >= _FEWEST_IN_CORE
        levels.append(_level(gray[core if has_core else phase]))
        if has_core:
            departures.append(np.abs(calm[core] - levels[-1]))
            wide.append(phase)
    dark, light = levels
    band = _BAND * (light - dark)
    about_dark, between, about_light = (
        int(counts[np.abs(values - level) < band].sum())
        for level in (dark, (dark + light) / 2, light)
    )
    strays = max((float(np.mean(each > band)) for each in departures), default=0.0)
    valley = between / max(1, min(about_dark, about_light))
    return Phases(dark, light, valley, strays, has_cores=len(departures) == 2), wide


def find_phases(gray: Array) -> Phases:
    """`gray` holds finite floats, of at least two values."""
    phases, wide = _split(gray, np.ones(gray.shape, bool))
    for phase in wide:
        # A few very bright pixels can take the first division, and leave both true phases in one.
        core = ndimage.minimum_filter(phase, 2 * _EDGE + 1)
        if np.ptp(gray[core]):
            inner, parts = _split(gray, core)
            if inner.has_cores and inner.are_distinct and min(map(np.mean, parts)) > _LEAST_PHASE:
                other = phases.dark if inner.dark > phases.threshold else phases.light
                return phases._replace(three_levels=tuple(sorted([*inner[:2], other])))
    return phases
