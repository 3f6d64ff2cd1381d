"""∫F′ᵀF′ dt along a walker, from its speed V and its shear integral J = ∫σ/V³ ds.

A walker's history is four integrals over time, of V², V²J, V²J² and 1/V². They are on
(walker, time, integral), and the row of the next sample holds the running sums.
"""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline

PLAIN, LINEAR, SQUARE, SLOW = range(4)  # the integrals of V², V²J, V²J² and 1/V²


@inline
def add_instant(row: Array, duration: float, speed_squared: float, integral: float) -> None:
    """Add a time for which V and J are constant."""
    weight = duration * speed_squared
    row[PLAIN] += weight
    row[LINEAR] += weight * integral
    row[SQUARE] += weight * integral * integral
    row[SLOW] += duration / speed_squared


@inline
def add_ramp(row: Array, duration: float, speed: float, integral: float, gain: float) -> None:
    """Add a time for which V is constant, and J rises evenly from `integral` by `gain`."""
    add_instant(row, duration, speed * speed, integral + gain / 2)
    row[SQUARE] += duration * (speed * gain) ** 2 / 12


@inline
def add_shifted(row: Array, own: Array, integral: float) -> None:
    """Add the history of a piece whose own J starts at zero, where the walker's is `integral`."""
    row[PLAIN] += own[PLAIN]
    row[LINEAR] += own[LINEAR] + integral * own[PLAIN]
    row[SQUARE] += own[SQUARE] + integral * (2 * own[LINEAR] + integral * own[PLAIN])
    row[SLOW] += own[SLOW]


@inline
def hand_on(history: Array, walker: int, sample: int) -> None:
    """Copy the running sums to the next sample's row, before this one's is completed."""
    if sample + 1 < history.shape[1]:
        for part in range(history.shape[2]):
            history[walker, sample + 1, part] = history[walker, sample, part]
