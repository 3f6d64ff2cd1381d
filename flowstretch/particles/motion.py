"""How a solute moves in a flow: what spreads it, what bounds it, and how long a step may be."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.flow.boundary import boundary_of
from flowstretch.flow.flow import Flow
from flowstretch.flow.walls import ON_THE_WALL
from flowstretch.kernels.field import NO_MASK, Field
from flowstretch.kernels.solutes.advection import Accuracy
from flowstretch.kernels.solutes.boundary import HALF_X, HALF_Y, IS_GAP, Boundary
from flowstretch.kernels.solutes.noise import Spreading

# Within one step, in length scales of the flow. docs/transport.md has the errors that they leave.
_MOST_TRAVEL = 0.25  # at the rms speed
_MOST_SPREAD = 0.2  # the standard deviation of the noise
_MOST_SPREAD_AT_FACES = 0.06  # by α_T, where that makes D jump
_MOST_STRAIN = 0.25  # in a linear flow, which has no length

# The relative error of advection is this share of the noise in one step, up to a limit.
_ERROR_OVER_NOISE = 0.01
_LEAST_ERROR = 1e-8  # of advection, as a relative error
_MOST_ERROR = 1e-3
_SHORT_STEP = 0.2  # of the length scale, or of a cell of a cell-wise flow
_STRIDE_AT_WALLS = 4  # in cells, so that no step passes a small grain unseen
_PROBES = 4096


def checked_spreading(diffusivity: float, dispersivity: ArrayLike) -> Spreading:
    lengths = arguments.finite_array("dispersivity", dispersivity)
    if lengths.shape != (2,):
        raise ValueError(
            f"dispersivity must be two lengths, along the flow and across it, not {dispersivity!r}"
        )
    return Spreading(
        arguments.positive("diffusivity", diffusivity, or_zero=True),
        *(arguments.positive("dispersivity", each, or_zero=True) for each in lengths),
    )


@dataclass(frozen=True)
class Motion:
    flow: Flow
    spreading: Spreading

    @property
    def has_dispersion(self) -> bool:
        return bool(self.spreading.longitudinal or self.spreading.transverse)

    @cached_property
    def field(self) -> Field:
        """The flow without its mask and its edges, which `boundary` stands for."""
        return self.flow.field._replace(margin=math.inf, clearance=NO_MASK)

    @cached_property
    def boundary(self) -> Boundary:
        return boundary_of(self.flow.domain)

    def in_fluid(self, points: Array) -> Array:
        """Return a mask of the points (n, 2) in the fluid. Lines can go a little beyond that."""
        is_behind = self.flow.domain.walls.clearance(*points.T) < -ON_THE_WALL
        return np.asarray(np.isfinite(self.flow.kinematics(*points.T).psi) & ~is_behind)

    @cached_property
    def length(self) -> float:
        """The flow's length scale, or the fluid's area over its walls' length if that is less."""
        pieces, domain = self.boundary.pieces, self.flow.domain
        walls = 2 * np.hypot(pieces[:, HALF_X], pieces[:, HALF_Y])[pieces[:, IS_GAP] == 0].sum()
        if not walls:
            return self.flow.scales.length
        porosity = domain.walls.in_fluid(*domain.region.even_points(_PROBES).T).mean()
        return min(self.flow.scales.length, 2 * porosity * math.prod(domain.region.size) / walls)

    @property
    def typical_diffusivities(self) -> tuple[float, float]:
        """The least and the greatest part of D, at the rms speed."""
        diffusivity, *lengths = self.spreading
        least, most = (diffusivity + each * self.flow.scales.speed for each in sorted(lengths))
        return least, most

    @cached_property
    def longest_turn(self) -> float:
        """The longest time for which advection and diffusion may each act alone."""
        scales, (_, most) = self.flow.scales, self.typical_diffusivities
        if scales.is_linear and self.spreading.diffusivity == most:
            return _MOST_STRAIN / float(self.flow.kinematics(*np.zeros((2, 1))).strain[0] or 1)
        spreading_rate = 2 * most / (_MOST_SPREAD * self.length) ** 2
        return 1 / max(spreading_rate, scales.speed / (_MOST_TRAVEL * self.length), 1e-300)

    @property
    def step(self) -> float:
        """The step of particles, from one random move to the next; infinite if there are none."""
        if not self.typical_diffusivities[1]:
            return math.inf
        across = self.spreading.transverse * self.flow.scales.speed
        if self.flow.domain.is_cellwise and across:
            return min(self.longest_turn, (_MOST_SPREAD_AT_FACES * self.length) ** 2 / (2 * across))
        return self.longest_turn

    @property
    def accuracy(self) -> Accuracy:
        """That of advection between steps of noise. Without noise, it is the tracer's."""
        least = self.typical_diffusivities[0]
        noise = math.sqrt(2 * least * self.step) / self.length if least else 0.0
        return self.accuracy_of(
            float(np.clip(_ERROR_OVER_NOISE * noise, _LEAST_ERROR, _MOST_ERROR))
        )

    def accuracy_of(self, tolerance: float) -> Accuracy:
        domain, scales = self.flow.domain, self.flow.scales
        short, stride = scales.length, scales.length if domain.has_eddies else math.inf
        if domain.is_cellwise:
            short = min(short, *domain.cell)
        elif domain.walls.exist:
            stride = min(stride, _STRIDE_AT_WALLS * min(domain.cell))
        return Accuracy(tolerance, _SHORT_STEP * short, stride, scales.speed)
