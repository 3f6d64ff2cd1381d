"""Velocity, speed, shear and gradient, from the jets of the stream function."""

from functools import cached_property

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.equations import shear_rate
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY


def matrices(a: Array, b: Array, c: Array, d: Array) -> Array:
    """The matrices [[a, b], [c, d]], with shape (..., 2, 2)."""
    return np.stack(np.broadcast_arrays(a, b, c, d), axis=-1).reshape(*np.shape(a), 2, 2)


class Kinematics:
    """Each quantity is computed when it is first asked for."""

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
        """NaN at a stagnation point, where the streamline frame has no direction."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return shear_rate(self.u / self.speed, self.v / self.speed, *self.jets[PSI_XX:])

    @property
    def gradient(self) -> Array:
        jets = self.jets
        return matrices(jets[PSI_XY], jets[PSI_YY], -jets[PSI_XX], -jets[PSI_XY])
