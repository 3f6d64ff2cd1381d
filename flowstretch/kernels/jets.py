"""The jet of any flow: for one pack of points, and for an array of them."""

from typing import cast

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.analytic import quadratic_jets, vortex_jets
from flowstretch.kernels.compiling import kernel
from flowstretch.kernels.field import (
    JET,
    MODES,
    PSI,
    PSI_X,
    PSI_Y,
    QUADRATIC,
    SCRATCH_SHAPE,
    SPLINE,
    Field,
)
from flowstretch.kernels.modes import mode_jets
from flowstretch.kernels.packs import LANES, aligned_zeros, by_lane, load, store
from flowstretch.kernels.spline import spline_jets

WHOLE = cast(bool, np.True_)  # a literal True would compile `pack_jets` a second time


@kernel
def pack_jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    """Fill `jets` (JET, LANES) for the positions in the first two rows of `points`.

    Unless `whole`, only the velocity and the strain are wanted: ψ may be anything, and ψ_xx and
    ψ_yy may both be off by the same amount.
    """
    points, scratch, jets = by_lane((points, scratch, jets))
    if field.kind == SPLINE:
        spline_jets(field, points, scratch, jets)
    elif field.kind == MODES:
        mode_jets(field.table, points, scratch, jets, whole)
    elif field.kind == QUADRATIC:
        quadratic_jets(field.table, points, jets)
    else:
        vortex_jets(field.table, points, jets)
    uniform = field.mean_u * load(points, 1) - field.mean_v * load(points, 0)
    store(jets, PSI, load(jets, PSI) + uniform)
    store(jets, PSI_X, load(jets, PSI_X) - field.mean_v)
    store(jets, PSI_Y, load(jets, PSI_Y) + field.mean_u)


@kernel
def _fill_jets(
    field: Field, xy: Array, points: Array, scratch: Array, jets: Array, result: Array
) -> None:
    for first in range(0, xy.shape[1], LANES):
        used = min(LANES, xy.shape[1] - first)
        for lane in range(used):
            points[0, lane], points[1, lane] = xy[0, first + lane], xy[1, first + lane]
        pack_jets(field, points, scratch, jets, WHOLE)
        for part in range(JET):
            for lane in range(used):
                result[part, first + lane] = jets[part, lane]


def jets_at(field: Field, x: Array, y: Array) -> Array:
    """Jets, shape (JET, *x.shape), at positions of equal shape."""
    result = np.empty((JET, x.size))
    work = aligned_zeros(2, LANES), aligned_zeros(*SCRATCH_SHAPE), aligned_zeros(JET, LANES)
    _fill_jets(field, np.array([x, y], order="C").reshape(2, -1), *work, result)
    return result.reshape(JET, *x.shape)


def points_per_moment(field: Field) -> int:
    """How many jets take about 10 ms: the work done between two looks for Ctrl-C."""
    return max(LANES, 10**7 // max(30, len(field.table) if field.kind == MODES else 0))
