"""The life of a line in its lane: admission, the choice of each step, sampling, and its end."""

import math

import numpy as np

from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import JET, PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field
from flowstretch.kernels.fields.cells import straight_run
from flowstretch.kernels.packs import absolute, clamp, load, sqrt, store
from flowstretch.kernels.state import OTHER_CLOCK, X, Y
from flowstretch.kernels.stepper import interpolate
from flowstretch.kernels.workspace import (
    FAILED,
    IDLE,
    NO_DATA,
    OK,
    STAGNANT,
    UNKNOWN,
    Batch,
    Task,
    Workspace,
)

_EPSILON = float(np.finfo(float).eps)
_STAGNANT_NOISE = 1e-4  # a line stops when rounding alone makes this relative error
_EDGE_RESOLUTION = 1e-6  # in local lengths: how near a line gets to the end of the data
_MOST_SHRINKING, _MOST_GROWTH = 0.25, 4.0  # bounds on the ratio of one step to the one before
RUNNING = -1


@inline
def admit(batch: Batch, work: Workspace, lane: int) -> None:
    """Put the next line of the batch in an idle lane."""
    tracked, line = work.lanes[lane], work.admitted[0]
    work.admitted[0] += 1
    tracked.line, tracked.sample, tracked.clock, tracked.was_rejected = line, 0, 0.0, 0
    tracked.ends_at_seam = 0
    tracked.marks_row = min(line, len(batch.marks) - 1)
    work.contour[lane] = batch.initial_jets[PSI, line]
    for row in range(len(work.state)):
        work.state[row, lane] = batch.initial[row, line]
    for part in range(JET):
        work.jets[part, lane] = batch.initial_jets[part, line]


@inline
def release(batch: Batch, work: Workspace, lane: int, status: int) -> None:
    """Record how and where the lane's line ended."""
    tracked = work.lanes[lane]
    fate = batch.fates[tracked.line]
    fate.status, fate.clock, fate.other_clock = status, tracked.clock, work.state[OTHER_CLOCK, lane]
    fate.x, fate.y = work.state[X, lane], work.state[Y, lane]
    for row in range(len(work.state)):
        batch.final[row, tracked.line] = work.state[row, lane]
    tracked.line = IDLE


@inline
def next_mark(batch: Batch, work: Workspace, lane: int) -> float:
    """The clock reading of the next sample that the lane's line is to write."""
    tracked = work.lanes[lane]
    return batch.marks[tracked.marks_row, tracked.sample]


@inline
def gauge_lanes(field: Field, task: Task, work: Workspace) -> None:
    """Set each lane's speed, local length, rounding noise and tolerances."""
    psi_x, psi_y = load(work.jets, PSI_X), load(work.jets, PSI_Y)
    psi_xx, psi_xy, psi_yy = (
        load(work.jets, PSI_XX),
        load(work.jets, PSI_XY),
        load(work.jets, PSI_YY),
    )
    speed = sqrt(psi_x * psi_x + psi_y * psi_y)
    gradient = sqrt(psi_xx * psi_xx + 2.0 * psi_xy * psi_xy + psi_yy * psi_yy)
    slowness = 1.0 / speed
    store(work.speed, 0, speed + 0.0 * gradient)  # NaN unless the whole jet is finite

    reach = absolute(load(work.state, X)) + absolute(load(work.state, Y))
    noise = _EPSILON * (32 * task.speed_scale + gradient * reach) * slowness
    # Past a saddle, F is set by the gap in ψ to the separatrix, which is about V²/|∇u|.
    eddy_flux = task.speed_scale * task.length_scale if task.length_scale < np.inf else 0.0
    flux_noise = _EPSILON * (absolute(load(work.jets, PSI)) + eddy_flux)
    flux_noise += _STAGNANT_NOISE * task.stall_flux
    rate = gradient
    if field.faces.size:  # the shear of a face's layer is steep, but parts no lines
        rate = sqrt(2.0 * absolute(psi_xy * psi_xy - psi_xx * psi_yy))
    store(work.noise, 0, noise + flux_noise * rate * slowness * slowness)

    # F depends on the relative error of the speed, so positions are held to a share of the
    # distance over which the speed changes. That also makes the steps independent of units.
    local_length = clamp(speed / gradient, 0.0, task.length_scale)
    store(work.local_length, 0, local_length)
    store(work.tolerance, 0, task.tolerance + noise)
    store(work.position_tolerance, 0, (task.tolerance + noise) * local_length)


@inline
def _stop_at_faces(field: Field, task: Task, work: Workspace, lane: int) -> None:
    """Shorten a lane's step to end at the next seam of a cell-wise field."""
    tracked, heading = work.lanes[lane], task.direction / work.speed[lane]
    cosine, sine = heading * work.jets[PSI_Y, lane], -heading * work.jets[PSI_X, lane]
    run = straight_run(field, work.state[X, lane], work.state[Y, lane], cosine, sine)
    longest = min(run, task.longest_stride) / tracked.speed
    # Beyond a seam the flow is another, of which the last step says nothing.
    is_fresh = tracked.ends_at_seam and not tracked.was_rejected
    tracked.ends_at_seam = is_fresh or tracked.step >= longest
    if tracked.ends_at_seam:
        tracked.step = longest


@inline
def plan_step(field: Field, task: Task, batch: Batch, work: Workspace, lane: int) -> int:
    """Set a lane's next step, after `gauge_lanes`. Returns RUNNING, or the line's last status."""
    tracked, speed = work.lanes[lane], work.speed[lane]
    fate = batch.fates[tracked.line]
    if not speed < np.inf:
        return NO_DATA

    # Samples that fall on the end of a step, or on the start, need no interpolation.
    samples = batch.marks.shape[1]
    while tracked.sample < samples and next_mark(batch, work, lane) <= tracked.clock:
        for row in range(len(work.state)):
            batch.samples[row, tracked.line, tracked.sample] = work.state[row, lane]
        tracked.sample += 1
    if not work.noise[lane] < _STAGNANT_NOISE:
        return STAGNANT
    if tracked.sample == samples or (task.until_classified and fate.orbit != UNKNOWN):
        return OK

    tracked.speed = 1.0 if task.by_distance else speed
    if fate.steps == 0:
        work.initial_speed[lane], tracked.initial_length = speed, work.local_length[lane]
        tracked.step = 2 * task.tolerance**0.125 * tracked.initial_length / tracked.speed
    if tracked.step * tracked.speed > task.longest_stride:
        tracked.step = task.longest_stride / tracked.speed
    if field.faces.size:
        _stop_at_faces(field, task, work, lane)
    last_mark = batch.marks[tracked.marks_row, samples - 1]
    tracked.next_clock = min(tracked.clock + tracked.step, last_mark)
    work.step[lane] = tracked.next_clock - tracked.clock
    return RUNNING if work.step[lane] > 0 and fate.steps < task.max_steps else FAILED


@inline
def adapt_step(work: Workspace, lane: int) -> int:
    """Choose the size of the next step from the error of this one."""
    tracked, error, step = work.lanes[lane], work.error[lane], work.step[lane]
    if math.isnan(error):  # a stage fell where there is no data: creep up to the edge
        factor = _MOST_SHRINKING
        if step * tracked.speed < _EDGE_RESOLUTION * work.local_length[lane]:
            return NO_DATA
    else:
        factor = max(_MOST_SHRINKING, work.factor[lane])
    tracked.step = step * min(factor, 1.0 if tracked.was_rejected else _MOST_GROWTH)
    tracked.was_rejected = not error <= 1
    return RUNNING


@inline
def write_samples(batch: Batch, work: Workspace, lane: int) -> None:
    """Interpolate the samples that fall inside an accepted step."""
    tracked = work.lanes[lane]
    while next_mark(batch, work, lane) < tracked.next_clock:
        fraction = (next_mark(batch, work, lane) - tracked.clock) / work.step[lane]
        for row in range(len(work.state)):
            value = interpolate(work.state, work.dense, row, lane, fraction)
            batch.samples[row, tracked.line, tracked.sample] = value
        tracked.sample += 1


@inline
def undo_step(work: Workspace, lane: int) -> None:
    """Make the lane's step end where it began, so that `commit_steps` can move whole packs."""
    for row in range(len(work.state)):
        work.end[row, lane] = work.state[row, lane]
    for part in range(JET):
        work.end_jets[part, lane] = work.jets[part, lane]


@inline
def commit_steps(work: Workspace) -> None:
    for row in range(len(work.state)):
        store(work.state, row, load(work.end, row))
    for part in range(JET):
        store(work.jets, part, load(work.end_jets, part))
