"""The edges at which unlike cells meet. Each is a corner of the plane across it."""

import itertools
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.darcy import corners


class Edges(NamedTuple):
    log: Array  # ln K of the cells, on (z, y, x)
    parts: Array  # the volumes along x, y and z in a cell
    steps: Array  # the volumes' sides
    periodic: bool

    def _extra(self, normal: int, across: int) -> Array:
        """Return the gains less 1, on (cells along the edges, `across`, `normal`)."""
        planes = np.moveaxis(self.log, (2 - across, 2 - normal), (1, 2))
        rimmed = np.pad(planes, [(0, 0), (1, 1), (1, 1)], "wrap" if self.periodic else "edge")
        plane = [normal, across]
        gains = corners.log_gains(
            corners.sharpness(rimmed), self.parts[plane], self.steps[plane], is_bilinear=False
        )
        return np.expm1(gains[..., : planes.shape[2] + (not self.periodic)])

    def _between_cells(self, faces: Array, normal: int) -> Array:
        return faces.swapaxes(0, 2 - normal)[:: self.parts[normal]].swapaxes(0, 2 - normal)

    def _gains(self, shape: tuple[int, ...], normal: int) -> Array:
        gains = np.ones(shape)
        for across, along in itertools.permutations({0, 1, 2} - {normal}):
            count = self.parts[across]
            extra = self._extra(normal, across).repeat(self.parts[along], 0)
            extra /= 2 if count == 1 else 1  # an uncut face has the mean gain of its two edges
            own = np.moveaxis(gains, (2 - across, 2 - normal), (1, 2))
            own[:, ::count] += extra[:, :-1]
            own[:, count - 1 :: count] += extra[:, 1:]
        return gains

    def open(self, conductances: Array, normal: int) -> None:
        """Give their gain to those of the faces across x, y or z that lie beside an edge."""
        between = self._between_cells(conductances, normal)
        between *= self._gains(between.shape, normal)

    def gained(self, dissipations: Array, normal: int) -> float:
        """Return the part of the faces' dissipation that is in their gains."""
        between = self._between_cells(dissipations, normal)
        return float(np.sum(between * (1 - 1 / self._gains(between.shape, normal))))
