"""The dividing streamlines, and the starts that are too near them to be sampled at all.

Between a separatrix and a line just beside it, a flank, the delay at the saddle falls steadily from
infinity. So the starts between them are drawn out over just the distance that the flank has
traveled beyond the saddle, and ∫⟨ℓ⟩ dψ = (2/π)·V₀ times that distance.

A wall with slip is such a separatrix too, from where the flow meets the solid to where it leaves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flow.flow import Flow
from flowstretch.flow.kinematics import continued, onto_contour
from flowstretch.flow.stagnation.wall_points import NEAR_WALL, WallOutlines, WallPoints
from flowstretch.kernels import workspace
from flowstretch.kernels.state import OTHER_CLOCK, POSITION
from flowstretch.kernels.workspace import Task
from flowstretch.strands.windows import Windows
from flowstretch.tracing.driver import ends_held, new_task, solve, stall_flux, trace_states
from flowstretch.tracing.inject import Injector

# The squared speed at a launch point is about this many times the least on its flanks.
LAUNCH_FACTOR = 200
_UPSTREAM = 3  # in cells: how far upstream of a wall the lines that are aimed at it start
_WIDEST_LEAK = 2  # in cells across the flow: how far to each side a leak is looked for
_LONGEST_WALL = 16  # in length scales: how far along a solid a leak is looked for
_WALL_SADDLES = 8  # the nearest ones, which may be on the same solid

_THINNEST_CORE = 1e-8  # of an eddy's flux: the core must be thin beside even a tiny eddy
_ABOVE_STALLING = 100  # so that a flank is sure to get past its saddle
_SAME_LINE = 5e-5  # of an eddy's flux; random grains are this near in ψ once in thousands
_SPANS = 16  # random starts along each separatrix, for each time
_SEPARATRICES_PER_CHUNK = 256  # which bounds the memory
_TOLERANCE = 1e-6


class Separatrices(NamedTuple):
    """A point shortly before the end of each separatrix, and the nearest lines that get past."""

    launch: Array  # (separatrix, xy)
    flanks: Array  # (separatrix, side, xy)
    to_go: Array  # (separatrix,) the distance from `launch` to the end

    def chosen(self, which: Array) -> "Separatrices":
        return Separatrices(*(part[which] for part in self))


def into_saddles(flow: Flow, saddles: Array, core: float) -> Separatrices:
    """Find both incoming separatrices of each saddle. Their flanks are a flux `core` away."""
    local = continued(flow.field, saddles)
    rates, vectors = np.linalg.eig(local.gradient)
    incoming = vectors.real[np.arange(len(saddles)), :, rates.real.argmin(axis=1)]
    radius = np.minimum(
        np.sqrt(LAUNCH_FACTOR * core * local.strain) / local.saddle_rate, flow.scales.length / 8
    )
    offsets = radius[:, None] * incoming
    psi = np.tile(local.psi, 2)
    launch = onto_contour(
        flow.field, np.concatenate([saddles + offsets, saddles - offsets]), psi, 4
    )
    flanks = onto_contour(flow.field, launch[:, None].repeat(2, 1), psi[:, None] + [-core, core], 3)
    return Separatrices(launch, flanks, np.tile(radius, 2))


def _held_by_the_wall(flow: Flow, starts: Array, stall_flux: float) -> Array:
    """Which lines end on the first wall that they come to, before they have left its side."""
    cell = min(flow.domain.cell)
    task = new_task(flow, by_distance=True, tolerance=1e-6, stall_flux=stall_flux)
    marks = np.arange(0, _LONGEST_WALL * flow.scales.length + 4 * _UPSTREAM * cell, 2 * cell)
    traced = trace_states(flow, task, starts, marks)
    beside = flow.domain.walls.clearance(*traced.held()[POSITION]) < 1
    return np.asarray(
        ends_held(flow, traced.fates) & beside[:, marks >= 3 * _UPSTREAM * cell].all(axis=1)
    )


def distance_to_leave(flow: Flow, flanks: Array, to_go: Array, stall_flux: float) -> Array:
    """Return how far each flank goes until the flow leaves the solid that it meets after `to_go`.

    It is `to_go` or less if the flank never keeps to the wall.
    """
    cell = min(flow.domain.cell)
    task = new_task(flow, by_distance=True, tolerance=1e-6, stall_flux=stall_flux)
    marks = np.arange(0, _LONGEST_WALL * flow.scales.length + 4 * _UPSTREAM * cell, cell / 2)
    traced = trace_states(flow, task, flanks, marks)
    is_away = ~(flow.domain.walls.clearance(*traced.samples[POSITION]) < 1)
    is_away &= marks > to_go[:, None]
    # The flank is a cell from the wall when it is a cell beyond that point.
    return np.asarray(
        np.where(is_away.any(axis=1), marks[is_away.argmax(axis=1)] - cell, marks[-1])
    )


def into_solids(
    flow: Flow, arrivals: WallPoints, wall_saddles: Array, core: float, stall_flux: float
) -> Separatrices:
    """Find the separatrix that ends at each point where the flow meets a solid.

    A fitted wall is not quite one streamline: it holds a narrow band of lines, which run into it or
    into a saddle on it. The flanks are the nearest lines outside that band. An exact wall holds
    next to none, and so has no flanks. A wall of cells holds those within `stall_flux`.
    """
    if flow.domain.walls.is_exact:
        to_go = np.hypot(*(arrivals.in_fluid - arrivals.on_wall).T)
        return Separatrices(arrivals.in_fluid, np.full((len(to_go), 2, 2), np.nan), to_go)
    field, cell = flow.field, min(flow.domain.cell)
    back = new_task(flow, by_distance=True, direction=-1.0, tolerance=1e-6)
    launch = (
        trace_states(flow, back, arrivals.in_fluid, np.array([_UPSTREAM * cell])).final[POSITION].T
    )
    to_go = _UPSTREAM * cell + np.hypot(*(arrivals.in_fluid - arrivals.on_wall).T)
    if flow.domain.is_cellwise:
        psi = continued(field, arrivals.in_fluid).psi
        flanks = onto_contour(field, launch[:, None].repeat(2, 1), psi[:, None] + [-core, core], 5)
        # In a slow zone, the flanks would be far off, and the lines between them are sampled.
        flanks[~(np.linalg.norm(flanks - launch[:, None], axis=2) < cell)] = np.nan
        return Separatrices(launch, flanks, to_go)
    psi = continued(field, arrivals.on_wall).psi
    widest = _WIDEST_LEAK * cell * continued(field, launch).speed
    ladder = core * 2.0 ** np.arange(np.log2(max(widest.max(initial=0) / core, 2)))
    offsets = np.tile(np.concatenate([-ladder, ladder]), (len(psi), 1))
    if nearest := min(_WALL_SADDLES, len(wall_saddles)):
        _, index = KDTree(wall_saddles).query(arrivals.on_wall, np.arange(nearest) + 1)
        own = continued(field, wall_saddles[index]).psi - psi[:, None]
        offsets = np.hstack([offsets, own - core, own, own + core])
    levels = psi[:, None] + np.sort(np.clip(offsets, -widest[:, None], widest[:, None]), axis=1)
    starts = onto_contour(field, launch[:, None].repeat(levels.shape[1], 1), levels, 5)

    held = np.zeros(levels.shape, dtype=bool)
    for group in np.array_split(np.arange(len(psi)), 1 + len(psi) // 64):
        lines = starts[group].reshape(-1, 2)
        held[group] = _held_by_the_wall(flow, lines, stall_flux).reshape(-1, levels.shape[1])
    # Where nothing is held, no line is missing from a sample, and both flanks are left as NaN.
    row, last = np.arange(len(psi)), levels.shape[1] - 1
    low, high = held.argmax(axis=1), last - held[:, ::-1].argmax(axis=1)
    flanks = starts[row[:, None], np.clip(np.column_stack([low - 1, high + 1]), 0, last)]
    flanks[~held.any(axis=1)] = np.nan
    middle = np.where(held.any(axis=1), (levels[row, low] + levels[row, high]) / 2, psi)
    return Separatrices(onto_contour(field, launch, middle, 5), flanks, to_go)


class SeparatrixStarts:
    """The starts within the flux `core` of a separatrix, for all saddles and solids or a sample."""

    def __init__(
        self,
        injector: Injector,
        saddles: Array,
        duration: float,
        most: int,
        rng: np.random.Generator,
    ) -> None:
        self._injector, flow, region = injector, injector.flow, injector.region
        self._duration = duration
        self._stall = stall_flux(flow, region.even_points(64), duration)
        eddy_flux = flow.scales.eddy_flux
        self.flux = max(_THINNEST_CORE * eddy_flux, _ABOVE_STALLING * self._stall)

        def sample(points: Array) -> tuple[Array, float]:
            # The shift keeps a row of saddles on the edge of a periodic box from counting twice.
            shift = 1e-6 * flow.scales.length
            inside = region.contains(points + shift * np.array([1, 0.7]))
            (own,) = (inside | (flow.domain.bounded & region.contains(points, shift))).nonzero()
            return rng.permutation(own)[:most], max(1, len(own) / most)

        on_solid = flow.domain.walls.clearance(*saddles.T) < NEAR_WALL
        chosen, weight = sample(saddles[~on_solid])
        parts, weights = [into_saddles(flow, saddles[~on_solid][chosen], self.flux)], [weight]
        if flow.domain.walls.exist:
            walls = WallOutlines(flow).points_near(region)
            (arrivals,) = (
                walls.arriving & (flow.domain.walls.clearance(*walls.on_wall.T) < 1)
            ).nonzero()
            chosen, weight = sample(walls.on_wall[arrivals])
            walls = WallPoints(*(part[arrivals[chosen]] for part in walls))
            parts.append(into_solids(flow, walls, saddles[on_solid], self.flux, self._stall))
            weights.append(weight)
        self._first_into_a_solid = len(parts[0].launch)
        self._all = Separatrices(*map(np.concatenate, zip(*parts, strict=True)))
        self._weights = np.repeat(weights, [len(part.launch) for part in parts])

    @property
    def exist(self) -> bool:
        return bool(self._weights.size)

    def open_count(self) -> float:
        """How many separatrices come from far upstream.

        That leaves out those in closed regions, the loops around eddies, and those that come from
        another saddle or solid, as in an aligned array.
        """
        flow, launch = self._injector.flow, self._all.launch
        task = new_task(flow, by_distance=True, direction=-1.0, tolerance=_TOLERANCE)
        task = task._replace(stall_flux=self._stall)
        patience = np.array([flow.scales.patience])
        fates = solve(flow, task._replace(until_classified=True), launch, patience)
        # In a periodic box, each comes from its own image in the end.
        nearly_around = 0.9 * flow.scales.repeat_distance
        away = np.hypot(fates["x"] - launch[:, 0], fates["y"] - launch[:, 1])
        # The image of a grain is met a whole diameter sooner than that of a saddle would be.
        is_far = away > (nearly_around / 2 if flow.domain.walls.is_exact else nearly_around)
        escapes = is_far | (fates["orbit"] == workspace.OPEN)
        travel = min(flow.scales.speed * self._duration, nearly_around)
        starts = launch[escapes]
        if flow.domain.walls.is_exact:
            # Grains in a row differ in ψ by the solver's error, which is far above a wall's own.
            moved = solve(flow, task, starts, np.array([flow.scales.length / 4]))
            starts = np.column_stack([moved["x"], moved["y"]])
            task = task._replace(stall_flux=max(self._stall, _SAME_LINE * flow.scales.eddy_flux))
        fates = solve(flow, task, starts, np.array([travel]))
        return float(self._weights[escapes] @ ~ends_held(flow, fates))

    def _along_the_wall(
        self, task: Task, flanks: Array, to_go: Array, times: Array, rng: np.random.Generator
    ) -> Array:
        """Return ∫V₀·d ds along the wall beside each flank, on (flank, time).

        A strip that starts on the wall is pinned where the flow leaves the solid, and d is how far
        the flank has gone beyond that point.
        """
        injector, flow = self._injector, self._injector.flow
        leaves = np.maximum(distance_to_leave(flow, flanks, to_go, self._stall), to_go)
        shares = (np.arange(_SPANS) + rng.random((len(flanks), 1))) / _SPANS
        places = to_go[:, None] + (leaves - to_go)[:, None] * shares
        starts = trace_states(flow, task._replace(by_distance=True), flanks, places).samples
        speed = np.nan_to_num(continued(flow.field, np.moveaxis(starts[POSITION], 0, -1)).speed)
        speed *= injector.has_room(injector.ahead(flanks, float(leaves.max()))[:, None] - places)
        marks = np.nan_to_num(starts[OTHER_CLOCK])[:, None] + times[:, None]
        ends = trace_states(flow, task, flanks, marks.reshape(len(flanks), -1)).held()
        beyond = ends[OTHER_CLOCK].reshape(marks.shape) - leaves[:, None, None]
        strands = speed[:, None] * np.fmax(beyond, 0)
        return np.asarray((leaves - to_go)[:, None] * strands.mean(axis=2))

    def amounts(self, times: Array, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield in chunks the ψ of each separatrix, and its amount on (separatrix, time)."""
        injector, flow = self._injector, self._injector.flow
        task = new_task(flow, tolerance=_TOLERANCE, stall_flux=self._stall)
        counted = injector.counts(self._all.flanks.reshape(-1, 2)).reshape(-1, 2)
        useful = np.flatnonzero(counted.any(axis=1))
        for first in range(0, len(useful), _SEPARATRICES_PER_CHUNK):
            chunk = useful[first : first + _SEPARATRICES_PER_CHUNK]
            launch, flanks, to_go = self._all.chosen(chunk)
            windows = Windows(injector, len(chunk), times, _SPANS, rng)
            # This line stops at any saddle upstream, whose own core holds the starts beyond it.
            starts = windows.starts(task, launch)
            weight = np.nan_to_num(windows.speed(starts)) ** 2  # V₀ twice, and dA = dψ dt
            strands, along_walls = np.zeros(weight.shape), np.zeros((len(chunk), len(times)))
            for side in range(2):
                flank = np.where(counted[chunk, side, None], flanks[:, side], np.nan)
                beyond = windows.ends(task, flank, held=True)[OTHER_CLOCK] - to_go[:, None, None]
                strands += np.maximum(beyond, 0) * windows.may_start(starts, flank)
                if (at := chunk >= self._first_into_a_solid).any():
                    along_walls[at] += self._along_the_wall(task, flank[at], to_go[at], times, rng)
            amounts = 2 / np.pi * (times * (weight * strands).mean(axis=2) + along_walls)
            yield continued(flow.field, launch).psi, self._weights[chunk, None] * amounts
