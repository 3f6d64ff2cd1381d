"""Finds the two phases of a gray picture, and judges whether it has two."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array

_PLATEAU = 0.25  # a value that this share of a phase has is its level; its edges do not count
_EDGE = 3  # pixels on each side of a wall, within which gray is taken for blur
# Masks have valleys below 0.2. A ramp has 1, a bell curve more, and a sine wave 0.65.
_SHALLOWEST_VALLEY = 0.5
_MOST_STRAYS = 0.1


class Phases(NamedTuple):
    """The levels of the two phases, and how well the pixels keep to them."""

    dark: float
    light: float
    valley: float  # the pixels about the threshold, over those about the rarer level
    strays: float  # the share of the pixels that are far from both levels, and from any edge

    @property
    def threshold(self) -> float:
        """Blur is symmetric about a wall, so the wall lies halfway between the levels."""
        return (self.dark + self.light) / 2

    @property
    def are_distinct(self) -> bool:
        return self.valley < _SHALLOWEST_VALLEY and self.strays < _MOST_STRAYS


def _otsu_split(values: Array, counts: Array) -> int:
    """Return how many of the sorted values are dark, for the most variance between the classes."""
    shares = counts / counts.sum()
    below, moment = np.cumsum(shares)[:-1], np.cumsum(shares * (values - shares @ values))[:-1]
    return int(np.argmax(moment**2 / (below * (1 - below)))) + 1


def _level(values: Array, counts: Array) -> float:
    """Return a phase's plateau, or its median if it is noisy."""
    if counts.max() >= _PLATEAU * counts.sum():
        return float(values[counts.argmax()])
    return float(values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])


def find_phases(gray: Array) -> Phases:
    """`gray` is finite, and has at least two values."""
    values, counts = np.unique(gray, return_counts=True)
    split = _otsu_split(values := values.astype(float), counts)
    dark, light = _level(values[:split], counts[:split]), _level(values[split:], counts[split:])
    middle, third = (dark + light) / 2, (light - dark) / 3
    about_dark, between, about_light = (
        counts[np.abs(values - level) < third / 2].sum() for level in (dark, middle, light)
    )
    is_light, window = gray > middle, 2 * _EDGE + 1
    at_edge = ndimage.maximum_filter(is_light, window) != ndimage.minimum_filter(is_light, window)
    calm = ndimage.uniform_filter(gray.astype(np.float32), 3)  # noise is not a third phase
    is_stray = (np.abs(calm - dark) > third) & (np.abs(calm - light) > third) & ~at_edge
    return Phases(dark, light, between / min(about_dark, about_light), float(is_stray.mean()))
