"""Quantiles of SciPy's distributions, accurate in both tails."""

from typing import Any

import numpy as np

from flowstretch.common.arrays import Array


def is_distribution(candidate: Any) -> bool:
    return hasattr(candidate, "ppf") or hasattr(candidate, "icdf")


def tail_quantiles(name: str, distribution: Any, probabilities: Array, upper: bool) -> Array:
    """Return the values that have these probabilities below them, or above them if `upper`.

    The upper tail uses the inverse survival function, since 1 − p would round a small p away.
    """
    method = ("ppf", "isf") if hasattr(distribution, "ppf") else ("icdf", "iccdf")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(getattr(distribution, method[upper])(probabilities), dtype=float)
            lowest = float(distribution.support()[0])
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be one frozen distribution, such as scipy.stats.gamma(2.5): {error}"
        ) from error
    if not lowest >= 0:
        raise ValueError(
            f"{name} must have valid parameters and only positive values, but starts at {lowest:g}"
        )
    return values


def describe(distribution: Any) -> str:
    if not hasattr(distribution, "dist"):
        return str(distribution)
    given = [*map(str, distribution.args), *(f"{k}={v}" for k, v in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(given)})"
