"""Array type aliases, and helpers that make sequences of numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Pair: TypeAlias = tuple[float, float]
Triple: TypeAlias = tuple[float, float, float]

_GOLDEN_SECTION = (5**0.5 - 1) / 2


def golden_sequence(count: int, first: float = 0.0) -> Array:
    """Return numbers in [0, 1), of which any consecutive run fills that interval evenly."""
    return (first + _GOLDEN_SECTION * np.arange(count)) % 1


def numbered_within(counts: Array) -> tuple[Array, Array]:
    """Return each item's group and its index in that group, for groups of these sizes.

    Counts of (2, 3) give the groups (0, 0, 1, 1, 1) and the indices (0, 1, 0, 1, 2).
    """
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def rounded(values: Array) -> list[Any]:
    """Return nested lists of five digits, which is far below the noise and keeps a file small."""
    return [rounded(each) if each.ndim else float(f"{each:.5g}") for each in values]
