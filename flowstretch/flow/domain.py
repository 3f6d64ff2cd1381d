"""Where a flow is, and its scales, from which the tracer and the estimators take defaults."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.cells.walls import CellWalls
from flowstretch.flow.outline import Outline
from flowstretch.flow.region import Region, repeat_distance
from flowstretch.flow.walls import ExactWalls, Walls
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field
from flowstretch.kernels.jets import jets_at, kind_of

_TEXTBOOK_CELLS = 32  # along the side of a flow that has no cell of its own
_AT_THE_EDGE = 1e-4  # in length scales; a line that ends so near the domain's edge has left

_PROBES = 4096  # they give the rms speed to about 1 %
_UNIFORM_SPREAD = 1e-9  # of the rms speed; smaller fluctuations are rounding
_ALIGNED_FLUX = 1e-6  # across a box, over that along it; a fit leaves a drift of 1e-8 or so

# A line counts as open once it is this far from its start, since it then does not come back.
_ESCAPE_EDDIES = 16  # in sizes of the largest eddy, where the mean flow outweighs the fluctuations
_LONGEST_EDDY = 8  # in radii of the widest pore; Moffatt's eddies in a slot are under 3
_ESCAPE_BOXES = 2  # in diagonals of a periodic box; a line that gets so far winds around it
_MOST_ANISOTROPY = 10  # of an eddy; a parallel flow would otherwise have endless ones

# To get that far, a line is followed for a longer path, since it meanders.
_DETOURS = 8  # in escape distances, where the mean flow outweighs the fluctuations
_DETOURS_WITHOUT_DRIFT = 4  # there the escape distance is the box's, which is already generous
# These bound the cost of a line that neither closes nor escapes. Its orbit stays unknown.
_LONGEST_BOUNDED_PATH = 20  # in diagonals of the domain
_LONGEST_PATH = 2e4  # in length scales
_LONGEST_PATH_WITHOUT_ESCAPE = 200  # in length scales; such a line can only close

_LEAST_DRIFT = 0.2  # of the rms speed; in a crop, a smaller mean is largely chance
_ALONG_A_SIDE = math.cos(math.radians(15))  # a mean flow that is tilted less runs along its domain
_NO_DRIFT = 0.02  # of the rms speed; a smaller mean of a bounded flow is the noise of its probes


@dataclass(frozen=True)
class Domain:
    region: Region  # the grid, or else a rectangle that holds the flow's features
    bounded: bool  # lines end at its edges
    period: Pair | None
    has_eddies: bool  # as opposed to the one feature of a textbook flow
    cell: Pair  # the distances along x and y over which the flow is smooth
    walls: Walls
    is_cellwise: bool  # whether part of the shear lies in thin layers, at the faces of cells
    cell_size: Pair  # if so, the mean sides of the medium's cells

    @classmethod
    def of(cls, field: Field, outline: Outline | None = None) -> "Domain":
        kind = kind_of(field)
        region = Region(*kind.window(field))
        width, height = region.size
        is_cellwise = bool(field.faces.size)
        walls = CellWalls(field) if is_cellwise else Walls(field)
        return cls(
            region,
            bounded=kind.is_gridded and not field.periodic,
            period=region.size if field.periodic else None,
            has_eddies=kind.has_eddies,
            cell=kind.cell(field) or (width / _TEXTBOOK_CELLS, height / _TEXTBOOK_CELLS),
            walls=walls if outline is None else ExactWalls(field, outline),
            is_cellwise=is_cellwise,
            cell_size=(field.parts_x * field.dx, field.parts_y * field.dy),
        )

    @property
    def bounds(self) -> tuple[float, float, float, float] | None:
        """(x_min, x_max, y_min, y_max), or None on the whole plane."""
        (x, y), (width, height), _ = self.region
        return (x, x + width, y, y + height) if self.bounded or self.period else None

    def is_at_an_edge(self, x: Array, y: Array, length_scale: float) -> Array:
        """Return a mask of the points that are on the edge of a bounded domain, or beyond it."""
        (left, bottom), (width, height), _ = self.region
        room = np.min([x - left, left + width - x, y - bottom, bottom + height - y], axis=0)
        return np.asarray(self.bounded & (room < _AT_THE_EDGE * length_scale))


class Scales(NamedTuple):
    length: float  # the distance over which the velocity changes; ℓ for the Gaussian covariance
    speed: float  # root mean square
    mean: Pair
    escape_distance: float  # a line that gets this far from its start counts as open
    patience: float  # the distance to follow a line for, to learn whether it closes
    repeat_distance: float  # along the mean flow, until a periodic box brings the same eddies back
    random_distance: float  # how far a sum of modes is like a random flow; infinite for others
    flux_period: float | None  # the step in ψ after which lines repeat, if they do
    is_linear: bool  # then the flow bends no line, and `length` means nothing

    @property
    def eddy_flux(self) -> float:
        return self.speed * self.length

    @property
    def flow_rate(self) -> float:
        """The size of the mean velocity, or a fifth of the rms speed if that is more."""
        return max(math.hypot(*self.mean), _LEAST_DRIFT * self.speed)

    @property
    def eddy_size(self) -> float:
        """The length over which the flow bends a line. A linear flow bends none."""
        return math.inf if self.is_linear else self.length

    @property
    def direction(self) -> float:
        return math.atan2(self.mean[1], self.mean[0])


def main_axis(domain: Domain, scales: Scales) -> float:
    """Return the direction of the mean flow, or of the side of a bounded domain that it runs along.

    Without a mean flow, it is that of x.
    """
    if not domain.bounded:
        return scales.direction
    if math.hypot(*scales.mean) < _NO_DRIFT * scales.speed:
        return 0.0
    side = round(scales.direction / (math.pi / 2)) * math.pi / 2
    return side if math.cos(side - scales.direction) > _ALONG_A_SIDE else scales.direction


def _largest_eddy(psi: Array, fluctuation: Array, length: float) -> float:
    """The longest scale of the fluctuations, allowing for anisotropy and a broad spectrum."""
    weak, strong = np.linalg.eigvalsh(fluctuation @ fluctuation.T / fluctuation.shape[1])
    anisotropy = math.sqrt(strong / max(weak, strong / _MOST_ANISOTROPY**2))
    return max(length, psi.std() * math.sqrt(2 / (weak + strong))) * anisotropy


def _repetition(period: Pair | None, mean: Pair, length: float) -> tuple[float, float | None]:
    """The repeat distance, and the flux period if the mean flow runs along the box."""
    if period is None or not any(mean):
        return math.inf if period is None else max(period), None
    fluxes = np.abs(mean) * period[::-1]
    aligned = fluxes.min() < _ALIGNED_FLUX * fluxes.max()
    distance = repeat_distance(period, math.atan2(mean[1], mean[0]), length)
    return distance, float(fluxes.max()) if aligned else None


def _gradient_over_a_cell(field: Field, cell_size: Pair, x: Array, y: Array) -> float:
    """Return the rms gradient from differences, to which the layers' width makes no difference."""
    steps, squares = np.diag(cell_size), 0.0
    here = jets_at(field, x, y)[[PSI_X, PSI_Y]]
    for step in steps:
        changes = [
            jets_at(field, x + dx, y + dy)[[PSI_X, PSI_Y]] - here for dx, dy in (step, -step)
        ]
        each = np.sum(np.square(changes), axis=1) / step.sum() ** 2
        squares += np.nansum(each) / max(np.isfinite(each).sum(), 1)
    return math.sqrt(squares)


def measure_scales(field: Field, domain: Domain, *, is_darcy: bool) -> Scales:
    """Measure the scales at evenly spread points."""
    region, bounded, kind = domain.region, domain.bounded, kind_of(field)
    x, y = region.even_points(_PROBES).T
    jets = jets_at(field._replace(margin=math.inf), x, y)
    if (in_solid := domain.walls.in_solid(x, y)) is not None:
        jets[:, in_solid] = np.nan
    if not (fluid := np.isfinite(jets[PSI])).any():
        raise ValueError("the flow has data on less than a thousandth of its domain; crop it")
    x, y, jets = x[fluid], y[fluid], jets[:, fluid]

    velocity = np.array([jets[PSI_Y], -jets[PSI_X]])
    mean = velocity.mean(axis=1) if bounded else np.array([field.mean_u, field.mean_v])
    fluctuation = velocity - mean[:, None]
    speed, spread = (math.sqrt(2 * np.mean(part**2)) for part in (velocity, fluctuation))
    gradient = math.sqrt(np.mean(jets[PSI_XX] ** 2 + 2 * jets[PSI_XY] ** 2 + jets[PSI_YY] ** 2))
    if domain.is_cellwise:
        gradient = _gradient_over_a_cell(field, domain.cell_size, x, y)
    extent, drift = math.hypot(*region.size), math.hypot(*mean)

    uniform = spread <= _UNIFORM_SPREAD * speed
    length = min(region.size) if uniform or gradient == 0 else min(2 * spread / gradient, extent)
    escape, detours = math.inf, float(_DETOURS_WITHOUT_DRIFT)
    if uniform or is_darcy or kind.is_linear:  # no line can close
        escape = 0.0
    elif drift > 0:
        disorder = max(1.0, spread / drift)
        psi = jets[PSI] - mean[0] * y + mean[1] * x
        escape = _ESCAPE_EDDIES * disorder * _largest_eddy(psi, fluctuation, length)
        detours = _DETOURS * disorder
    # A creeping flow has its eddies within its pores.
    escape = min(escape, _LONGEST_EDDY * domain.walls.widest_pore(x, y))
    if field.periodic:
        escape = min(escape, _ESCAPE_BOXES * extent)
    if bounded:
        patience = min(detours * escape, _LONGEST_BOUNDED_PATH * extent)
    elif escape < math.inf:
        patience = min(detours * escape, _LONGEST_PATH * length)
    else:
        patience = _LONGEST_PATH_WITHOUT_ESCAPE * length
    mean_flow = float(mean[0]), float(mean[1])
    repeat, flux_period = _repetition(domain.period, mean_flow, length)
    return Scales(
        length, speed, mean_flow, escape, max(patience, length), repeat,
        length * kind.random_lengths(field), flux_period, kind.is_linear,
    )  # fmt: skip
