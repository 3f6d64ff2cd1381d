"""Carries a field to a new grid: each node takes the value at the point that it came from.

The new patches are found by growing outwards from where the flow takes the highest nodes.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import run_chunks, thread_count
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.packs import LANES
from flowstretch.kernels.solutes import departures
from flowstretch.kernels.solutes.advection import new_planes, new_points
from flowstretch.kernels.solutes.patches import ABSENT, SIDE, Grid, Index, survey
from flowstretch.mixing.grid.patches import (
    AROUND,
    NODES,
    Layout,
    Patches,
    distinct,
    find,
    index_of,
    places_of,
    positions,
)
from flowstretch.particles.motion import Motion

BYTES_PER_NODE = 120  # at the height of a step
_TOLERANCE_PER_NODE = 0.005  # of advection, times the spacing over the flow's length scale
_HIGHEST_TOLERANCE = 1e-4
# Images are laid this deep beyond the boundary: in spreads of one step, and then in nodes.
_IMAGE_SPREADS = 4.5
_IMAGE_NODES = 6
_FASTEST = 3  # times the rms speed, for the spread of a step at the boundary
_MARGIN_SPREADS = 3  # around the solute, for it to diffuse into

Sampler = Callable[[Array], Array]  # from points on (patch, x or y, node) to values


class Stencils(NamedTuple):
    """What the flow alone decides of some patches, for one grid and one step."""

    places: Array
    departures: Array  # (patch, x or y, node); NaN for fluid that has entered since
    clearance: Array
    velocity: Array  # (patch, component, b, a); without dispersion it has no components


class Carried(NamedTuple):
    layout: Layout
    values: Array
    velocity: Array


class Advection:
    """Carries fields one step at a time. A steady flow lets it reuse the last step's stencils."""

    def __init__(self, motion: Motion, pool: ThreadPool) -> None:
        self._motion, self._pool, self._threads = motion, pool, thread_count(None)
        self._components = 2 if motion.has_dispersion else 0
        self.has_lost_some = False  # whether the flow has carried any solute out
        self._last: tuple[float, Index, Stencils] | None = None

    def _move(self, spacing: float, duration: float, reach: float) -> departures.Move:
        motion = self._motion
        tolerance = min(_TOLERANCE_PER_NODE * spacing / motion.length, _HIGHEST_TOLERANCE)
        return departures.Move(
            motion.field, motion.boundary, motion.accuracy_of(tolerance),
            new_planes(0, np.empty(0)), float(duration), float(reach),
        )  # fmt: skip

    def forward(self, points: Array, duration: float, spacing: float) -> Array:
        """Return where points on (x or y, point) are after this time; NaN if they have left."""
        count, move = points.shape[1], self._move(spacing, duration, math.inf)
        result = np.pad(points, ((0, 0), (0, -count % LANES)), constant_values=np.nan)

        def work(packs: slice) -> Iterator[None]:
            part = result[:, packs.start * LANES : packs.stop * LANES]
            departures.carry(move, new_points(), own := np.array(part, order="C"))
            part[:] = own
            yield

        run_chunks(
            work, result.shape[1] // LANES, smallest=128, largest=1024, threads=self._threads
        )
        return result[:, :count]

    def _stencils(self, grid: Grid, move: departures.Move, places: Array) -> Stencils:
        count = len(places)
        result = Stencils(
            places,
            np.empty((count, 2, NODES)),
            np.empty((count, SIDE, SIDE), np.float32),
            np.empty((count, self._components, SIDE, SIDE), np.float32),
        )
        known = np.full(count, ABSENT)
        if self._last and self._last[1].grid == grid and math.isclose(self._last[0], move.duration):
            known = find(self._last[1], places)
        # The new ones come first, so that the kernel writes into runs of the arrays.
        order, fresh = np.argsort(known != ABSENT, kind="stable"), int(np.sum(known == ABSENT))
        result = result._replace(places=places[order])
        for own, old in zip(result[1:], self._last[2][1:] if self._last else (), strict=False):
            np.take(old, known[order[fresh:]], axis=0, out=own[fresh:], mode="clip")

        def work(chunk: slice) -> Iterator[None]:
            departures.depart(move, grid, new_points(), *(each[chunk] for each in result))
            yield

        run_chunks(work, fresh, smallest=32, largest=256, threads=self._threads)
        return result

    def _survey(self, values: Array, floor: float) -> tuple[Array, Array]:
        extents, tops = np.empty((2, len(values), 4), np.int64)
        self._pool.run(survey, np.arange(len(values)), NODES, values, floor, extents, tops)
        return extents, tops

    def seeds(self, field: Patches, duration: float, floor: float) -> Array:
        """Return points that the solute will cover after this time."""
        grid, (_, tops) = field.layout.grid, self._survey(field.values, floor)
        patch, quarter = np.nonzero(tops != ABSENT)
        nodes = tops[patch, quarter]
        in_fluid = field.layout.clearance.reshape(-1, NODES)[patch, nodes] > -departures.FARTHEST
        starts = positions(grid, field.layout.places[patch[in_fluid]], nodes[in_fluid])
        ends = self.forward(starts, duration, grid.dx)
        self.has_lost_some |= bool(np.isnan(ends[0]).any())
        return ends[:, np.isfinite(ends[0])]

    def _spread(self, speed: float, duration: float) -> float:
        diffusivity, *lengths = self._motion.spreading
        return math.sqrt(2 * duration * (diffusivity + max(lengths) * speed))

    def carried(
        self,
        sample: Sampler,
        seeds: Array,
        grid: Grid,
        durations: tuple[float, float],
        floor: float,
    ) -> Carried:
        """Carry a field for the first of the `durations`, with room to diffuse for the second.

        It covers all that is above `floor` and is joined to one of the `seeds`.
        """
        duration, diffusing = durations
        fastest = _FASTEST * self._motion.flow.scales.speed
        reach = _IMAGE_SPREADS * self._spread(fastest, max(durations))
        move = self._move(grid.dx, -duration, reach + _IMAGE_NODES * max(grid.dx, grid.dy))
        places, wanted = np.empty((0, 2), np.int64), distinct(grid, places_of(grid, *seeds))
        parts, values = list[Stencils](), list[Array]()
        while not parts or len(wanted):
            nodes = NODES * (len(places) + len(wanted))
            require_memory(
                BYTES_PER_NODE * nodes, f"a grid of {nodes:,} nodes", "raise `tolerance`"
            )
            parts.append(own := self._stencils(grid, move, wanted))
            values.append(sample(own.departures).reshape(-1, SIDE, SIDE))
            places = np.concatenate([places, own.places])
            extents, _ = self._survey(values[-1], floor)
            holds = extents[:, 1] >= 0
            speed = np.sqrt(np.square(own.velocity[holds]).sum(axis=1).max(initial=0))
            margin = _MARGIN_SPREADS * self._spread(speed, diffusing) / min(grid.dx, grid.dy)
            wanted = _around(grid, own.places[holds], extents[holds], 2 + int(margin))
            wanted = wanted[find(index_of(grid, places), wanted) == ABSENT]
        whole = Stencils(*map(np.concatenate, zip(*parts, strict=True)))
        layout = Layout(grid, whole.places, whole.clearance)
        self._last = move.duration, layout.index, whole
        return Carried(layout, np.concatenate(values), whole.velocity)


def _around(grid: Grid, places: Array, extents: Array, margin: int) -> Array:
    """Return the places of the patches that lie within `margin` nodes of these extents."""
    rings, margin = divmod(margin, SIDE)
    low, high = (extents[:, ::2] - margin) // SIDE, (extents[:, 1::2] + margin) // SIDE
    steps = AROUND.reshape(-1, 2)
    is_near = ((steps >= low[:, None]) & (steps <= high[:, None])).all(axis=2)
    found = distinct(grid, (places[:, None] + steps)[is_near])
    for _ in range(rings):
        found = distinct(grid, found[:, None] + steps)
    return found
