"""Flux-weighted starts for an average over a whole flow, each with room ahead for its line."""

import math
from dataclasses import dataclass

import numpy as np

from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region
from flowstretch.tracing.driver import survey
from flowstretch.tracing.inject import draw_open, draw_starts, on_open_lines

UPSTREAM_SHARE = 0.25  # of the starts in a bounded domain: those with the most room ahead
_GROUP_SIZE = 32  # of random starts, of which one is traced: this leaves 1/32 of the noise in flux
_LARGEST_BATCH = 2**14  # of such groups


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
