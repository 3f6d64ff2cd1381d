"""Where lines start: in a region, or all over a flow with room ahead for each."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.region import Region, region_within, rotated
from flowstretch.kernels import workspace
from flowstretch.tracing.driver import MASKED, survey

_FIRST_DRAW = 2**14  # candidates, enough to find the top speed roughly
_LARGEST_DRAW = 2**18  # which bounds the memory
_HEADROOM = 1.3  # the ceiling of the rejection sampling, over the highest speed seen
_FIRST_BATCH = 256  # of lines, from which the share that is open is first judged
FEWEST_OPEN = 0.02  # a smaller share of open lines is too costly to find, and unrepresentative

UPSTREAM_SHARE = 0.25  # of the starts in a bounded domain: those with the most room ahead
_GROUP_SIZE = 32  # of random starts, of which one is traced: this leaves 1/32 of the noise in flux
_LARGEST_BATCH = 2**14  # of such groups


def _flux_density(flow: Flow, region: Region, points: Array) -> Array:
    """Return the weight of each point: its speed, or on an inlet the velocity across the inlet."""
    local, (width, height) = flow.kinematics(*points.T), region.size
    if bool(width) == bool(height):
        return local.speed
    return np.abs(rotated(local.velocity, -region.angle)[:, 1 if width else 0])


def draw_by_weight(
    propose: Callable[[int], tuple[Array, Array]], n: int, by_flux: bool, rng: np.random.Generator
) -> Array:
    """Draw points by rejection sampling, under a ceiling that rises whenever a speed exceeds it.

    `propose` gives some even points, and their speeds, which are NaN outside the fluid.
    """
    points, keys = np.empty(0), np.empty(0)
    ceiling, draw = 0.0, _FIRST_DRAW
    while len(points) < n:
        candidates, speed = propose(draw)
        weight = np.nan_to_num(speed) if by_flux else np.isfinite(speed) * 1.0
        if weight.max() > ceiling:
            ceiling = weight.max() * (_HEADROOM if by_flux else 1.0)
        if ceiling == 0:
            raise ValueError(
                "the flux through the region is zero everywhere, so it cannot weight starts"
                if np.isfinite(speed).any()
                else "the region holds no fluid; `flow.bounds` says where the flow lies"
            )
        # A point is accepted while its key is above the ceiling, so earlier ones are rejudged.
        points = np.concatenate([points.reshape(-1, candidates.shape[1]), candidates])
        keys = np.concatenate([keys, weight / (1 - rng.random(draw))])
        points, keys = points[keys >= ceiling], keys[keys >= ceiling]
        draw = max(min(2 * draw, _LARGEST_DRAW), len(points) // 4)
    return points[:n]


def draw_starts(
    flow: Flow,
    region: Region,
    n: int,
    by_flux: bool,
    rng: np.random.Generator,
    *,
    up_to_walls: bool = False,
) -> Array:
    """`up_to_walls` also draws so near a fitted wall that the line may run into it."""
    walls = flow.domain.walls

    def propose(count: int) -> tuple[Array, Array]:
        points = region.points(rng.random((count, 2)))
        is_free = (walls.in_fluid if up_to_walls else walls.is_clear)(*points.T)
        return points, np.where(is_free, _flux_density(flow, region, points), np.nan)

    return draw_by_weight(propose, n, by_flux, rng)


def on_open_lines(flow: Flow, points: Array, *, or_held: bool = False) -> Array:
    """Return a mask of the points whose lines are open, or end at a gap before they could close.

    `or_held` adds the lines that come to rest, being too near a wall or a separatrix to get past.
    """
    if flow.scales.escape_distance == 0:
        return flow.kinematics(*points.T).speed > 0
    fates = survey(flow, points, flow.scales.patience, until_classified=True)
    ends_early = (fates["status"] == MASKED) & (fates["steps"] > 0)
    if or_held:
        ends_early |= fates["status"] == workspace.STAGNANT
    return (fates["orbit"] == workspace.OPEN) | ends_early


def draw_open(
    flow: Flow,
    region: Region,
    n: int,
    rng: np.random.Generator,
    *,
    by_flux: bool = True,
    least_share: float = FEWEST_OPEN,
    up_to_walls: bool = False,
) -> tuple[Array, float]:
    """Draw points on open lines. Also return the share of those tried that were not on one."""
    points, tried, batch = np.empty((0, 2)), 0, _FIRST_BATCH
    while len(points) < n:
        candidates = draw_starts(flow, region, batch, by_flux, rng, up_to_walls=up_to_walls)
        points = np.concatenate([points, candidates[on_open_lines(flow, candidates)]])
        tried += batch
        if (share := len(points) / tried) < least_share:
            raise InsufficientData(
                f"only {len(points)} of {tried} lines tried are open; closed lines stretch "
                "linearly, and the model does not cover them"
            )
        batch = int((n - len(points)) / max(share, FEWEST_OPEN)) + 16
    return points[:n], 1 - len(points) / tried


@also_in_three_d("tracing")
def inject(
    flow: Flow,
    n: int,
    *,
    weighting: str = "flux",
    bounds: ArrayLike | None = None,
    seed: Seed = None,
) -> Array:
    """Draw random starting points in the fluid.

    Parameters
    ----------
    flow : Flow or Flow3D
        The flow to draw the points in.
    n : int
        The number of starts.
    weighting : {"flux", "uniform"}
        "flux" draws in proportion to speed, which makes statistics along lines stationary in
        distance, as the walks assume. "uniform" makes them stationary in time.
    bounds : (x_min, x_max, y_min, y_max), optional
        The rectangle to draw in. With x_min = x_max it is an inlet, and "flux" goes by the velocity
        across it. The default is the flow's own bounds, or for a sum of modes a square of 512
        length scales. In 3D, z_min and z_max follow.
    seed : int, optional
        Seeds the random positions.

    Returns
    -------
    (n, 2) or (n, 3) array
        The coordinates of each start.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 16), velocity_std=0.3, seed=1)
    >>> fs.inject(flow, 100, seed=2).shape
    (100, 2)
    >>> on_inlet = fs.inject(flow, 3, bounds=(5, 5, 0, 16), seed=2)
    >>> print(on_inlet[:, 0])
    [5. 5. 5.]
    """
    require_flow(flow)
    n = arguments.count("n", n)
    by_flux = arguments.choice("weighting", weighting, ("flux", "uniform")) == "flux"
    require_memory(120 * n, f"{n:,} starts", "draw fewer at a time")
    region = flow.domain.region if bounds is None else region_within(bounds)
    return draw_starts(flow, region, n, by_flux, stream(resolve_seed(seed), "starts"))


def _stratified_starts(flow: Flow, region: Region, n: int, rng: np.random.Generator) -> Array:
    """Draw n starts, one from each of n groups of neighbors in ψ.

    Each member of a group is equally likely to be chosen.
    """
    pool = draw_starts(flow, region, n * _GROUP_SIZE, True, rng, up_to_walls=True)
    psi, period = flow.kinematics(*pool.T).psi, flow.scales.flux_period
    groups = np.argsort(psi if period is None else psi % period).reshape(n, _GROUP_SIZE)
    along = np.argsort(pool[groups] @ flow.mean, axis=1)
    rank = (_GROUP_SIZE * golden_sequence(n, rng.random())).astype(int)
    return pool[groups[np.arange(n), along[np.arange(n), rank]]]


@dataclass(frozen=True)
class Injector:
    """Draws flux-weighted starts, anywhere across the flow."""

    flow: Flow
    region: Region  # all that the lines run through
    upstream: Region  # the part of it in which they start
    closed: bool  # whether closed lines count too
    room: float = 0.0  # the distance that a line must have ahead of its start

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        starts = np.empty((0, 2))
        while len(starts) < n:
            batch = max(64, int((n - len(starts)) / (UPSTREAM_SHARE if self.room else 1)))
            if self.closed:
                found = draw_starts(self.flow, self.upstream, batch, True, rng, up_to_walls=True)
            else:
                found, _ = draw_open(
                    self.flow, self.upstream, batch, rng, least_share=0, up_to_walls=True
                )
            starts = np.concatenate([starts, found[self.has_room(self.ahead(found))]])
        return starts[:n]

    def draw_evenly(self, n: int, rng: np.random.Generator) -> Array:
        """Draw starts as `draw` does, but spread evenly in flux and along the flow."""
        starts, tried = np.empty((0, 2)), 0
        while len(starts) < n:
            batch = math.ceil((n - len(starts)) * (tried + 1) / (len(starts) + 1))
            found = _stratified_starts(self.flow, self.upstream, min(batch, _LARGEST_BATCH), rng)
            tried, found = tried + len(found), found[self.counts(found)]
            starts = np.concatenate(
                [starts, rng.permutation(found[self.has_room(self.ahead(found))])]
            )
        return starts[:n]

    @property
    def is_stationary(self) -> bool:
        """Whether a start is still a fair one when it is moved along its line."""
        flow = self.flow
        is_whole = flow.periodic and self.upstream == flow.domain.region
        return is_whole and flow.domain.has_eddies and not (self.closed or flow.domain.walls.exist)

    def counts(self, points: Array) -> Array:
        """Which points lie on the kind of line that is averaged over."""
        return np.isfinite(points[:, 0]) if self.closed else on_open_lines(self.flow, points)

    def ahead(self, points: Array, further: float = 0.0) -> Array:
        """How far the line through each point goes on, up to the room that a start needs.

        `further` is how far down the line such a start may lie.
        """
        if not self.room:
            return np.full(len(points), further)
        return survey(self.flow, points, self.room + further, until_classified=False)["clock"]

    def has_room(self, ahead: Array) -> Array:
        return ahead >= self.room * (1 - 1e-6)
