"""Samples flows for the estimators: short pieces of streamline, and Eulerian points."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.reservoir import Reservoir, chosen_rows
from flowstretch.flows.collection import Collection
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region, wrapped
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
_MOST_PIECES = 2**15
_PROBES = 4096


class Pilot(NamedTuple):
    """A first look at a field. Among other fields, it counts by its `area` or its `flux`."""

    starts: Array  # a few, on open lines
    closed_share: float
    area: float  # that open lines cover
    flux: float  # ∫V dA over that area


class _Samples(NamedTuple):
    """Position, speed and shear, on (piece, distance)."""

    x: Array
    y: Array
    speed: Array
    shear: Array

    def record(self, spacing: float, fields: Array | int = 0) -> Record:
        return new_record(self.speed, self.shear, spacing, Places(self.x, self.y, fields))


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
    x, y, speed, shear = (lines[name].values for name in _Samples._fields)
    speed[lines["orbit"].values == "closed"] = np.nan
    return _Samples(*wrapped(x, y, flow.domain.period), speed, shear)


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


class Sampler:
    """Takes flows one at a time, and keeps about `samples` samples along the lines of them all.

    Pieces of open line have flux-weighted starts. Of the points, only sums are kept.
    """

    plan: Plan

    def __init__(self, samples: int = SAMPLES, slow_speeds: Pair | None = None) -> None:
        self._samples, self._slow_speeds = samples, slow_speeds
        self._open_flux = self._closed_flux = 0.0
        self._points = {half: SpeedPool() for half in (None, 0, 1)}

    def add(
        self,
        flow: Flow,
        region: Region,
        rng: np.random.Generator,
        half_of: Callable[[Array], Array] = np.signbit,
    ) -> Pilot:
        """Sample one more flow. `half_of` gives the half of the flow that each ψ is in."""
        pilot = draw_pilot(flow, region, rng)
        if not self._open_flux:
            self.plan = plan_sampling(flow, pilot.starts)
            # Few open lines are costly to find, and have little area to sample.
            most = round(_MOST_PIECES * (1 - pilot.closed_share))
            pieces = np.clip(self._samples * self.plan.spacing / self.plan.piece_length, 16, most)
            self._pieces = Reservoir[_Samples](int(pieces))
            self._edges = bin_edges(flow.scales.flow_rate, self._slow_speeds)
        starts, closed_share = draw_open(flow, region, self._pieces.share_for(pilot.flux), rng)
        along = _pieces(flow, starts, self.plan.spacing, self.plan.piece_length)
        self._pieces.add(along, half_of(flow.kinematics(*starts.T).psi), pilot.flux)
        points, psi, rest = draw_points(flow, region)
        halves = half_of(psi)
        for half, pool in self._points.items():
            own = points if half is None else chosen_rows(points, halves == half)
            pool.add(SpeedSums.of_points(self._edges, own, rest))
        self._open_flux += pilot.flux
        self._closed_flux += pilot.flux * closed_share / (1 - closed_share)
        return pilot

    def speed_sums(self, half: int | None = None) -> SpeedSums:
        return self._points[half].result()

    def statistics(self, flows: Collection, seed: int, half: int | None = None) -> Statistics:
        """Estimate the statistics of all the flows, or of one half of each."""
        pieces, fields = self._pieces.part(half)
        if not len(fields):
            raise InsufficientData("a part of the flow has no open lines")
        closed_share = self._closed_flux / (self._closed_flux + self._open_flux)
        record = pieces.record(self.plan.spacing, fields[:, None])
        own = {"seed": seed, "pieces": len(fields), "piece_length": self.plan.piece_length}
        record = record._replace(closed_share=closed_share)
        found = summarize(record, flows.provenance | own, self.speed_sums(half), self._slow_speeds)
        if len(flows.names) == 1:
            return found
        return found._of_ensemble(flows.complaint, flows.flow_rates)
