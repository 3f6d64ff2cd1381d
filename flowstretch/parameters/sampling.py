"""Samples a flow for the estimators: short pieces of streamline, and Eulerian points."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region
from flowstretch.parameters.correlation import WINDOW, rough_scale
from flowstretch.parameters.estimator import summarize
from flowstretch.parameters.record import read_record
from flowstretch.parameters.statistics import Statistics
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.inject import draw_open
from flowstretch.tracing.trace import trace_along

SAMPLES = 1_000_000
_SAMPLES_PER_SCALE = 4
_TOLERANCE = 1e-6  # positions barely matter to statistics, and ψ is held regardless
_PILOT_PIECES = 256
_PILOT_LENGTHS = (64, 256, 1024)  # in length scales
_MOST_PIECES = 2**15
_EULERIAN_POINTS = 8192


class Sample(NamedTuple):
    """Pieces of open line with flux-weighted starts, and uniform points on open lines."""

    pieces: xr.Dataset
    points: Array  # the rows x, y, speed and ψ
    closed_share: float
    box: Pair | None
    attrs: Mapping[str, Any]

    def where(self, keeps: Callable[[Array], Array]) -> "Sample":
        """The part whose ψ `keeps` accepts."""
        if not (kept := keeps(self.pieces["psi"].values)).any():
            raise InsufficientData("a part of the flow has no open lines")
        points = self.points[:, keeps(self.points[-1])]
        return self._replace(pieces=self.pieces.isel(line=kept), points=points)

    def statistics(self, attrs: Mapping[str, Any]) -> Statistics:
        record = read_record(self.pieces, self.box)._replace(closed_share=self.closed_share)
        attrs = {**attrs, "pieces": self.pieces.sizes["line"], **self.attrs}
        return summarize(record, attrs, self.points[:-1])


def _pieces(flow: Flow, starts: Array, length: float) -> xr.Dataset:
    """Pieces centered on their starts, so that a bounded domain is covered evenly."""
    spacing = flow.scales.length / _SAMPLES_PER_SCALE
    half = max(2, round(length / spacing / 2))
    task = new_task(flow, by_distance=True, tolerance=_TOLERANCE)
    distances = spacing * np.arange(-half, half + 1)
    return trace_along(flow, task, starts, distances, ["x", "y", "speed", "shear"])


def _piece_length(flow: Flow, starts: Array) -> float:
    """Long enough for the speed to decorrelate, where the flow has room for that."""
    room = 4 * max(flow.domain.region.size) if flow.domain.bounded else flow.scales.repeat_distance
    for multiple in _PILOT_LENGTHS:
        length = min(multiple * flow.scales.length, room)
        scale = rough_scale(read_record(_pieces(flow, starts, length), flow.domain.period))
        if scale.complete:
            return min(max(4 * WINDOW * scale.replicates[0], 32 * flow.scales.length), room)
        if length == room:
            break
    return length


def sample_flow(flow: Flow, region: Region, samples: int, rng: np.random.Generator) -> Sample:
    if flow.scales.is_linear:
        raise InsufficientData("a linear flow is not random, so it has no statistics to estimate")
    pilot, closed_share = draw_open(flow, region, _PILOT_PIECES, rng)
    # Few open lines are costly to find, and have little area to sample.
    length, most = _piece_length(flow, pilot), round(_MOST_PIECES * (1 - closed_share))
    pieces = int(np.clip(samples * flow.scales.length / _SAMPLES_PER_SCALE / length, 16, most))
    starts, closed_share = draw_open(flow, region, pieces, rng)
    points, _ = draw_open(flow, region, min(_EULERIAN_POINTS, most), rng, by_flux=False)
    local = flow.kinematics(*points.T)
    return Sample(
        _pieces(flow, starts, length),
        np.array([*points.T, local.speed, local.psi]),
        closed_share,
        flow.domain.period,
        {"piece_length": length, **flow.provenance},
    )
