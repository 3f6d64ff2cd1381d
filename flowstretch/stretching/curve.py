"""A curve that carries its own errors, so that its slopes and ratios get intervals too."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import student_factor, with_ends

_LATE_WINDOW_FACTOR = 10.0  # the late window spans this factor in time

NORMAL_FACTOR = 1.96  # the half-width of a 95 % interval, in standard errors


def late_window(times: Array) -> Pair:
    """The last decade, as the first and last of `times` within it."""
    late = times[(times >= times.max() / _LATE_WINDOW_FACTOR * (1 - 1e-9)) & (times > 0)]
    return (float(late.min()), float(late.max())) if late.size else (np.nan, np.nan)


def fitted_slope(times: Array, log_curves: Array, window: Pair) -> Array:
    """The least-squares slope against ln t of each row. NaN if the window holds under two times."""
    inside = np.flatnonzero((times >= window[0]) & (times <= window[1]))
    log_time, first = np.unique(np.log(times[inside]), return_index=True)
    if len(log_time) < 2:
        return np.full(len(log_curves), np.nan)
    # Weighted by the span of ln t that each time stands for, so its spacing does not matter.
    weights = np.gradient(log_time)
    centered = log_time - np.average(log_time, weights=weights)
    return log_curves[:, inside[first]] @ (weights * centered) / (weights @ centered**2)


def local_slope(times: Array, log_curves: Array) -> Array:
    """d ln(curve)/d ln t of each row, at distinct positive times in order."""
    return np.asarray(np.gradient(log_curves, np.log(times), axis=-1))


@dataclass(frozen=True)
class Curve:
    """The logarithm of an average at each time, or a linear function of that.

    Each row of `errors` is an independent error, scaled so that the rows' root sum of squares is
    the half-width of the 95 % interval. Each row of `allowances` is the shift that one more rare
    event would cause. It moves one end of the interval, as in Fay and Feuer's bound on a weighted
    sum of Poisson counts.
    """

    value: Array
    errors: Array
    allowances: Array

    @classmethod
    def from_replicates(cls, replicates: Array) -> "Curve":
        value, others = replicates[0], replicates[1:]
        errors = np.full((1, *value.shape), np.inf)
        if (count := len(others)) > 1:
            with np.errstate(invalid="ignore"):
                scatter = (others - others.mean(axis=0)) * math.sqrt((count - 1) / count)
            errors = student_factor(replicates) * scatter
        return cls(value, errors, errors[:0])

    def with_errors(self, more: Array) -> "Curve":
        return replace(self, errors=np.concatenate([self.errors, more]))

    def allowing_for(self, share: Array) -> "Curve":
        """Allow for one more event, which would add this share to the average."""
        return replace(self, allowances=np.concatenate([self.allowances, [np.log1p(share)]]))

    def over(self, other: "Curve", *, paired: bool = False) -> "Curve":
        """The ratio of two averages. If `paired`, their errors come from the same resampling."""
        errors = [self.errors - other.errors] if paired else [self.errors, other.errors]
        allowances = np.concatenate([self.allowances, -other.allowances])
        return Curve(self.value - other.value, np.concatenate(errors), allowances)

    def mapped(self, linear: Callable[[Array], Array]) -> "Curve":
        """Apply a linear function of each row, such as a slope."""
        with np.errstate(invalid="ignore"):
            return Curve(linear(self.value[None])[0], linear(self.errors), linear(self.allowances))

    def at(self, index: Array) -> "Curve":
        return self.mapped(lambda rows: rows[:, index])

    def bounds(self) -> tuple[Array, Array, Array]:
        """The value and both ends of its interval, which is infinite where an error is unknown."""
        half = np.nan_to_num(np.linalg.norm(self.errors, axis=0), nan=np.inf, posinf=np.inf)
        down, up = (np.maximum(side * self.allowances, 0).sum(axis=0) for side in (-1, 1))
        with np.errstate(invalid="ignore"):
            return (
                self.value,
                self.value - down - np.hypot(half, NORMAL_FACTOR * down),
                self.value + up + np.hypot(half, NORMAL_FACTOR * up),
            )


class CurveSet(NamedTuple):
    """The curves of one source: traced lines, or a walk."""

    mean: Curve
    geometric: Curve
    distance_variance: Curve

    def variables(self, dim: str, clock: Array, window: Pair) -> dict[str, Any]:
        """Dataset variables for the curves, and for their slopes over `window`."""
        variables: dict[str, Any] = {}
        names = "mean_elongation", "geometric_elongation", "distance_variance"
        for name, curve in zip(names, self, strict=True):
            with np.errstate(over="ignore"):
                variables |= with_ends(name, dim, tuple(np.exp(curve.bounds())))
        slope = partial(fitted_slope, np.abs(clock), window=window)
        for prefix, curve in (("", self.mean), ("geometric_", self.geometric)):
            variables |= with_ends(f"{prefix}growth_exponent", (), curve.mapped(slope).bounds())
        return variables
