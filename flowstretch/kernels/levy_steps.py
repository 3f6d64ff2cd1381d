"""The steps of the Lévy walk."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.random import GOLDEN, scrambled, table_position
from flowstretch.kernels.walk_history import add_instant, hand_on

POSITION, STEPS, CURRENT_TRANSIT, FIRST_TRANSIT = range(4)  # rows of the samples

WALKER = np.dtype(
    [("key", "u8"), ("steps", "i8"), ("sample", "i8"), ("time", "f8"), ("position", "f8")]
)


@inline
def draw(table: Array, discrete: bool, counter: np.uint64) -> tuple[float, float]:
    """The transit time τ and the signed jump ρ of one step, from a `line_table` of τ and |ρ|."""
    bits = scrambled(counter)
    if discrete:
        row, where = (
            np.uint64(np.int64(bits >> np.uint64(12)) * 2.0**-52 * (len(table) // 4)),
            np.float64(0),
        )
    else:
        row, where = table_position(bits)
    first = np.uint64(4) * row  # a flat table, so that the compiler knows the stride
    transit = table[first] + where * table[first + np.uint64(1)]
    jump = table[first + np.uint64(2)] + where * table[first + np.uint64(3)]
    signed = np.uint64(np.float64(jump).view(np.uint64) ^ (bits << np.uint64(63)))
    return transit, signed.view(np.float64)  # type: ignore[return-value]


@kernel
def walk(
    table: Array,
    discrete: bool,
    times: Array,
    walkers: Array,
    samples: Array,
    history: Array,
    budget: int,
) -> bool:
    """Take up to `budget` steps in all. Returns whether every walker has reached the last time.

    `samples` is (walker, time, row). The position and the count cover completed steps only.
    `history` is empty unless it is wanted. It takes 1/τ for the speed, and the position for J.
    """
    for index in range(len(walkers)):
        walker = walkers[index]
        if walker.sample == len(times):
            continue
        first_transit, _ = draw(table, discrete, walker.key)
        time, position, steps = walker.time, walker.position, walker.steps
        counter, last = walker.key + np.uint64(steps) * GOLDEN, steps + budget
        while walker.sample < len(times):
            due = times[walker.sample]
            transit, jump = draw(table, discrete, counter)
            # The history has its own loop, since even a test in the next would slow it by half.
            while len(history) and time + transit <= due and steps < last:
                add_instant(history[index, walker.sample], transit, transit**-2, position)
                time, position, steps = time + transit, position + jump, steps + 1
                counter += GOLDEN
                transit, jump = draw(table, discrete, counter)
            while time + transit <= due and steps < last:
                time, position, steps = time + transit, position + jump, steps + 1
                counter += GOLDEN
                transit, jump = draw(table, discrete, counter)
            if steps == last:
                walker.time, walker.position, walker.steps = time, position, steps
                return False
            sample = samples[index, walker.sample]
            sample[POSITION], sample[STEPS] = position, steps + (due - time) / transit
            sample[CURRENT_TRANSIT], sample[FIRST_TRANSIT] = transit, first_transit
            if len(history):
                hand_on(history, index, walker.sample)
                row = history[index, walker.sample]
                add_instant(row, due - time, transit**-2, position)
            walker.sample += 1
        budget = last - steps
    return True
