"""The loop over particles. A step is half of its advection, all of its noise, and the other half.

Both parts keep uniform particles uniform, and so does the whole, since all particles take the same
steps in time. A lane whose particle has finished takes the next one.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import PSI_X, PSI_Y, Field
from flowstretch.kernels.jets import WHOLE, pack_jets
from flowstretch.kernels.packs import LANES, by_lane
from flowstretch.kernels.random import GOLDEN, QUANTILES, quick_normal, scrambled
from flowstretch.kernels.solutes.advection import (
    FATE,
    MOVING,
    NEXT_PLANE,
    NEXT_STEP,
    PATH,
    TIME,
    TIME_LEFT,
    TINY,
    Accuracy,
    Planes,
    Points,
    X,
    Y,
    advect,
)
from flowstretch.kernels.solutes.arrivals import OUT_OF_REACH, Leg, record_arrivals
from flowstretch.kernels.solutes.boundary import (
    Boundary,
    first_hit,
    mirrored,
    nearest_piece,
    room_at,
    standoff,
)
from flowstretch.kernels.solutes.noise import DURATION, Z_X, Z_Y, Paths, Spreading, disperse, fly

STUCK, UNFINISHED = 3, 4  # fates, after those of `advection`
IDLE = -1
_MOST_STEPS = 100_000  # of advection, within one step of noise
_STEPS_WITHOUT_NOISE = 8  # of advection, between two looks at the clock
_FEWEST_STEPS = 16  # up to any time that is asked for; the early moments are then good to 0.1 %


class Schedule(NamedTuple):
    times: Array  # ascending, at which positions are wanted
    step: float  # the longest; infinite without noise
    eddy_time: float  # the first step that advection tries
    first_step: float  # if no time is asked for. Later ones grow in proportion to the time
    # After the last of the times, a particle that has planes ahead goes on up to these.
    horizon: float
    longest_path: float
    until_it_leaves: bool
    deepest: float  # without noise, a particle that the flow takes this far into a wall is stuck


ENDING = np.dtype([("fate", "i8"), ("time", "f8"), ("x", "f8"), ("y", "f8")])


class Batch(NamedTuple):
    starts: Array
    keys: Array
    x: Array  # (particle, time); what is not reached is left as it is
    y: Array
    arrivals: Array  # (particle, plane)
    endings: Array
    admitted: Array  # (1,)


_LANE = np.dtype(
    [
        ("particle", "i8"),
        ("sample", "i8"),
        ("level", "i8"),
        ("counter", "u8"),
        ("time", "f8"),
        ("end", "f8"),  # of this step
        ("first", "f8"),  # this and the rest are those of its `Leg`
        ("jump", "f8"),
        ("jump_time", "f8"),
        ("variance", "f8"),
    ]
)


def new_lanes() -> Array:
    lanes = np.zeros(LANES, _LANE)
    lanes["particle"] = IDLE
    return lanes


@inline
def _along(planes: Planes, points: Points, lane: int) -> float:
    x, y = points.state[X, lane], points.state[Y, lane]
    return float(planes.cosine * x + planes.sine * y)


@inline
def _admit(
    schedule: Schedule, batch: Batch, planes: Planes, points: Points, lanes: Array, lane: int
) -> None:
    own, state, particle = lanes[lane], points.state, batch.admitted[0]
    batch.admitted[0] += 1
    own.particle, own.sample, own.time, own.counter = particle, 0, 0.0, batch.keys[particle]
    state[X, lane], state[Y, lane] = batch.starts[particle, 0], batch.starts[particle, 1]
    state[FATE, lane], state[PATH, lane], state[NEXT_STEP, lane] = MOVING, 0.0, schedule.eddy_time
    own.level = 0
    along = _along(planes, points, lane)
    while own.level < len(planes.levels) and planes.levels[own.level] <= along:
        if planes.levels[own.level] == along:
            batch.arrivals[particle, own.level] = 0.0
        own.level += 1


@inline
def _goes_on(
    schedule: Schedule, batch: Batch, planes: Planes, points: Points, lanes: Array, lane: int
) -> bool:
    """Release the lane if its particle has finished."""
    own, state, times = lanes[lane], points.state, schedule.times
    if own.sample < len(times) and times[own.sample] == 0:
        batch.x[own.particle, 0], batch.y[own.particle, 0] = state[X, lane], state[Y, lane]
        own.sample += 1
    if state[FATE, lane] == MOVING:
        if own.sample < len(times):
            return True
        if own.level < len(planes.levels) or schedule.until_it_leaves:
            if own.time < schedule.horizon and state[PATH, lane] < schedule.longest_path:
                return True
            state[FATE, lane] = UNFINISHED
    ending = batch.endings[own.particle]
    ending.fate, ending.time = int(state[FATE, lane]), own.time
    ending.x, ending.y, own.particle = state[X, lane], state[Y, lane], IDLE
    return False


@inline
def _end_of_step(schedule: Schedule, sample: int, time: float) -> float:
    if sample == len(schedule.times):
        if schedule.step == math.inf:
            return schedule.horizon
        return time + min(schedule.step, max(schedule.first_step, time / _FEWEST_STEPS))
    due = float(schedule.times[sample])
    if schedule.step == math.inf:
        return due
    longest = min(
        schedule.step, due / _FEWEST_STEPS, max(schedule.first_step, time / _FEWEST_STEPS)
    )
    count = np.ceil((due - time) / longest - 1e-9)
    return due if count <= 1 else time + (due - time) / count


@inline
def _begin_steps(
    field: Field, schedule: Schedule, batch: Batch, planes: Planes, points: Points, lanes: Array
) -> bool:
    """Start a step in every lane for which there is a particle. Returns whether any has one."""
    is_busy, state = False, points.state
    for lane in range(LANES):
        own = lanes[lane]
        while own.particle == IDLE or not _goes_on(schedule, batch, planes, points, lanes, lane):
            if batch.admitted[0] == len(batch.starts):
                break
            _admit(schedule, batch, planes, points, lanes, lane)
            # Only this lane's jets are renewed, or a particle's bits would depend on the others.
            pack_jets(field, state, points.scratch, points.trial_jets, WHOLE)
            for part in range(len(points.jets)):
                points.jets[part, lane] = points.trial_jets[part, lane]
        state[TIME, lane] = state[TIME_LEFT, lane] = 0.0
        if own.particle != IDLE:
            is_busy, own.end = True, _end_of_step(schedule, own.sample, own.time)
            own.first, own.jump, own.variance = _along(planes, points, lane), 0.0, 0.0
            own.jump_time = state[NEXT_PLANE, lane] = math.inf
            planes.passed[lane] = own.level
            if own.level < len(planes.levels):
                state[NEXT_PLANE, lane] = planes.levels[own.level]
            state[TIME_LEFT, lane] = (own.end - own.time) * (0.5 if schedule.step < math.inf else 1)
    return is_busy


@inline
def _add_noise(
    field: Field,
    boundary: Boundary,
    spreading: Spreading,
    planes: Planes,
    points: Points,
    paths: Paths,
    lanes: Array,
) -> int:
    """Move the particles at random, and ready them for the other half. Returns the steps taken."""
    state, is_isotropic = points.state, not (spreading.longitudinal or spreading.transverse)
    for lane in range(LANES):
        own, paths.control[DURATION, lane] = lanes[lane], 0.0
        if own.particle == IDLE or state[FATE, lane] != MOVING:
            continue
        if room_at(boundary, state[X, lane], state[Y, lane]) <= 0:  # a wall is not quite a line
            state[X, lane], state[Y, lane] = mirrored(
                boundary, state[X, lane], state[Y, lane], math.inf
            )
        own.counter += GOLDEN
        bits, duration = scrambled(own.counter), own.end - own.time
        z_x, z_y = quick_normal(QUANTILES, bits, 0), quick_normal(QUANTILES, bits, 1)
        own.jump, own.jump_time = -_along(planes, points, lane), state[TIME, lane]
        own.variance = 2 * spreading.diffusivity * duration
        state[TIME_LEFT, lane] = duration / 2
        if is_isotropic:
            size = math.sqrt(own.variance)
            state[X, lane], state[Y, lane] = fly(
                boundary, state[X, lane], state[Y, lane], size * z_x, size * z_y
            )
            continue
        paths.state[Z_X, lane], paths.state[Z_Y, lane] = z_x, z_y
        paths.control[DURATION, lane] = duration
        u, v = points.jets[PSI_Y, lane], -points.jets[PSI_X, lane]
        onward, aside = planes.cosine * u + planes.sine * v, planes.cosine * v - planes.sine * u
        weighted = spreading.longitudinal * onward**2 + spreading.transverse * aside**2
        own.variance += 2 * duration * weighted / math.sqrt(u * u + v * v + TINY)
    steps = 0 if is_isotropic else disperse(field, boundary, spreading, points, paths)
    pack_jets(field, state, points.scratch, points.jets, WHOLE)
    for lane in range(LANES):
        if lanes[lane].jump_time < math.inf:
            lanes[lane].jump += _along(planes, points, lane)
    return steps


@inline
def _room_ahead(
    boundary: Boundary, planes: Planes, points: Points, lanes: Array, lane: int
) -> float:
    """Return how far towards the planes the fluid goes on, within the reach of the noise."""
    own, along = lanes[lane], _along(planes, points, lane)
    reach = abs(own.first - along) + math.sqrt(OUT_OF_REACH / 2 * own.variance)
    if not own.variance or planes.levels[own.level] > along + reach:
        return math.inf
    x, y = points.state[X, lane], points.state[Y, lane]
    share = first_hit(boundary, x, y, reach * planes.cosine, reach * planes.sine, not WHOLE)[0]
    return float(share * reach + standoff(boundary))


@inline
def _end_steps(
    boundary: Boundary,
    schedule: Schedule,
    batch: Batch,
    planes: Planes,
    points: Points,
    lanes: Array,
) -> None:
    state = points.state
    for lane in range(LANES):
        own = lanes[lane]
        if own.particle == IDLE:
            continue
        is_whole = state[FATE, lane] == MOVING and not state[TIME_LEFT, lane]
        end = own.end if is_whole else own.time + state[TIME, lane]
        if own.level < len(planes.levels):
            last = _along(planes, points, lane)
            if planes.passed[lane] > own.level and state[FATE, lane] != MOVING:
                last = max(last, planes.levels[planes.passed[lane] - 1])  # a plane on the outlet
            leg = Leg(
                own.time, end - own.time, own.first, last, own.jump, own.jump_time, own.variance,
                last + _room_ahead(boundary, planes, points, lanes, lane),
            )  # fmt: skip
            own.level = record_arrivals(
                planes, lane, own.level, leg, scrambled(~own.counter), batch.arrivals[own.particle]
            )
        own.time, x, y = end, state[X, lane], state[Y, lane]
        deepest = schedule.deepest
        if deepest < math.inf and nearest_piece(boundary, x, y, deepest)[0] < -deepest:
            state[FATE, lane] = STUCK
        while own.sample < len(schedule.times) and schedule.times[own.sample] <= own.time:
            if schedule.step < math.inf:
                x, y = mirrored(boundary, x, y, math.inf)
            batch.x[own.particle, own.sample], batch.y[own.particle, own.sample] = x, y
            own.sample += 1


@kernel
def advance(
    field: Field,
    boundary: Boundary,
    spreading: Spreading,
    accuracy: Accuracy,
    schedule: Schedule,
    batch: Batch,
    planes: Planes,
    points: Points,
    paths: Paths,
    lanes: Array,
    steps: int,
) -> bool:
    """Take about this many steps in every lane. Returns whether the batch is finished."""
    points, paths, has_noise = by_lane(points), by_lane(paths), schedule.step < math.inf
    most = _MOST_STEPS if has_noise else 1 if schedule.deepest < math.inf else _STEPS_WITHOUT_NOISE
    while steps > 0:
        if not _begin_steps(field, schedule, batch, planes, points, lanes):
            return True
        steps -= 1 + advect(field, boundary, accuracy, np.float64(1), planes, points, most)
        if has_noise:
            steps -= _add_noise(field, boundary, spreading, planes, points, paths, lanes)
            steps -= advect(field, boundary, accuracy, np.float64(1), planes, points, most)
        _end_steps(boundary, schedule, batch, planes, points, lanes)
    return False
