"""What the tracer is asked to do, what it works in, and what it reports of each line.

All state lives in these arrays, so the kernel can return for a moment and carry on.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.field import JET, SCRATCH_SHAPE
from flowstretch.kernels.packs import LANES, aligned_zeros
from flowstretch.kernels.state import Layout

OK, NO_DATA, STAGNANT, FAILED = range(4)
UNKNOWN, OPEN, CLOSED = range(3)
IDLE = -1

STAGES = 12  # of one step of DOP853; stage 12 is at its end
DENSE_STAGES = 16  # with those that interpolation needs
DENSE_TERMS = 7  # of the interpolant, which is of seventh order


class Task(NamedTuple):
    """Settings that all lines of one call share."""

    layout: Layout
    by_distance: bool
    direction: float  # +1 forward, −1 backward
    tolerance: float
    max_steps: int
    length_scale: float  # of the flow; infinite for a linear one
    speed_scale: float
    longest_stride: float  # no step travels farther
    escape_distance: float  # a line that gets this far from its start is open
    until_classified: bool  # end a line as soon as its orbit is known
    stall_flux: float  # a line that passes within this flux of a stagnation point stops there
    quick_samples: bool = False  # interpolate to order 6, which saves three stages


FATE = np.dtype(
    [
        ("status", "i8"),
        ("orbit", "i8"),
        ("steps", "i8"),
        ("period", "f8"),
        ("clock", "f8"),  # this and the rest: where the line ended
        ("other_clock", "f8"),
        ("x", "f8"),
        ("y", "f8"),
    ]
)


class Batch(NamedTuple):
    """Lines to trace, and room for the results."""

    marks: Array  # (line, sample) ascending clock readings, from 0 up; one row may serve all lines
    initial: Array  # (row, line) states
    initial_jets: Array  # (JET, line)
    samples: Array  # (row, line, sample) states; those not reached are left as they are
    final: Array  # (row, line) states where the lines ended
    fates: Array  # (line,) of FATE


_LANE = np.dtype(
    [
        ("line", "i8"),
        ("marks_row", "i8"),
        ("sample", "i8"),  # the next one to write
        ("clock", "f8"),
        ("next_clock", "f8"),
        ("step", "f8"),  # the next one to try
        ("initial_length", "f8"),
        ("speed", "f8"),
        ("was_rejected", "i8"),  # whether the last step failed its error test
        ("ends_at_seam", "i8"),  # whether this step was cut to end at one, in a cell-wise field
        ("returning", "i8"),  # this step may pass the start
    ]
)


class Workspace(NamedTuple):
    """Arrays whose last axis is the lane."""

    admitted: Array  # (1,) lines taken from the batch so far
    lanes: Array
    state: Array
    jets: Array
    trial: Array  # the state at a stage
    trial_jets: Array
    end: Array  # the state at the end of the step
    end_jets: Array
    rates: Array  # (stage, row, lane)
    dense: Array  # (term, row, lane)
    step: Array
    speed: Array
    local_length: Array  # the distance over which the speed changes
    noise: Array  # the relative error that rounding alone makes
    initial_speed: Array
    tolerance: Array
    position_tolerance: Array
    error: Array  # the step's error, divided by the error allowed
    factor: Array  # the ratio of the next step's size to this one's
    contour: Array  # ψ at the start
    scratch: Array


def new_workspace(rows: int) -> Workspace:
    def zeros(*shape: int) -> Array:
        return aligned_zeros(*shape, LANES)

    lanes = np.zeros(LANES, _LANE)
    lanes["line"] = IDLE
    return Workspace(
        admitted=np.zeros(1, dtype=np.int64),
        lanes=lanes,
        state=zeros(rows),
        jets=zeros(JET),
        trial=zeros(rows),
        trial_jets=zeros(JET),
        end=zeros(rows),
        end_jets=zeros(JET),
        rates=zeros(DENSE_STAGES, rows),
        dense=zeros(DENSE_TERMS, rows),
        step=zeros(),
        speed=zeros(),
        local_length=zeros(),
        noise=zeros(),
        initial_speed=zeros(),
        tolerance=zeros(),
        position_tolerance=zeros(),
        error=zeros(),
        factor=zeros(),
        contour=zeros(),
        scratch=aligned_zeros(*SCRATCH_SHAPE),
    )
