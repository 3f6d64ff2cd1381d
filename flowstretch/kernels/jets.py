"""The jet of any flow: for one pack of points, and for an array of them."""

from collections.abc import Callable
from typing import cast

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import JET, PSI, PSI_X, PSI_Y, SCRATCH_SHAPE, Field, FieldKind
from flowstretch.kernels.fields import cells, linear, modes, spline, vortex
from flowstretch.kernels.packs import LANES, aligned_zeros, by_lane, load, store

_KINDS = (spline.KIND, modes.KIND, cells.KIND, linear.KIND, vortex.KIND)

WHOLE = cast(bool, np.True_)  # a literal True would compile `pack_jets` a second time


def kind_of(field: Field) -> FieldKind:
    for kind in _KINDS:
        if kind.code == field.kind:
            return kind
    raise ValueError(f"the flow is of an unknown kind, {field.kind}; upgrade flowstretch")


def _branches(first: FieldKind, *others: FieldKind) -> Callable[..., None]:
    """Compile the table into a chain of branches, since kernels cannot look functions up."""
    if not others:
        return first.jets
    code, own, otherwise = first.code, first.jets, _branches(*others)

    def branch(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
        if field.kind == code:
            own(field, points, scratch, jets, whole)
        else:
            otherwise(field, points, scratch, jets, whole)

    branch.__qualname__ += str(code)
    return inline(branch)


_own_jets = _branches(*_KINDS)


@kernel
def pack_jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    """Fill `jets` (JET, LANES) for the positions in the first two rows of `points`.

    Unless `whole`, only the velocity and the strain are wanted: ψ may be anything, and ψ_xx and
    ψ_yy may both be off by the same amount.
    """
    points, scratch, jets = by_lane((points, scratch, jets))
    _own_jets(field, points, scratch, jets, whole)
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


def jets_per_slice(field: Field) -> int:
    """Return how many jets take about 10 ms, the time between two checks for Ctrl-C."""
    return max(LANES, 10**7 // kind_of(field).nanoseconds(field))
