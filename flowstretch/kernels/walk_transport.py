"""The walks' progress along the mean flow: where walkers are at given times, and when they arrive.

Each walk gives its steps as a duration and a gain, from the same random numbers as its stretching.
"""

from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels import levy_steps, markov_steps, segment_steps
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.markov_steps import BLOCK, Model
from flowstretch.kernels.random import GOLDEN
from flowstretch.kernels.segment_steps import TIME, Library

CURSOR = np.dtype(
    [
        ("walker", "i8"),
        ("steps", "i8"),
        ("sample", "i8"),
        ("plane", "i8"),
        ("piece", "i8"),
        ("counter", "u8"),
        ("time", "f8"),
        ("position", "f8"),
    ]
)


class Trips(NamedTuple):
    keys: Array
    times: Array  # ascending
    planes: Array  # ascending, from 0 up
    positions: Array  # (walker, time)
    arrivals: Array  # (walker, plane)
    cursor: Array


@inline
def _take(trips: Trips, at: Any, duration: float, gain: float) -> None:
    """Take a step at an even pace, and write what falls within it."""
    while at.sample < len(trips.times) and trips.times[at.sample] <= at.time + duration:
        share = (trips.times[at.sample] - at.time) / duration
        trips.positions[at.walker, at.sample], at.sample = at.position + share * gain, at.sample + 1
    while at.plane < len(trips.planes) and trips.planes[at.plane] <= at.position + max(gain, 0.0):
        ahead = trips.planes[at.plane] - at.position
        trips.arrivals[at.walker, at.plane] = at.time + (duration * ahead / gain if ahead else 0.0)
        at.plane += 1
    at.time, at.position = at.time + duration, at.position + gain


@inline
def _count_step(trips: Trips, at: Any) -> None:
    """Go on to the next walker, if this one has finished."""
    at.steps += 1
    if at.sample == len(trips.times) and at.plane == len(trips.planes):
        at.walker, at.steps, at.sample, at.plane = at.walker + 1, 0, 0, 0
        at.time = at.position = 0.0


@kernel
def of_levy_walk(table: Array, discrete: bool, gain: float, trips: Trips, steps: int) -> bool:
    """Take up to this many steps. Returns whether every walker has finished."""
    at = trips.cursor[0]
    for _ in range(steps):
        if at.walker == len(trips.keys):
            return True
        counter = trips.keys[at.walker] + np.uint64(at.steps) * GOLDEN
        _take(trips, at, levy_steps.draw(table, discrete, counter)[0], gain)
        _count_step(trips, at)
    return False


@kernel
def of_markov_walk(model: Model, scores: Array, gain: float, trips: Trips, blocks: int) -> bool:
    at = trips.cursor[0]
    for _ in range(blocks):
        if at.walker == len(trips.keys):
            return True
        if at.steps == 0:
            at.counter = markov_steps.begin(
                model.speed, model.normal, trips.keys[at.walker], scores
            )
        at.counter = markov_steps.next_block(model.speed, model.normal, at.counter, scores)
        for index in range(BLOCK):
            share = 0.5 if at.steps == 0 and index == 0 else 1.0
            slowness = markov_steps.at_score(model, scores[len(scores) - BLOCK + index])[0]
            _take(trips, at, share * model.step * slowness, share * gain)
        _count_step(trips, at)
    return False


@kernel
def of_segment_walk(library: Library, progress: Array, trips: Trips, steps: int) -> bool:
    """`progress` is that along the mean flow, at the nodes of the pieces."""
    at = trips.cursor[0]
    for _ in range(steps):
        if at.walker == len(trips.keys):
            return True
        first, end = 0, len(library.steps)
        if at.steps:
            first, end = library.steps[at.piece].first, library.steps[at.piece].end
        counter = trips.keys[at.walker] + np.uint64(at.steps) * GOLDEN
        at.piece = segment_steps.draw(library.weight_before, first, end, counter)
        row, duration = library.rows[at.piece], library.steps[at.piece].duration
        is_due = at.sample < len(trips.times) and trips.times[at.sample] <= at.time + duration
        is_near = (
            at.plane < len(trips.planes) and trips.planes[at.plane] <= at.position + library.length
        )
        if is_due or is_near:
            times, places = library.nodes[row, :, TIME], progress[row]
            for node in range(1, len(places)):
                gain = np.float64(places[node]) - places[node - 1]
                _take(trips, at, np.float64(times[node]) - times[node - 1], gain)
        else:
            at.time, at.position = at.time + duration, at.position + progress[row, -1]
        _count_step(trips, at)
    return False
