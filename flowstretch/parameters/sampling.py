"""Samples a flow for the estimators: short pieces of streamline, and Eulerian points."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region
from flowstretch.parameters.correlation import WINDOW, rough_scale
from flowstretch.parameters.estimator import summarize
from flowstretch.parameters.record import read_record
from flowstretch.parameters.statistics import Statistics
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.inject import draw_starts, on_open_lines
from flowstretch.tracing.trace import trace_along

SAMPLES = 1_000_000
_SAMPLES_PER_SCALE = 4
_TOLERANCE = 1e-6  # positions barely matter to statistics, and ψ is held regardless
_PILOT_PIECES = 256
_PILOT_LENGTHS = (64, 256, 1024)  # in length scales
_MOST_PIECES = 2**15
_EULERIAN_POINTS = 8192
_FEWEST_OPEN = 0.02  # a smaller share of open lines is too costly to find, and unrepresentative


class Part(NamedTuple):
    """The points of a rectangle that `keeps` accepts, by their value of ψ."""

    flow: Flow
    region: Region
    keeps: Callable[[Array], Array] = np.isfinite

    def draw(self, n: int, rng: np.random.Generator, *, by_flux: bool = True) -> Array:
        points = np.empty((0, 2))
        for _ in range(100):
            found = draw_starts(self.flow, self.region, n, by_flux, rng)
            points = np.concatenate([points, found[self.keeps(self.flow.kinematics(*found.T).psi)]])
            if len(points) >= n:
                return points[:n]
        raise InsufficientData("the flow cannot be split into two parts that both carry flux")

    def draw_open(
        self, n: int, rng: np.random.Generator, *, by_flux: bool = True
    ) -> tuple[Array, float]:
        """Points on open lines, and the share of the points tried that were not on one."""
        points, tried, batch = np.empty((0, 2)), 0, _PILOT_PIECES
        while len(points) < n:
            candidates = self.draw(batch, rng, by_flux=by_flux)
            points = np.concatenate([points, candidates[on_open_lines(self.flow, candidates)]])
            tried += batch
            if (share := len(points) / tried) < _FEWEST_OPEN:
                raise InsufficientData(
                    f"only {len(points)} of {tried} lines tried are open; closed lines stretch "
                    "linearly, and the model does not cover them"
                )
            batch = int((n - len(points)) / share) + 16
        return points[:n], 1 - len(points) / tried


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
        scale = rough_scale(read_record(_pieces(flow, starts, length)))
        if scale.complete:
            return min(max(4 * WINDOW * scale.replicates[0], 32 * flow.scales.length), room)
        if length == room:
            break
    return length


def sample_statistics(
    part: Part, samples: int, rng: np.random.Generator, attrs: Mapping[str, Any]
) -> Statistics:
    flow = part.flow
    if flow.scales.is_linear:
        raise InsufficientData("a linear flow is not random, so it has no statistics to estimate")
    pilot, closed_share = part.draw_open(_PILOT_PIECES, rng)
    # Few open lines are costly to find, and have little area to sample.
    length, most = _piece_length(flow, pilot), round(_MOST_PIECES * (1 - closed_share))
    pieces = int(np.clip(samples * flow.scales.length / _SAMPLES_PER_SCALE / length, 16, most))
    starts, closed_share = part.draw_open(pieces, rng)
    record = read_record(_pieces(flow, starts, length))._replace(closed_share=closed_share)
    points, _ = part.draw_open(min(_EULERIAN_POINTS, most), rng, by_flux=False)
    eulerian = np.array([*points.T, flow.kinematics(*points.T).speed])
    attrs = {**attrs, "pieces": pieces, "piece_length": length, **flow.provenance}
    return summarize(record, attrs, eulerian)
