"""The steps and the spacings that a grid starts with, and what they are likely to cost."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.region import rotated
from flowstretch.kernels.solutes.boundary import HALF_X, HALF_Y, IS_GAP, MIDDLE_X, MIDDLE_Y
from flowstretch.kernels.solutes.departures import measure_solids
from flowstretch.kernels.solutes.patches import SIDE
from flowstretch.mixing.grid.initial import InitialStrip
from flowstretch.mixing.grid.run import CALL_COST, Resolution, spacing_for
from flowstretch.particles.motion import Motion

USUAL_TOLERANCE = 0.03
REFINEMENT = 1.5  # of the spacing and of the step, from one run to the next

# These are of the first run, at the usual tolerance. They only decide how many runs it takes.
_ROUGHNESS = 2.0
_LONGER_STEP = 1.5  # than that of particles
_FEWEST_STEPS = 4  # up to any time that is asked for
_NODES_PER_LENGTH = 4  # of the flow, at least
_NODES_PER_SIDE = 2 * SIDE  # of its box
# Images reach into a solid from both sides, so it must be this many nodes thick, and as many
# spreads of one step. Then under 1e-4 of what lies at a wall leaks through in a step.
_ACROSS_A_SOLID = 8
_THINNEST_SHARE = 0.01  # of the walls' length, whose tips and specks may be thinner still
_BARRING_LENGTH = 3  # in thicknesses, each way. Around a shorter solid is no farther than through
_FLOOR = 1e-4


@dataclass(frozen=True)
class Plan:
    motion: Motion
    strip: InitialStrip
    times: Array  # ascending
    tolerance: float

    @cached_property
    def _thinnest_solid(self) -> float:
        boundary, longest = self.motion.boundary, _ACROSS_A_SOLID * self.motion.length
        is_wall = boundary.pieces[:, IS_GAP] == 0
        if not is_wall.any():
            return math.inf
        pieces, thickness = boundary.pieces.copy(), np.empty(len(is_wall))
        pieces[:, [HALF_X, HALF_Y]] *= -1
        measure_solids(
            boundary._replace(pieces=pieces, room=-boundary.room, bounded=False), longest, thickness
        )
        pieces, thickness = pieces[is_wall], thickness[is_wall]
        lengths = 2 * np.hypot(pieces[:, HALF_X], pieces[:, HALF_Y])
        usual = np.quantile(thickness, _THINNEST_SHARE, weights=lengths, method="inverted_cdf")
        along = pieces[:, [HALF_X, HALF_Y]] * (2 * thickness / lengths)[:, None]
        cores = pieces[:, [MIDDLE_X, MIDDLE_Y]] + rotated(along, math.pi / 2) / 2
        beyond = [self.motion.in_fluid(cores + way * _BARRING_LENGTH * along) for way in (1, -1)]
        return float(thickness.min(where=~np.any(beyond, axis=0), initial=usual))

    @property
    def _coarseness(self) -> float:
        """The error goes with the square of the step, and of this."""
        return min(math.sqrt(self.tolerance / USUAL_TOLERANCE), REFINEMENT)

    @property
    def _coarsest(self) -> float:
        flow = self.motion.flow
        limits = [self._thinnest_solid / _ACROSS_A_SOLID]
        if not flow.scales.is_linear:
            limits.append(self.motion.length / _NODES_PER_LENGTH)
        if flow.bounds is not None:
            limits.append(min(flow.domain.region.size) / _NODES_PER_SIDE)
        return min(limits)

    @property
    def _longest_step(self) -> float:
        longest, least = (
            _LONGER_STEP * self.motion.longest_turn,
            self.motion.typical_diffusivities[0],
        )
        of_solids = (
            (self._thinnest_solid / _ACROSS_A_SOLID) ** 2 / (2 * least) if least else math.inf
        )
        return min(longest, of_solids)

    def _ends(self, refinements: int) -> Array:
        """Steps grow from the time in which diffusion alone would mix, and land on the times."""
        first = self.strip.width**2 / (4 * self.motion.typical_diffusivities[1] + 1e-300)
        share, ends = self._coarseness / REFINEMENT**refinements, [np.zeros(1)]
        for due in self.times[self.times > 0]:
            now, step = ends[-1][-1], share * min(self._longest_step, due / _FEWEST_STEPS)
            while (early := share * max(first, now)) < step and now + 2 * early < due:
                ends.append(np.array([now := now + early]))
            ends.append(np.linspace(now, due, 1 + math.ceil((due - now) / step - 1e-9))[1:])
        return np.concatenate(ends)

    def first_run(self) -> Resolution:
        floor = _FLOOR * min(self._coarseness, 1) ** 2
        roughness = _ROUGHNESS * min(self._coarseness, 1)
        return Resolution(self._ends(0), self._coarsest, roughness, floor, self.tolerance / 2)

    def refined(self, last: Resolution) -> Resolution:
        """Return the run after this one. It is finer at all times."""
        ends, spacings = self._ends(last.refinements + 1), np.asarray(last.spacings)
        after = np.minimum(np.searchsorted(last.ends, ends), len(spacings) - 1)
        finer = np.minimum(spacings[after], spacings[np.maximum(after - 1, 0)]) / REFINEMENT
        floor = last.floor / REFINEMENT
        return last._replace(
            ends=ends, spacings=finer, floor=floor, refinements=last.refinements + 1
        )

    def likely_nodes(self, thickness: Array, elongation: Array, places: Array) -> Array:
        """Return the nodes that the second run will have at some times.

        The arguments are of lamellae at even labels, on (label, time), and are NaN once lost.
        `thickness` is a standard deviation, and `places` are x + iy.
        """
        flow, roughness = self.motion.flow, _ROUGHNESS * min(self._coarseness, 1)
        thickness, x, y = (
            np.ma.masked_invalid(each) for each in (thickness, places.real, places.imag)
        )
        typical = np.ma.median(thickness, axis=0)
        spacing = np.minimum(spacing_for(typical, roughness), self._coarsest) / REFINEMENT
        band = 9 * thickness + SIDE * spacing
        area = self.strip.line.length * (band * elongation).sum(axis=0) / len(band)
        sides = [each.max(axis=0) - each.min(axis=0) + band.max(axis=0) for each in (x, y)]
        if flow.bounds is not None:
            sides = [np.minimum(*pair) for pair in zip(sides, flow.domain.region.size, strict=True)]
        return np.asarray(np.ma.filled(np.minimum(area, sides[0] * sides[1]) / spacing**2, 0))

    def likely_cost(self, times: Array, nodes: Array) -> Array:
        """Return the cost of the first two runs up to each time, in steps of one node."""
        step = self._coarseness * self._longest_step / REFINEMENT
        steps = np.diff(times, prepend=0) / step
        return np.cumsum((nodes + CALL_COST) * steps) * (1 + REFINEMENT**-3)
