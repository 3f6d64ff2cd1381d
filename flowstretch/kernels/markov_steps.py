"""The steps of the Markov walk: two Gaussian autoregressions along the line."""

from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, filled, load, store
from flowstretch.kernels.random import GOLDEN, normal, quick_normal, scrambled
from flowstretch.kernels.walk_history import add_ramp, hand_on

# Columns by score, of 1/V and of rms σ/V³: an intercept, and then a slope for each row
SLOWNESS, SHEAR_WEIGHT = 0, 2
INTEGRAL, DISTANCE, CURRENT_SLOWNESS, FIRST_SLOWNESS = range(4)  # rows of the samples
BLOCK = LANES

CURSOR = np.dtype(
    [
        ("walker", "i8"),
        ("steps", "i8"),
        ("sample", "i8"),
        ("speed_counter", "u8"),
        ("shear_counter", "u8"),
        ("time", "f8"),
        ("integral", "f8"),
        ("first_slowness", "f8"),
    ]
)


class Process(NamedTuple):
    """A stationary Gaussian series of unit variance, in which p values predict the next."""

    start: Array  # (p, p) Cholesky factor of the covariance of p values
    # (p + BLOCK, BLOCK): the next values from the last p and fresh noise. A whole block at once
    # is a product of packs, where the recurrence itself would be one long chain.
    advance: Array


class Model(NamedTuple):
    speed: Process
    shear: Process
    normal: Array  # `line_table` of the standard normal distribution
    by_score: Array  # SLOWNESS and SHEAR_WEIGHT between evenly spaced normal scores of the speed
    lowest_score: float
    rows_per_score: float
    step: float


@inline
def begin(process: Process, quantiles: Array, counter: np.uint64, series: Array) -> np.uint64:
    """Draw a stationary past, at the end of `series`."""
    past = series[BLOCK:]
    for row in range(len(past)):
        counter += GOLDEN
        past[row] = normal(quantiles, scrambled(counter))
    for row in range(len(past) - 1, -1, -1):
        value = 0.0
        for column in range(row + 1):
            value += process.start[row, column] * past[column]
        past[row] = value
    return counter


@inline
def next_block(process: Process, quantiles: Array, counter: np.uint64, series: Array) -> np.uint64:
    """Move `series` on, so that its last BLOCK values are new."""
    past, advance = series[BLOCK:], process.advance
    # Two sums hide the latency of a multiplication, and more would not fit in the registers.
    even = odd = filled(0.0)
    if len(past) % 2:
        series[0], odd = past[0], past[0] * load(advance, 0)
    for first in range(len(past) % 2, len(past), 2):
        one, other = np.uint64(first), np.uint64(first + 1)
        values = series[one], series[other] = past[one], past[other]
        even += values[0] * load(advance, one)
        odd += values[1] * load(advance, other)
    for row in range(len(past), len(past) + BLOCK, 4):
        counter += GOLDEN
        bits = scrambled(counter)
        for part in range(0, 4, 2):
            even += quick_normal(quantiles, bits, part) * load(advance, row + part)
            odd += quick_normal(quantiles, bits, part + 1) * load(advance, row + part + 1)
    store(series, len(past), even + odd)
    return counter


@inline
def at_score(model: Model, score: float) -> tuple[float, float]:
    """The slowness and the shear's weight, between the rows of the table."""
    table = model.by_score
    position = score * model.rows_per_score - model.lowest_score * model.rows_per_score
    position = min(max(position, 0.0), len(table) - 0.001)
    line = table[np.uint32(np.int32(position))]  # unsigned, so that its sign needs no test
    return (
        line[SLOWNESS] + position * line[SLOWNESS + 1],
        line[SHEAR_WEIGHT] + position * line[SHEAR_WEIGHT + 1],
    )


@inline
def _took_whole_block(model: Model, scores: Array, shears: Array, at: Any, until: float) -> bool:
    """Take a whole block in one go, unless that would pass the time `until`."""
    time = integral = 0.0
    for index in range(BLOCK):
        slowness, weight = at_score(model, scores[index])
        time += slowness
        integral += shears[index] * weight
    time, integral = at.time + model.step * time, at.integral + model.step * integral
    if until < time:
        return False
    at.time, at.integral, at.steps = time, integral, at.steps + BLOCK
    return True


@kernel
def walk(
    model: Model,
    keys: Array,
    times: Array,
    cursor: Array,
    scores: Array,
    shears: Array,
    samples: Array,
    history: Array,
    blocks: int,
) -> bool:
    """Take up to `blocks` blocks of steps. Returns whether every walker has finished."""
    at = cursor[0]
    new_scores, new_shears = scores[len(scores) - BLOCK :], shears[len(shears) - BLOCK :]
    for _ in range(blocks):
        if at.walker == len(keys):
            return True
        if at.steps == 0:
            key = keys[at.walker]
            at.speed_counter = begin(model.speed, model.normal, key, scores)
            at.shear_counter = begin(model.shear, model.normal, scrambled(key), shears)
            at.sample, at.time, at.integral = 0, 0.0, 0.0
        at.speed_counter = next_block(model.speed, model.normal, at.speed_counter, scores)
        at.shear_counter = next_block(model.shear, model.normal, at.shear_counter, shears)
        is_plain = at.steps > 0 and not len(history)
        if is_plain and _took_whole_block(model, new_scores, new_shears, at, times[at.sample]):
            continue

        for index in range(BLOCK):
            (slowness, weight), share = at_score(model, new_scores[index]), 1.0
            if at.steps == 0:  # each value holds around its point, so the first has half a step
                at.first_slowness, share = slowness, 0.5
            transit = share * model.step * slowness
            gain = share * model.step * new_shears[index] * weight
            while at.sample < len(times) and times[at.sample] < at.time + transit:
                done, sample = (times[at.sample] - at.time) / transit, samples[at.walker, at.sample]
                sample[INTEGRAL] = at.integral + done * gain
                sample[DISTANCE] = model.step * (at.steps + 0.5 - (1 - done) * share)
                sample[CURRENT_SLOWNESS], sample[FIRST_SLOWNESS] = slowness, at.first_slowness
                if len(history):
                    hand_on(history, at.walker, at.sample)
                    row = history[at.walker, at.sample]
                    add_ramp(row, done * transit, 1 / slowness, at.integral, done * gain)
                at.sample += 1
            if len(history) and at.sample < len(times):
                add_ramp(history[at.walker, at.sample], transit, 1 / slowness, at.integral, gain)
            at.time, at.integral, at.steps = at.time + transit, at.integral + gain, at.steps + 1
        if at.sample == len(times):
            at.walker, at.steps = at.walker + 1, 0
    return False
