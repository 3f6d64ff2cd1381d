"""The scales of a flow, from which the tracer and the estimators take their defaults."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.threads import run_aside
from flowstretch.flows.region import Region
from flowstretch.kernels.field import (
    MODES,
    PSI,
    PSI_X,
    PSI_XX,
    PSI_XY,
    PSI_Y,
    PSI_YY,
    SPLINE,
    Field,
)
from flowstretch.kernels.jets import jets_at
from flowstretch.kernels.weights import DEGREE

_PROBES = 4096
_PLANE = 512  # side, in length scales, of the square that stands for the whole plane
_ESCAPE = 16  # in eddy sizes: a line that gets this far from its start does not come back
_MOST_ANISOTROPY = 10


class Scales(NamedTuple):
    length: float  # over which the velocity changes; ℓ itself for the Gaussian covariance
    speed: float  # root mean square
    mean: Pair
    escape_distance: float  # a line that gets this far from its start counts as open
    patience: float  # the distance to follow a line for, to learn whether it closes

    @property
    def direction(self) -> float:
        return math.atan2(self.mean[1], self.mean[0])


def home_region(field: Field) -> Region:
    """The grid of a gridded flow; else a square that holds what there is to see."""
    if field.kind == SPLINE:
        rows, columns = field.table.shape
        size = (columns - DEGREE) * field.dx, (rows - DEGREE) * field.dy
        return Region((field.x0, field.y0), size)
    if field.kind == MODES:
        squares = np.pi**2 * (field.table[:, :2] ** 2).sum(axis=1)
        energy = squares * field.table[:, 3] ** 2
        side = _PLANE * (2 * math.sqrt(energy.sum() / (energy @ squares)) if energy.any() else 1.0)
        return Region((0.0, 0.0), (side, side))
    half = 1.0 if field.table.shape[1] == 3 else 3 * math.sqrt(field.table[0, 1])
    return Region((-half, -half), (2 * half, 2 * half))


def _eddy_size(psi: Array, fluctuation: Array, length: float) -> float:
    """The longest scale of the fluctuations, allowing for anisotropy and a broad spectrum."""
    weak, strong = np.linalg.eigvalsh(fluctuation @ fluctuation.T / fluctuation.shape[1])
    anisotropy = math.sqrt(strong / max(weak, strong / _MOST_ANISOTROPY**2))
    return max(length, psi.std() * math.sqrt(2 / (weak + strong))) * anisotropy


def measure_scales(field: Field, *, all_open: bool) -> Scales:
    """Measure the scales at evenly spread points. `all_open` says that no line can close."""
    region = home_region(field)
    x, y = region.even_points(_PROBES).T
    jets = run_aside(lambda: jets_at(field._replace(margin=math.inf), x, y))
    if not (fluid := np.isfinite(jets[PSI])).any():
        raise ValueError("the flow has data on less than a thousandth of its domain; crop it")
    x, y, jets = x[fluid], y[fluid], jets[:, fluid]

    bounded = field.kind == SPLINE and not field.periodic
    velocity = np.array([jets[PSI_Y], -jets[PSI_X]])
    mean = velocity.mean(axis=1) if bounded else np.array([field.mean_u, field.mean_v])
    fluctuation = velocity - mean[:, None]
    speed, spread = (math.sqrt(2 * np.mean(part**2)) for part in (velocity, fluctuation))
    gradient = math.sqrt(np.mean(jets[PSI_XX] ** 2 + 2 * jets[PSI_XY] ** 2 + jets[PSI_YY] ** 2))
    extent, drift = math.hypot(*region.size), math.hypot(*mean)

    uniform = spread <= 1e-9 * speed
    length = min(region.size) if uniform or gradient == 0 else min(2 * spread / gradient, extent)
    escape, detours = math.inf, 4.0
    if uniform or all_open:
        escape = 0.0
    elif drift > 0:
        disorder = max(1.0, spread / drift)
        psi = jets[PSI] - mean[0] * y + mean[1] * x
        escape, detours = _ESCAPE * disorder * _eddy_size(psi, fluctuation, length), 8 * disorder
    if field.periodic:
        escape = min(escape, 2 * extent)
    if bounded:
        patience = min(detours * escape, 20 * extent)
    else:
        patience = min(detours * escape, 2e4 * length) if escape < math.inf else 200 * length
    return Scales(length, speed, (float(mean[0]), float(mean[1])), escape, max(patience, length))
