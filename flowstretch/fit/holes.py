"""Finds the places without flow data: solids, written as NaN or as zeros, and gaps."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.fit.samples import Samples
from flowstretch.flow.splines import FEWEST_POINTS

NEIGHBORS = np.ones((3, 3))
_LARGEST_DROPOUT = 2  # a gap of up to this many points is a lost vector, and is bridged
_AT_REST = 1e-11  # of the highest speed: what rounding leaves in a solid


class Fluid(NamedTuple):
    samples: Samples  # NaN in the holes
    holes: Array  # at the points of `samples.collocated()`
    bridged: int


def _solid_edges(velocity: Array, still: Array) -> Array:
    """Return a mask of the rows of zeros at the edges that lie inside a solid.

    A finite-difference grid has its outer nodes on the wall, where the flow beside them comes to
    rest. A lattice has them behind the wall, where that flow does not extrapolate to zero.
    """
    solid = np.zeros_like(still)
    for turns in range(4):
        rows, zeros = np.rot90(velocity, turns, (1, 2)), np.rot90(still, turns)[0]
        beyond = np.hypot(*(3 * rows[:, 1] - 3 * rows[:, 2] + rows[:, 3]))[zeros]
        beside = np.hypot(*rows[:, 1])[zeros]
        if zeros.sum() > _LARGEST_DROPOUT and np.nansum(beyond) > 0.25 * np.nansum(beside):
            np.rot90(solid, turns)[0] |= zeros
    return solid


def _without_solids(samples: Samples) -> tuple[Samples, Array]:
    """The samples with NaN for zeros that fill an area, and the points or cells without data."""
    rounding = _AT_REST * max(np.nanmax(np.abs(samples.u)), np.nanmax(np.abs(samples.v)))
    if samples.staggered:
        missing = ~np.any(np.abs(samples.faces()) > rounding, axis=0)
        mode = "edge" if samples.period is None else "wrap"
        padded = np.pad(missing, 1, mode)  # type: ignore[call-overload]
        # A face between fluid and solid is data: nothing passes it.
        u_lost = (padded[1:-1, 1:] & padded[1:-1, :-1])[:, : len(samples.x)]
        v_lost = (padded[1:, 1:-1] & padded[:-1, 1:-1])[: len(samples.y)]
    else:
        still, missing = np.hypot(samples.u, samples.v) <= rounding, np.isnan(samples.u)
        solid = ndimage.binary_opening(still | missing, np.ones((2, 2)))
        solid = ndimage.binary_dilation(solid, NEIGHBORS, 2, mask=still)
        u_lost = v_lost = missing = missing | solid | _solid_edges(np.array(samples[2:4]), still)
    u, v = np.where(u_lost, np.nan, samples.u), np.where(v_lost, np.nan, samples.v)
    return samples._replace(u=u, v=v), missing


def find_fluid(samples: Samples, unsampled: Array | None = None) -> Fluid:
    """The samples around the fluid, with one row of any hole beyond it, where a wall may lie.

    `unsampled` marks points that are known to be fluid, though they have no velocity.
    """
    if np.isnan(samples.u).all() or np.isnan(samples.v).all():
        raise ValueError("data has no point at which both u and v are finite")
    emptied, missing = _without_solids(samples)
    if missing.all():  # at rest everywhere
        emptied, missing = samples, np.isnan(samples.collocated().u)
    if unsampled is not None:
        missing &= ~unsampled
    if samples.period is None:
        spans = ndimage.find_objects((~missing).astype(np.int8))[0]
        height, width = (span.stop - span.start for span in spans)
        if min(height, width) < FEWEST_POINTS:
            raise ValueError(
                f"the valid velocities span {width} × {height} points; "
                f"at least {FEWEST_POINTS} each way are needed"
            )
        rows, columns = (
            slice(max(span.start - 1, 0), min(span.stop + 1, size))
            for span, size in zip(spans, missing.shape, strict=True)
        )
        nodes = (slice(each.start, each.stop + samples.staggered) for each in (rows, columns))
        emptied, missing = emptied.window(*nodes), missing[rows, columns]
    labels, _ = ndimage.label(missing, NEIGHBORS)
    holes = missing & (np.bincount(labels.ravel())[labels] > _LARGEST_DROPOUT)
    if not ndimage.binary_erosion(~holes, np.ones((2, 2))).any():
        raise ValueError("no cell of the grid has valid velocities at all four corners")
    return Fluid(emptied, holes, int(missing.sum() - holes.sum()))
