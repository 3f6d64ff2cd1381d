"""Chooses the smoothing length by cross-validation, on the window that holds the most data."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.fit.diagnosis import misses_at
from flowstretch.fit.least_squares import LEAST_SMOOTHING, MOST_SMOOTHING, Fit, freedom
from flowstretch.fit.samples import Samples
from flowstretch.fit.scattered import FEWEST_SCATTERED, Cloud, resampled
from flowstretch.fit.walls import Fluid

_WINDOW = 96  # nodes along each side
_ITERATIONS = 25
_HELD_OUT = 0.15
# A wave two cells long has no slope at the nodes, so the misfit does not see it, though the shear
# does. Walls and kinks set such waves off, and this much smoothing, in cells, damps them.
_AGAINST_RIPPLES = 0.35
_EXACT = 1e-4  # of the velocity's spread: data that fits this well has no kinks


def _fullest_window(samples: Samples, side: int) -> Samples:
    valid = np.isfinite(samples.collocated().u)
    size = np.minimum(valid.shape, side)
    filled = ndimage.uniform_filter(valid * 1.0, size, mode="constant")
    center = np.unravel_index(filled.argmax(), filled.shape)
    first = np.clip(center - size // 2, 0, valid.shape - size)
    return samples.window(*map(slice, first, first + size))


def _best_smoothing(window: Samples, score: Callable[[Fit], float]) -> float:
    cell = min(window.spacing)
    finest = min(np.diff(window.x).min(), np.diff(window.y).min())
    smoothing = best = LEAST_SMOOTHING * max(finest, cell / 8)
    lowest = math.inf
    while smoothing < min(MOST_SMOOTHING, len(window.x) / 4, len(window.y) / 4) * cell:
        fit = Fit(window, smoothing)
        fit.refine(iterations=_ITERATIONS)
        if (value := score(fit)) < lowest:
            best, lowest = smoothing, value
        elif value > 1.5 * lowest:
            break
        smoothing *= math.sqrt(2)
    return best


def mean_square(parts: list[Array]) -> float:
    return float(np.nanmean(np.concatenate([each.ravel() for each in parts]) ** 2))


def _grid_smoothing(samples: Samples) -> float:
    """Choose the smoothing of gridded data by generalized cross-validation."""
    return _best_smoothing(
        _fullest_window(samples, _WINDOW),
        lambda fit: mean_square(fit.residuals()) / (1 - freedom(fit.x, fit.y)) ** 2,
    )


def _cloud_smoothing(cloud: Cloud, samples: Samples) -> float:
    """Choose the smoothing of scattered data by the misfit at points that are held out.

    The grid that they are resampled to cannot be cross-validated, since its noise is correlated.
    """
    window = _fullest_window(samples, 2 * _WINDOW)
    low, high = np.array([window.x[[0, -1]], window.y[[0, -1]]]).T
    inside = cloud.chosen(((cloud.points >= low) & (cloud.points <= high)).all(axis=1))
    cloud = inside if inside.valid.sum() >= FEWEST_SCATTERED else cloud
    held = cloud.valid & (np.random.default_rng(0).random(len(cloud.points)) < _HELD_OUT)
    held &= cloud.velocity.any(axis=1)  # those at rest outline the walls
    rest = resampled(cloud.chosen(~held), None, min(samples.spacing)).samples
    tests = cloud.chosen(held)
    return _best_smoothing(
        rest, lambda fit: float(np.nanmean(np.abs(misses_at(fit.field(), tests))))
    )


def choose_smoothing(fluid: Fluid, cloud: Cloud | None) -> float:
    samples = fluid.samples
    best = _grid_smoothing(samples) if cloud is None else _cloud_smoothing(cloud, samples)
    least = _AGAINST_RIPPLES * min(np.diff(samples.x).min(), np.diff(samples.y).min())
    if samples.staggered:  # differences of ψ see every wave
        return best
    if best < least and np.isfinite(samples.u).all() and np.isfinite(samples.v).all():
        spread = mean_square([samples.u - samples.u.mean(), samples.v - samples.v.mean()])
        if mean_square(Fit(samples, best).residuals()) <= _EXACT**2 * spread:
            return best
    return max(best, least)
