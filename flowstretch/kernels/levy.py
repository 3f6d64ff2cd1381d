"""The steps of the Lévy walk."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.random import GOLDEN, scrambled, table_position

TRANSIT, JUMP = range(2)  # columns of the table: a step's time τ, and its |ρ|
POSITION, STEPS, CURRENT_TRANSIT, FIRST_TRANSIT = range(4)  # rows of the samples

WALKER = np.dtype(
    [("key", "u8"), ("steps", "i8"), ("sample", "i8"), ("time", "f8"), ("position", "f8")]
)


@inline
def _draw(table: Array, discrete: bool, counter: np.uint64) -> tuple[float, float]:
    """The transit time and the signed jump of one step."""
    bits = scrambled(counter)
    sign = 1.0 - 2.0 * np.int64(bits & np.uint64(1))
    if discrete:
        row = int(np.int64(bits >> np.uint64(12)) * 2.0**-52 * len(table))
        return table[row, TRANSIT], sign * table[row, JUMP]
    row, fraction = table_position(bits)
    here, next_row = np.uint64(row), np.uint64(row + 1)  # unsigned: no test for a negative index
    transit = table[here, TRANSIT] + fraction * (table[next_row, TRANSIT] - table[here, TRANSIT])
    jump = table[here, JUMP] + fraction * (table[next_row, JUMP] - table[here, JUMP])
    return transit, sign * jump


@kernel
def walk(
    table: Array, discrete: bool, times: Array, walkers: Array, samples: Array, budget: int
) -> bool:
    """Take up to `budget` steps in all. Returns whether every walker has reached the last time.

    `samples` is (walker, time, row). The position and the count cover completed steps only.
    """
    for index in range(len(walkers)):
        walker = walkers[index]
        if walker.sample == len(times):
            continue
        first_transit, _ = _draw(table, discrete, walker.key)
        time, position, steps = walker.time, walker.position, walker.steps
        counter, last = walker.key + np.uint64(steps) * GOLDEN, steps + budget
        while walker.sample < len(times):
            due = times[walker.sample]
            transit, jump = _draw(table, discrete, counter)
            while time + transit <= due and steps < last:
                time, position, steps = time + transit, position + jump, steps + 1
                counter += GOLDEN
                transit, jump = _draw(table, discrete, counter)
            if steps == last:
                walker.time, walker.position, walker.steps = time, position, steps
                return False
            sample = samples[index, walker.sample]
            sample[POSITION], sample[STEPS] = position, steps + (due - time) / transit
            sample[CURRENT_TRANSIT], sample[FIRST_TRANSIT] = transit, first_transit
            walker.sample += 1
        budget = last - steps
    return True
