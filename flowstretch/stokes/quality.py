"""What is measured on a Stokes flow: its dissipation, its slip and the error of its shear."""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import at_complex
from flowstretch.flow.walls import ExactWalls
from flowstretch.kernels.field import PSI_XX, PSI_XY, PSI_YY, Field
from flowstretch.stokes.cut_cells import CutCells

_IN_WHOLE_CELLS = 3  # Gauss points each way
IN_CUT_CELLS = 8
_AT_ONCE = 2**12  # cells
_CIRCLE = np.exp(2j * np.pi * np.arange(12) / 12)
_PROBE_RADIUS = 0.5  # in cells
# The wall shear's error over that of the circle's mean, as measured on small packs and an image
_ERROR_PER_MISS = 2.6


def _integral(field: Field, cells: Array, moments: Array, drag: float) -> float:
    """Integrate the dissipation over the fluid in these cells.

    The weights of the Gauss points are fitted to the fluid's moments.
    """
    count = moments.shape[-1]
    t, gauss = legendre.leggauss(count)
    to_weights = legendre.legvander(t, count - 1) * gauss[:, None] * (np.arange(count) + 0.5)
    x = field.x0 + field.dx * (cells[:, 1, None, None] + (t + 1) / 2)
    y = field.y0 + field.dy * (cells[:, 0, None, None] + (t[:, None] + 1) / 2)
    local = at_complex(field, x + 1j * y)
    density = local.jets[PSI_XX] ** 2 + 2 * local.jets[PSI_XY] ** 2 + local.jets[PSI_YY] ** 2
    density += drag * local.speed**2
    return float(np.sum(to_weights @ moments @ to_weights.T * density)) * field.dx * field.dy


def dissipation(field: Field, cut: CutCells, depth: float | None) -> float:
    """Return the dissipation for unit viscosity.

    The solver's own figure is spoiled by rounding in its penalties.
    """
    drag, total = 0.0 if depth is None else 12 / depth**2, 0.0
    for first in range(0, len(cut.cells), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        moments = cut.moments[part, :IN_CUT_CELLS, :IN_CUT_CELLS]
        total += _integral(field, cut.cells[part], moments, drag)
    is_whole, moments = cut.is_fluid.copy(), np.zeros((_IN_WHOLE_CELLS, _IN_WHOLE_CELLS))
    is_whole[*cut.cells.T], moments[0, 0] = False, 1
    whole = np.argwhere(is_whole)
    parts = np.array_split(whole, 1 + len(whole) // _AT_ONCE)
    return total + sum(_integral(field, part, moments, drag) for part in parts)


def slip(field: Field, walls: ExactWalls) -> Array:
    """The speed at each of the walls' samples."""
    return at_complex(field, walls.samples.powers[:, 0]).speed


def _vorticity(field: Field, points: Array) -> Array:
    jets = at_complex(field, points).jets
    return np.asarray(jets[PSI_XX] + jets[PSI_YY])


def dissipation_per_shift(field: Field, walls: ExactWalls) -> float:
    """How fast the dissipation rises as all walls move into the fluid, by Hadamard's formula."""
    return float(_vorticity(field, walls.samples.powers[:, 0]) ** 2 @ walls.samples.lengths)


def shear_error(field: Field, walls: ExactWalls, depth: float | None) -> float:
    """An estimate of the rms error of the wall shear, over its rms.

    The true vorticity is harmonic, so its mean around a circle is its value at the center, times
    a Bessel function if there is a depth. The spline's error varies from cell to cell, and is not.
    """
    on_wall, tangent = walls.samples.powers[:, :2].T
    radius = _PROBE_RADIUS * min(field.dx, field.dy)
    inward = -1j * radius * tangent / np.abs(tangent)
    middles = on_wall + inward
    has_room = walls.distance(middles.real, middles.imag) > 0.9 * radius  # as a crevice has not
    on_wall, inward = on_wall[has_room], inward[has_room]
    around = sum(_vorticity(field, on_wall + inward * (1 + z)) for z in _CIRCLE) / len(_CIRCLE)
    growth = 1.0 if depth is None else special.i0(radius * math.sqrt(12) / depth)
    miss = np.linalg.norm(around / growth - _vorticity(field, on_wall + inward))
    return float(_ERROR_PER_MISS * miss / np.linalg.norm(_vorticity(field, on_wall)))
