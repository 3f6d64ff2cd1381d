"""Velocity, speed, shear and gradient, from the jets of the stream function."""

from functools import cached_property

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.equations import shear_rate
from flowstretch.kernels.field import NO_MASK, PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field
from flowstretch.kernels.jets import jets_at


def matrices(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The matrices [[a, b], [c, d]], with shape (..., 2, 2)."""
    return np.stack(np.broadcast_arrays(a, b, c, d), axis=-1).reshape(*np.shape(a), 2, 2)


class Kinematics:
    """The velocity and its gradient at some points. Each quantity is computed on demand."""

    def __init__(self, jets: Array) -> None:
        self.jets = jets
        self.psi, self.u, self.v = jets[PSI], jets[PSI_Y], -jets[PSI_X]

    @cached_property
    def speed(self) -> Array:
        return np.sqrt(self.u * self.u + self.v * self.v)

    @property
    def heading(self) -> Array:
        return np.arctan2(self.v, self.u)

    @property
    def shear(self) -> Array:
        """The shear rate σ. It is NaN at a stagnation point, where the flow has no direction."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return shear_rate(self.u / self.speed, self.v / self.speed, *self.jets[PSI_XX:])

    @property
    def velocity(self) -> Array:
        return np.stack([self.u, self.v], axis=-1)

    @property
    def strain(self) -> Array:
        """The largest shear that any direction of the velocity could have."""
        return np.hypot(self.jets[PSI_YY] - self.jets[PSI_XX], 2 * self.jets[PSI_XY])

    @property
    def saddle_rate(self) -> Array:
        """λ, if the gradient has the real eigenvalues ±λ; zero where it is a rotation."""
        jets = self.jets
        return np.sqrt(np.maximum(jets[PSI_XY] ** 2 - jets[PSI_XX] * jets[PSI_YY], 0))

    @property
    def gradient(self) -> Array:
        jets = self.jets
        return matrices(jets[PSI_XY], jets[PSI_YY], -jets[PSI_XX], -jets[PSI_XY])


def unmasked(field: Field) -> Field:
    """The field continued into its solids and gaps, and for two cells beyond its edges."""
    return field._replace(margin=2.0, clearance=NO_MASK)


def continued(field: Field, points: Array) -> Kinematics:
    """Evaluate the flow at positions (..., 2), which may lie a little beyond a wall or an edge."""
    return Kinematics(jets_at(unmasked(field), points[..., 0], points[..., 1]))


def at_complex(field: Field, points: Array) -> Kinematics:
    """Evaluate the flow as `continued` does, at positions that are given as x + iy."""
    return Kinematics(jets_at(unmasked(field), points.real, points.imag))


def onto_contour(field: Field, points: Array, psi: Array, steps: int = 1) -> Array:
    """Move points across the flow onto their contours of ψ, by Newton's method."""
    for _ in range(steps):
        local = continued(field, points)
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = np.nan_to_num((psi - local.psi) / local.speed**2, posinf=0, neginf=0)
        points = points + shift[..., None] * np.stack([-local.v, local.u], axis=-1)
    return points
