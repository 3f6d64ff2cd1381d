"""The distributions that a walk can draw its speeds from."""

import math
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.distributions import describe, is_distribution, tail_quantiles
from flowstretch.kernels.random import table_probabilities, table_scores
from flowstretch.parameters.statistics import Statistics

_LEAST_RELIABLE_PROBABILITY = (
    1e-12  # beyond this probability, many SciPy quantile functions run out of digits
)


class SpeedTable(NamedTuple):
    """A distribution of speeds: equally likely samples if `discrete`, or else quantiles.

    The quantiles of the lower tail come first, and then those of the upper tail.
    """

    speeds: Array
    discrete: bool
    description: str
    slowest_known: float = 0.0  # below this speed the distribution is missing or a guess

    def mean_of(self, values: Array) -> float:
        """The expectation of a quantity that is given at each of the speeds."""
        if self.discrete:
            return float(values.mean())
        return float(np.trapezoid(values.reshape(2, -1), table_probabilities()).sum())

    @property
    def beta(self) -> float | None:
        """The low-speed exponent, if the far tail of the quantiles is a power law."""
        if self.discrete:
            return None
        probabilities = table_probabilities()
        rows = np.searchsorted(probabilities, [1e-18, 1e-15, 1e-12])
        deep, shallow = np.diff(np.log(self.speeds[rows])) / np.diff(np.log(probabilities[rows]))
        return round(float(1 / deep), 2) if abs(deep - shallow) < 0.02 * deep else None


def _from_distribution(distribution: Any) -> SpeedTable:
    probabilities = table_probabilities()
    sides = np.array(
        [tail_quantiles("speeds", distribution, probabilities, up) for up in (False, True)]
    )
    usable = np.isfinite(sides) & (sides > 0)
    if not usable[:, probabilities >= _LEAST_RELIABLE_PROBABILITY].all():
        raise ValueError(f"speeds must be positive and finite, but {describe(distribution)} is not")
    for side, good in zip(sides, usable, strict=True):
        side[~good] = side[good][0]
    return SpeedTable(sides.ravel(), False, describe(distribution))


def _from_samples(given: Any) -> SpeedTable:
    samples = arguments.real_array("speeds", given).flatten()
    if bad := int((~(np.isfinite(samples) & (samples > 0))).sum()):
        raise ValueError(f"speeds must be positive and finite, but {bad:,} samples are not")
    if not samples.size:
        raise ValueError("speeds must hold at least one sample")
    slowest = float(samples.min()) if np.ptp(samples) else 0.0
    return SpeedTable(samples, True, f"{samples.size:,} samples", slowest)


def speed_table(speeds: Any) -> SpeedTable:
    if isinstance(speeds, SpeedTable):
        return speeds
    if is_distribution(speeds):
        return _from_distribution(speeds)
    return _from_samples(speeds)


def measured_log_speed(statistics: Statistics, scores: Array) -> Array:
    """ln V at the given normal scores, for the measured p_v with its fitted tail."""
    quantiles = statistics.dataset["speed_quantile"]
    return np.interp(scores, quantiles["score"].values, np.sort(np.log(quantiles.values)))


def slowest_known(statistics: Statistics) -> float:
    """Return the slowest speed to trust: 0 if the data show a power law, else the slowest seen."""
    trusted = statistics.assumptions["power_law"].holds
    return 0.0 if trusted else float(statistics.dataset["slowest_speed"])


def measured_table(statistics: Statistics) -> SpeedTable:
    speeds = np.exp(measured_log_speed(statistics, table_scores()))
    return SpeedTable(speeds, False, "measured, with a fitted tail", slowest_known(statistics))


def supported_time(table: SpeedTable, step: float, alpha: float) -> float:
    """The time from which speeds that the table does not know would shape the stretching."""
    if not table.slowest_known:
        return math.inf
    variance = (table.slowest_known / np.maximum(table.speeds, table.slowest_known)) ** (2 * alpha)
    slowest = table.mean_of(variance * (table.speeds <= table.slowest_known))
    # A tail that adds next to nothing to the variance of the jumps does not matter.
    return step / table.slowest_known if slowest > 0.01 * table.mean_of(variance) else math.inf
