"""The operator −∇·(R∇ψ), applied without being stored, and its five-point approximation."""

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.darcy.stencils import Axis
from flowstretch.flows.resampling import resampled, taps_of
from flowstretch.kernels.grids import taps
from flowstretch.kernels.grids.coarsening import EAST, NORTH, OWN
from flowstretch.kernels.grids.crew import Crew


def _two_point_terms(axis: Axis) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the maps from the faces' resistances to a node's diagonal entry and its next one."""
    slope = axis.coarse_slope.T.tocsr()
    return slope * slope, slope * slope[np.roll(np.arange(slope.shape[0]), -1)]


@np.errstate(all="ignore")  # each thread has its own setting
def _to_resistance(rows: Array, spare: Array, level: float, log_conductivity: Array) -> None:
    band = log_conductivity[rows[0] : rows[-1] + 1] if len(rows) else log_conductivity[:0]
    np.exp(np.subtract(level, band, out=band), out=band)


class FluxBalance:
    """The operator −∇·(R∇ψ) on one grid.

    ψ is on the free nodes, without the mean flow. R is in units of exp(−`level`).
    """

    def __init__(self, crew: Crew, log_conductivity: Array, level: float, x: Axis, y: Axis) -> None:
        self.crew, self.x, self.y = crew, x, y
        self.shape = len(y.share), len(x.share)
        # A smooth ln K is interpolated. Between sharp cells, the flow crosses half of each in
        # turn, so their resistances add.
        values = np.exp(level - log_conductivity) if x.is_sharp else log_conductivity
        self.on_x_faces = resampled(crew, values, x.to_faces, y.to_nodes)
        self.on_y_faces = resampled(crew, values, x.to_nodes, y.to_faces)
        if not x.is_sharp:
            for faces in (self.on_x_faces, self.on_y_faces):
                crew.over(faces.shape, _to_resistance, level, faces)
        for faces, share in ((self.on_x_faces, y.share), (self.on_y_faces.T, x.share)):
            faces[share < 1] *= share[share < 1, None]
        # Others may use `room` between two applications.
        self.room = np.empty(max(self.on_y_faces.size, self.shape[0] * self.shape[1]))
        self._flux = self.room[: self.on_y_faces.size].reshape(self.on_y_faces.shape)
        self._slope_y = taps_of(y.slope)
        self._others = taps_of(x.slope), taps_of(x.convergence), taps_of(y.convergence)
        self.five_point = self._five_point()
        # A periodic ψ is known only up to a constant, so one node is tied to zero. Where R is
        # largest, a small ψ also rounds least.
        self.pin = int(self.five_point[OWN].argmax())
        self.anchor = self.five_point[OWN].flat[self.pin] * x.is_periodic
        self.five_point[OWN].flat[self.pin] += self.anchor

    def _find_fluxes(self, psi: Array, mean: Pair) -> None:
        settings = self._slope_y, self.on_y_faces, mean
        self.crew.over(self._flux.shape, taps.fluxes_along_y, *settings, psi, self._flux)

    def apply(self, psi: Array, result: Array, mean: Pair = (0.0, 0.0)) -> None:
        self._find_fluxes(psi, mean)
        settings = self._others, self.on_x_faces, mean
        self.crew.over(self.shape, taps.converging_fluxes, *settings, psi, self._flux, result)
        result.flat[self.pin] += self.anchor * psi.flat[self.pin]

    def dissipation(self, psi: Array, mean: Pair) -> float:
        self._find_fluxes(psi, mean)
        shape = max(self.shape, self._flux.shape)
        settings = self._others[0], (self.on_x_faces, self.on_y_faces), mean
        return self.crew.total(shape, taps.dissipations, *settings, psi, self._flux)

    def _five_point(self) -> Array:
        """Return the five-point matrix, in the form of `kernels/grids/coarsening.py`."""
        matrix = np.empty((3, *self.shape))
        (own_x, east), (own_y, north) = _two_point_terms(self.x), _two_point_terms(self.y)
        resampled(self.crew, self.on_x_faces, x=own_x, out=matrix[OWN])
        matrix[OWN] += resampled(self.crew, self.on_y_faces, y=own_y, out=matrix[NORTH])
        resampled(self.crew, self.on_x_faces, x=east, out=matrix[EAST])
        resampled(self.crew, self.on_y_faces, y=north, out=matrix[NORTH])
        return matrix
