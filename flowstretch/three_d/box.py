"""The box of a 3D flow, the scales of what is in it, and its streamtubes."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import FEWEST_REGIONS
from flowstretch.kernels.three_d.jets import velocity_and_gradient
from flowstretch.kernels.three_d.velocity import NO_AXIS, Velocity
from flowstretch.stretching.bands import MOST_BANDS

_PROBES = 4096
_LAGS = 0.5 * 2 ** -np.arange(0, 12, 0.5)[::-1]  # in sides of the box
_TUBE_WIDTH = 5  # in decorrelation lengths, so that two tubes share few slow zones
_ROUNDING = 1e-9  # of a side
# The powers of this root of x⁴ = x + 1 spread points over a cube as the golden section does a line.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4)


def even_fractions(count: int, first: int = 0) -> Array:
    return (0.5 + np.arange(first, first + count)[:, None] * _EVEN_STEPS) % 1


def _log_speeds(field: Velocity, points: Array) -> Array:
    return np.log(np.linalg.norm(velocity_and_gradient(field, points)[0], axis=-1) + 1e-300)


def _decorrelation_length(field: Velocity, low: Array, size: Array, axis: int) -> float:
    """Return the lag along an axis at which the correlation of ln V is 1/e, or else the side."""
    fractions, differences = even_fractions(_PROBES), []
    most = 2 * (1 - 1 / math.e) * _log_speeds(field, low + size * fractions).var() + _ROUNDING**2
    for lag in _LAGS[:, None] * (np.arange(3) == axis):
        ends = low + size * (fractions * (1 - lag) + np.multiply.outer([0, 1], lag)[:, None])
        differences.append(np.mean(np.diff(_log_speeds(field, ends), axis=0) ** 2))
        if differences[-1] > most:
            return float(
                size[axis] * np.interp(most, differences[-2:], _LAGS[: len(differences)][-2:])
            )
    return float(size[axis])


class Box(NamedTuple):
    low: Array
    size: Array
    periodic: bool
    mean: Array
    speed: float  # rms
    lengths: Array  # over which the speed decorrelates along each axis

    @classmethod
    def of(cls, field: Velocity, mean: Array) -> "Box":
        low, size = np.array(field.low), np.multiply(field.counts, field.spacing)
        speeds = np.exp(_log_speeds(field, low + size * even_fractions(_PROBES)))
        lengths = np.array([_decorrelation_length(field, low, size, axis) for axis in range(3)])
        return cls(low, size, field.open_axis == NO_AXIS, mean, np.mean(speeds**2) ** 0.5, lengths)

    @property
    def length(self) -> float:
        """The size of the flow's features. In layers, it is nearer to their thickness."""
        return float(3 / np.sum(1 / self.lengths))

    @property
    def eddy_flux(self) -> float:
        """The diffusivity at which the Péclet number is 1."""
        return self.speed * self.length

    @property
    def flow_rate(self) -> float:
        """The size of the mean velocity, or the rms speed if there is none."""
        return float(np.linalg.norm(self.mean) or self.speed)

    @property
    def direction(self) -> Array:
        """That of the mean flow, or of x if there is none."""
        return self.mean / np.linalg.norm(self.mean) if self.mean.any() else np.eye(3)[0]

    @property
    def main_axis(self) -> int:
        return int(np.abs(self.direction).argmax())

    @property
    def reach(self) -> float:
        """How far the mean flow goes from one side of the box to the other."""
        if not self.mean.any():
            return math.inf
        return float(self.size[self.main_axis] / abs(self.direction[self.main_axis]))

    def contains(self, points: Array) -> Array:
        offsets = np.abs((points - self.low) / self.size - 0.5)
        rounding = _ROUNDING + 2 * np.spacing(np.abs(self.low)) / self.size
        return np.asarray((offsets < (np.inf if self.periodic else 0.5 + rounding)).all(axis=-1))

    def fractions(self, points: Array) -> Array:
        shares = (points - self.low) / self.size
        return np.asarray(shares % 1 if self.periodic else np.clip(shares, 0, 1 - _ROUNDING))

    @property
    def independent_tubes(self) -> Array:
        """How many fit along each of the two axes across the flow."""
        room = np.delete(self.size / self.lengths, self.main_axis)
        return np.maximum(room // _TUBE_WIDTH, 1).astype(int)

    def _tube_counts(self) -> Array:
        """The first is even, so that the flow has two halves. A narrow box gets narrower tubes."""
        room, counts = np.delete(self.size / self.lengths, self.main_axis), np.array([2, 1])
        wanted = max(self.independent_tubes.prod(), FEWEST_REGIONS // 2)
        while True:
            more = counts + np.diag([2, 1])[(room / counts).argmax()]
            if counts.prod() >= wanted or more.prod() > MOST_BANDS:
                return counts
            counts = more

    @property
    def tube_count(self) -> int:
        return int(self._tube_counts().prod()) if self.mean.any() else MOST_BANDS

    def tubes(self, points: Array) -> Array:
        """Number the points by the tube along the mean flow that each is in.

        Lines that start in one tube share their slow zones. Even numbers make one half of the flow.
        A flow without a mean is not random, so there the points are dealt out in turn.
        """
        if not self.mean.any():
            return np.arange(points.size // 3).reshape(points.shape[:-1]) % MOST_BANDS
        axis, counts, points = self.main_axis, self._tube_counts(), np.nan_to_num(points, posinf=0)
        slid = points - self.direction * (points - self.low)[..., [axis]] / self.direction[axis]
        across = np.minimum(np.delete(self.fractions(slid), axis, -1) * counts, counts - 1)
        half, within = np.divmod(across[..., 0].astype(int), counts[0] // 2)
        return np.asarray(2 * (within * counts[1] + across[..., 1].astype(int)) + half)
