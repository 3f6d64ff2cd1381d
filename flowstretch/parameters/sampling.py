"""Samples flows for the estimators: short pieces of streamline, and Eulerian points."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import (
    InsufficientData,
)
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.reservoir import Reservoir, chosen_rows, share_of_draws
from flowstretch.flow.collection import Collection
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region, wrapped
from flowstretch.parameters.cell_shear import shear_over_a_cell
from flowstretch.parameters.correlation import WINDOW, rough_scale
from flowstretch.parameters.estimator import summarize
from flowstretch.parameters.flow_points import draw_points
from flowstretch.parameters.record import Record, new_record
from flowstretch.parameters.speed_sums import SpeedPool, SpeedSums, bin_edges
from flowstretch.parameters.statistics import Statistics
from flowstretch.parameters.tiles import Places
from flowstretch.tracing.driver import sampling_task
from flowstretch.tracing.inject import draw_open
from flowstretch.tracing.trace import trace_along

SAMPLES = 1_000_000
_SAMPLES_PER_SCALE = 4
_PILOT_PIECES = 256
_PILOT_LENGTHS = (64, 256, 1024)  # in length scales
_FEWEST_PIECES = 16
_MOST_PIECES = 2**15
_PROBES = 4096


class Pilot(NamedTuple):
    """A first look at a field. Among other fields, it counts by its `area` or its `flux`."""

    starts: Array  # a few, on open lines
    closed_share: float
    area: float  # that open lines cover
    flux: float  # ∫V dA over that area


class _Samples(NamedTuple):
    """Position, speed, shear and direction, on (piece, distance)."""

    x: Array
    y: Array
    speed: Array
    shear: Array
    heading: Array  # from the mean flow

    def record(self, spacing: float, fields: Array | int = 0) -> Record:
        places = Places(self.x, self.y, fields)
        return new_record(self.speed, self.shear, spacing, places)._replace(heading=self.heading)


class Plan(NamedTuple):
    """How flows are sampled. The first of an ensemble sets it for all."""

    spacing: float
    piece_length: float
    correlation_length: float  # rough


def _pieces(flow: Flow, starts: Array, spacing: float, length: float) -> _Samples:
    """Trace pieces centered on their starts, so that a bounded domain is covered evenly."""
    half = max(2, round(length / spacing / 2))
    task = sampling_task(flow, by_distance=True)
    distances = spacing * np.arange(-half, half + 1)
    lines = trace_along(flow, task, starts, distances, _Samples._fields)
    x, y, speed, shear, heading = (lines[name].values for name in _Samples._fields)
    if flow.domain.is_cellwise:
        shear = shear_over_a_cell(flow, x, y)
    speed[lines["orbit"].values == "closed"] = np.nan
    return _Samples(*wrapped(x, y, flow.domain.period), speed, shear, heading - flow.axis)


def plan_sampling(flow: Flow, starts: Array) -> Plan:
    """Choose the spacing, and pieces long enough for the speed to decorrelate if there is room."""
    room = 4 * max(flow.domain.region.size) if flow.domain.bounded else flow.scales.repeat_distance
    spacing = flow.scales.length / _SAMPLES_PER_SCALE
    for multiple in _PILOT_LENGTHS:
        length = min(multiple * flow.scales.length, room)
        scale = rough_scale(_pieces(flow, starts, spacing, length).record(spacing))
        if scale.complete:
            length = min(max(4 * WINDOW * scale.replicates[0], 32 * flow.scales.length), room)
        if scale.complete or length == room:
            break
    return Plan(spacing, length, float(scale.replicates[0]))


def draw_pilot(flow: Flow, region: Region, rng: np.random.Generator) -> Pilot:
    if flow.scales.is_linear:
        raise InsufficientData("a linear flow is not random, so it has no statistics to estimate")
    starts, closed_share = draw_open(flow, region, _PILOT_PIECES, rng)
    speed = flow.kinematics(*region.even_points(_PROBES).T).speed
    each = math.prod(region.size) * (1 - closed_share) / _PROBES
    area, flux = each * float(np.isfinite(speed).sum()), each * float(np.nansum(speed))
    return Pilot(starts, closed_share, area, flux)


class FlowSample(NamedTuple):
    """What the estimators keep of one flow, or of several.

    Pieces of open line have flux-weighted starts. Of the points, only sums are kept.
    """

    plan: Plan
    most_pieces: int
    slow_speeds: Pair | None
    edges: Array  # of the bins of speed
    pieces: Reservoir[_Samples]  # its measure is the open flux
    points: dict[int | None, SpeedPool]  # in each half of the flow, and under None in all of it
    closed_flux: float

    def joined(self, other: "FlowSample") -> "FlowSample":
        points = {
            half: pool.with_fields(*other.points[half].fields) for half, pool in self.points.items()
        }
        return self._replace(
            pieces=self.pieces.joined(other.pieces, self.most_pieces),
            points=points,
            closed_flux=self.closed_flux + other.closed_flux,
        )

    def statistics(self, flows: Collection, seed: int, half: int | None = None) -> Statistics:
        """Estimate the statistics of all the flows, or of one half of each."""
        pieces, fields = self.pieces.part(half)
        if not len(fields):
            raise InsufficientData("a part of the flow has no open lines")
        closed_share = self.closed_flux / (self.closed_flux + self.pieces.measure)
        record = pieces.record(self.plan.spacing, fields[:, None])
        own = {"seed": seed, "pieces": len(fields), "piece_length": self.plan.piece_length}
        record = record._replace(closed_share=closed_share)
        sums = self.points[half].result()
        found = summarize(record, flows.provenance | own, sums, self.slow_speeds)
        if len(flows.names) == 1:
            return found
        return found._of_ensemble(flows.complaint, flows.flow_rates)


def sample_flow(
    flow: Flow,
    region: Region,
    pilot: Pilot,
    rng: np.random.Generator,
    earlier: FlowSample | None,
    *,
    samples: int,
    slow_speeds: Pair | None,
    half_of: Callable[[Array], Array] = np.signbit,
) -> FlowSample:
    """Sample one flow, so that it can join the `earlier` ones and keep about `samples` in all.

    `half_of` gives the half of the flow that each ψ is in.
    """
    if earlier is None:
        plan, edges = (
            plan_sampling(flow, pilot.starts),
            bin_edges(flow.scales.flow_rate, slow_speeds),
        )
        # Few open lines are costly to find, and have little area to sample.
        affordable = round(_MOST_PIECES * (1 - pilot.closed_share))
        wanted = samples * plan.spacing / plan.piece_length
        most = draws = int(np.clip(wanted, _FEWEST_PIECES, affordable))
    else:
        plan, edges, most = earlier.plan, earlier.edges, earlier.most_pieces
        draws = share_of_draws(most, pilot.flux, earlier.pieces.measure)
    starts, closed_share = draw_open(flow, region, draws, rng)
    along = _pieces(flow, starts, plan.spacing, plan.piece_length)
    pieces = Reservoir.of(along, half_of(flow.kinematics(*starts.T).psi), pilot.flux, draws)

    points, psi, rest = draw_points(flow, region)
    halves = half_of(psi)
    parts = {None: points, 0: chosen_rows(points, halves == 0), 1: chosen_rows(points, halves == 1)}
    pools = {
        half: SpeedPool().with_fields(SpeedSums.of_points(edges, part, rest))
        for half, part in parts.items()
    }
    closed_flux = pilot.flux * closed_share / (1 - closed_share)
    return FlowSample(plan, most, slow_speeds, edges, pieces, pools, closed_flux)
