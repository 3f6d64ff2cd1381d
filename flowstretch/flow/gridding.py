"""Splines from gridded values of ψ, and from sums of modes, which they make cheap to trace."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import serial_blas
from flowstretch.flow.grid import require_periodic, uniform_grid
from flowstretch.flow.splines import OVERHANG, Spline, gain
from flowstretch.flow.units import streamfunction_units
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.modes import KIND, modes_of
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.kernels.jets import kind_of

Bounds = tuple[float, float, float, float]

_LARGEST_PHASE = 2.5  # that any mode may turn through in a cell, so that none is aliased
_ERROR_GROWTH = 25  # F's error after a hundred eddies over the velocity's, in strong flows
_AT_ONCE = 256  # modes


def streamfunction_field(
    psi: xr.DataArray, periodic: bool, mean: Pair
) -> tuple[Field, dict[str, Any]]:
    periodic = arguments.flag("periodic", periodic)
    grid = uniform_grid("psi", psi)
    if (missing := ~np.isfinite(grid.values)).any():
        raise ValueError(
            f"psi is NaN or infinite at {grid.describe(missing)}; "
            "for data with gaps, use Flow.from_velocity"
        )
    factor, units = streamfunction_units(psi)
    values = factor * grid.values
    if periodic:
        require_periodic("psi", values, "take the mean flow out of psi and pass it as `mean`")
    field = Spline.through(values, grid.origin, grid.spacing, periodic).field(mean)
    return field, {"kind": "streamfunction", "spacing": grid.spacing, "mean": mean, **units}


def is_sum_of_modes(field: Field) -> bool:
    return kind_of(field) is KIND


def _spacing(wavenumbers: Array, amplitudes: Array, gradient: float, tolerance: float) -> float:
    """Return the widest spacing along one axis that keeps the error of F within `tolerance`.

    That error has two parts: the gradient's, and the velocity's, which grows along a line.
    """
    if not (largest := np.abs(wavenumbers[amplitudes != 0]).max(initial=0)):
        return math.inf

    def excess(spacing: float) -> float:
        phase = np.abs(wavenumbers) * spacing * (amplitudes != 0)
        alias = phase / (2 * np.pi - phase)  # each derivative of ψ loses one power of this
        errors = amplitudes * wavenumbers**2 * alias ** (DEGREE - 1) * (1 + _ERROR_GROWTH * alias)
        return float(np.linalg.norm(errors)) / gradient - tolerance

    widest = _LARGEST_PHASE / largest
    return widest if excess(widest) <= 0 else float(brentq(excess, 0, widest, xtol=1e-9 * widest))


def cells_for(field: Field, bounds: Bounds, tolerance: float) -> Array:
    """Return the numbers of cells along x and y that the spline needs to meet `tolerance`."""
    k, amplitudes, _ = modes_of(field.table)
    gradient = float(np.linalg.norm(amplitudes * (k**2).sum(axis=1)))
    spacing = [_spacing(each, amplitudes, gradient, tolerance) for each in k.T]
    return np.maximum(1, np.ceil(np.diff(bounds)[::2] / spacing))


def gridded_modes(field: Field, bounds: Bounds, tolerance: float) -> Field:
    """Return the spline of a sum of modes, within `bounds`.

    A wave's coefficients are the wave itself over the spline's gain, so nothing is solved.
    """
    cells = cells_for(field, bounds, tolerance)
    request = f"a grid of {cells[0]:,.0f} × {cells[1]:,.0f} cells"
    require_memory(16 * cells.prod(), request, "ask for smaller `bounds`, or a larger `tolerance`")
    corner, spacing = bounds[::2], np.diff(bounds)[::2] / cells
    x, y = (
        start + step * (np.arange(count + DEGREE) - OVERHANG)
        for start, step, count in zip(corner, spacing, cells, strict=True)
    )
    table = np.zeros((len(y), len(x)))
    for first in range(0, len(field.table), _AT_ONCE):
        k, amplitudes, phases = modes_of(field.table[first : first + _AT_ONCE])
        weights = amplitudes * np.exp(1j * phases) / gain(k * spacing).prod(axis=1)
        along_y = weights * np.exp(1j * np.outer(y, k[:, 1]))
        along_x = np.exp(-1j * np.outer(x, k[:, 0]))
        with serial_blas():  # Σ Re(a·b), as one real product
            table += along_y.view(float) @ along_x.view(float).T
    (x0, y0), (dx, dy) = corner, spacing
    return Spline(table, (x0, y0), (dx, dy), periodic=False).field((field.mean_u, field.mean_v))
