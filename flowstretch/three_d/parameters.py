"""Samples a 3D flow for the estimators, which are those of two dimensions.

The two shears along a line, ε′₁₂ and ε′₁₃, depend on how e₂ started, but the sum of their squares
does not. The shear's law is that of their rms, and its signs and correlation are those of ε′₁₂.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import NO_ESTIMATE, Estimate, bounds, replicated, with_ends
from flowstretch.common.metadata import inherited, labelled
from flowstretch.common.reservoir import chosen_rows
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.common.threads import side_by_side
from flowstretch.kernels.three_d.equations import STREAMLINE
from flowstretch.parameters.correlation import WINDOW, rough_scale
from flowstretch.parameters.estimate import warn_of_failed_assumptions
from flowstretch.parameters.estimator import summarize
from flowstretch.parameters.flow_points import Points, Rest
from flowstretch.parameters.record import Record, new_record, read_record
from flowstretch.parameters.sampling import SAMPLES, Plan
from flowstretch.parameters.slow_laws import checked_slow_speeds
from flowstretch.parameters.speed_sums import SpeedSums, bin_edges
from flowstretch.parameters.statistics import Statistics
from flowstretch.parameters.tiles import TILE_SIDE, Places
from flowstretch.stretching.lyapunov import AMONG_CELLS, MARKS, lyapunov_exponent
from flowstretch.three_d.box import Box, even_fractions
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.room import Room
from flowstretch.three_d.tracing import draw_starts, new_task, positions_of, shears_in, trace_along
from flowstretch.tracing.deformation import axes_of
from flowstretch.tracing.origin import Origin
from flowstretch.tracing.plain_lines import plain_lines

_SAMPLES_PER_LENGTH = 6
_PILOT_PIECES = 256
_PILOT_LENGTH = 64  # in the flow's length along itself
_FEWEST_PIECES = 16
_POINTS_AT_ONCE = 2**15
_POINTS = 2**20
_FEWEST_TILES = 20
_LYAPUNOV_LINES = 2000
_TOLERANCE = 1e-5
_TWO_SHEARS = "shear_12", "shear_13"
IN_THE_FACES = (
    "in a 3D map of cells it lies in their faces; `smoothing` gives a medium that has one"
)


class _Samples(NamedTuple):
    """On (piece, distance)."""

    along: Array  # the position on the main axis
    tube: Array
    speed: Array
    shear_12: Array
    shear_13: Array
    heading: Array  # from the mean flow

    def record(self, box: Box, plan: Plan) -> Record:
        """Each tube is a row of tiles, or a part of one if it is too narrow to be independent."""
        share = min(box.independent_tubes.prod() / box.tube_count, 1) * box.mean.any()
        across = (self.tube + np.linspace(-0.1, 1.1, len(self.tube))[:, None]) * share
        places = Places(self.along, across * TILE_SIDE * plan.correlation_length)
        record = new_record(self.speed, self.shear_12, plan.spacing, places)
        return record._replace(heading=self.heading)


def _pieces(flow: Flow3D, count: int, plan: Plan, rng: np.random.Generator) -> _Samples:
    """Trace pieces centered on their starts, so that a bounded flow is covered evenly."""
    box, half = flow.box, max(2, round(plan.piece_length / plan.spacing / 2))
    lines = trace_along(
        flow,
        new_task(flow, STREAMLINE, by_distance=True, tolerance=_TOLERANCE),
        draw_starts(flow, box.low, box.size, count, True, rng),
        plan.spacing * np.arange(-half, half + 1),
        [*"xyz", "speed", *_TWO_SHEARS, "axes"],
    )
    points = positions_of(lines)
    shear_12, shear_13 = (lines[name].values * (not flow.is_cellwise) for name in _TWO_SHEARS)
    return _Samples(
        (box.size * box.fractions(points))[..., box.main_axis],
        box.tubes(points),
        lines["speed"].values,
        shear_12,
        shear_13,
        np.arccos(np.clip(lines["axes"].values[..., 0] @ box.direction, -1, 1)),
    )


def plan_sampling(flow: Flow3D, rng: np.random.Generator) -> Plan:
    """Choose the spacing, and pieces long enough for the speed to decorrelate if there is room."""
    box = flow.box
    length = min(float(np.linalg.norm(box.lengths * box.direction)), box.reach / _FEWEST_PIECES)
    room = box.reach * (1 if flow.periodic else 2)
    plan = Plan(length / _SAMPLES_PER_LENGTH, min(_PILOT_LENGTH * length, room), length)
    scale = float(
        rough_scale(_pieces(flow, _PILOT_PIECES, plan, rng).record(box, plan)).replicates[0]
    )
    return Plan(plan.spacing, min(max(4 * WINDOW * scale, plan.piece_length / 2), room), scale)


def _points(flow: Flow3D, first: int) -> tuple[Points, Array]:
    """Return some of the points that fill the box evenly, and their tubes."""
    box, fractions = flow.box, even_fractions(_POINTS_AT_ONCE, first)
    velocity, gradient = flow.kinematics(places := box.low + box.size * fractions)
    speed, tube = np.linalg.norm(velocity, axis=1), box.tubes(places)
    shears = shears_in(axes_of(velocity), gradient)[:, :2] * (not flow.is_cellwise)
    slabs = math.ceil(_FEWEST_TILES / box.tube_count)
    tile = tube * slabs + (fractions[:, box.main_axis] * slabs).astype(int)
    return Points(speed, np.sqrt(np.mean(shears**2, axis=1)), speed, speed > 0, tile), tube


def measure_exponent(flow: Flow3D, room: Room, rng: np.random.Generator) -> Estimate:
    if flow.is_cellwise:
        return NO_ESTIMATE
    task = new_task(flow, STREAMLINE, tolerance=_TOLERANCE)
    starts, names = room.draw(_LYAPUNOV_LINES, rng), ["F", "log_transverse_stretch"]
    return lyapunov_exponent(trace_along(flow, task, starts, room.duration * MARKS, names))


def _with_three_dimensions(
    statistics: Statistics, speed: Array, shears: list[Array], tile: Array, exponent: Estimate
) -> Statistics:
    """Add the Lyapunov exponent, and the rms of each shear along the lines, by class of speed."""
    data, known = statistics.dataset, speed > 0
    widths = data["class_width"].values
    if Origin.of(data).is_cellwise:
        reasons = data["obstacle"].to_series().to_dict() | {"lyapunov_exponent": AMONG_CELLS}
        obstacles = xr.DataArray([*reasons.values()], {"parameter": [*reasons]}, "parameter")
        data = data.drop_dims("parameter").assign(obstacle=obstacles)
    variables = with_ends("lyapunov_exponent", (), exponent)
    # The classes are found again from their centers, since their edges are not kept.
    edges = np.sqrt(data["speed"].values[1:] * data["speed"].values[:-1])
    classes, tiles = (
        np.searchsorted(edges, speed[known]),
        np.unique(tile[known], return_inverse=True)[1],
    )
    for name, shear in zip(_TWO_SHEARS, shears, strict=True):
        sums = np.zeros((2, tiles.max() + 1, len(widths)))
        np.add.at(sums[0], (tiles, classes), 1)
        np.add.at(sums[1], (tiles, classes), shear[known] ** 2)
        count, squares = map(replicated, sums)
        with np.errstate(invalid="ignore", divide="ignore"):
            rms = np.sqrt(squares / count) + 0 * data["rms_shear"].values
        variables |= with_ends(f"rms_{name}", "speed", bounds(rms, log=True))
    return replace(statistics, dataset=labelled(data.assign(variables), "statistics", data.attrs))


class Sample:
    """What the estimators keep of a flow."""

    def __init__(self, flow: Flow3D, room: Room, samples: int, seed: int) -> None:
        self._flow, self._seed, rng = flow, seed, stream(seed, "estimate")
        self.plan = plan_sampling(flow, rng)
        count = max(round(samples * self.plan.spacing / self.plan.piece_length), _FEWEST_PIECES)
        self._pieces = _pieces(flow, count, self.plan, rng)
        firsts = range(0, _POINTS, _POINTS_AT_ONCE)
        points, tubes = zip(
            *side_by_side([partial(_points, flow, each) for each in firsts]), strict=True
        )
        self._points = Points(*map(np.concatenate, zip(*points, strict=True)))
        self._tubes = np.concatenate(tubes)
        self._exponent = measure_exponent(flow, room, rng)

    def statistics(self, slow_speeds: Pair | None, half: int | None = None) -> Statistics:
        """Estimate the statistics of the flow, or of one half of its tubes."""
        flow, pieces, points = self._flow, self._pieces, self._points
        is_used = points.is_resolved
        if half is not None:
            pieces = chosen_rows(pieces, pieces.tube[:, pieces.tube.shape[1] // 2] % 2 == half)
            is_used = is_used & (self._tubes % 2 == half)
        edges = bin_edges(flow.box.flow_rate, slow_speeds)
        sums = SpeedSums.of_points(edges, chosen_rows(points, is_used), Rest())
        record = pieces.record(flow.box, self.plan)
        record = record._replace(misses_shear=IN_THE_FACES * flow.is_cellwise)
        own = {
            "seed": self._seed,
            "pieces": len(pieces.speed),
            "piece_length": self.plan.piece_length,
        }
        found = summarize(record, flow.provenance | own, sums, slow_speeds)
        shears = [pieces.shear_12, pieces.shear_13]
        return _with_three_dimensions(found, record.speed, shears, pieces.tube, self._exponent)


def _of_lines(lines: xr.Dataset, slow_speeds: Pair | None) -> Statistics:
    """Lines that start in one tube are laid side by side, so that they share their tiles."""
    lines = plain_lines(lines, ("speed", *_TWO_SHEARS, "tube"), "estimate")
    plain = lines[["speed"]].assign(shear=lines["shear_12"])
    record = read_record(plain, None)
    along = record.spacing * np.arange(record.speed.shape[1]) + 0 * record.speed
    tube = np.broadcast_to(lines["tube"].values[:, None], along.shape)
    record = record._replace(places=Places(along, 0 * along, tube), closed_share=0.0)
    record = record._replace(misses_shear=IN_THE_FACES * bool(record.misses_shear))
    exponent = NO_ESTIMATE
    if "F" in lines and "time" in lines:
        with suppress(InsufficientData):
            exponent = lyapunov_exponent(lines)
    shears = [lines[name].transpose("line", "distance").values for name in _TWO_SHEARS]
    found = summarize(record, inherited(lines.attrs), slow_speeds=slow_speeds)
    return _with_three_dimensions(found, record.speed, shears, tube, exponent)


def estimate(
    source: xr.Dataset | Flow3D,
    *,
    slow_speeds: ArrayLike | None = None,
    samples: int = SAMPLES,
    seed: Seed = None,
) -> Statistics:
    speeds = checked_slow_speeds(slow_speeds)
    if isinstance(source, xr.Dataset):
        result = _of_lines(source, speeds)
    else:
        samples, seed = arguments.count("samples", samples), resolve_seed(seed)
        result = Sample(source, Room.of(source, seed), samples, seed).statistics(speeds)
    warn_of_failed_assumptions(result)
    return result
