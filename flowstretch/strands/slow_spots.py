"""Lines aimed at the slow spots, where the rare, large elongations come from.

With S the strain, W = ∫S/V² dt bounds the shear integral. Points are drawn with the density
ρ·S/V², and a line is traced both ways from each. Starts are then put evenly on the time t before
the point. The flow keeps areas, so a start is drawn with the density ρ·W/t: the more a line can
stretch, the more often it is seen. Its weight V₀·t/(ρ·W) is the flux density over that, so a sum
of weight times elongation is an unbiased estimate of ∫V₀·⟨ℓ⟩ dA. This is importance sampling.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import continued, matrices
from flowstretch.flow.walls import Walls
from flowstretch.kernels.state import WITH_STRAIN
from flowstretch.strands.face_layers import FaceLayers
from flowstretch.strands.separatrices import LAUNCH_FACTOR
from flowstretch.strands.windows import Windows
from flowstretch.tracing.deformation import angle_averages, as_met_by_strips, principal_stretches
from flowstretch.tracing.driver import sampling_task
from flowstretch.tracing.inject import Injector

_EVEN_CANDIDATES = 2**17
_CANDIDATES_PER_SADDLE = 512
_MOST_AROUND_SADDLES = 2**18  # in all, which bounds the memory
_WALL_LAYER = 1e-3, 0.4  # in cells from an exact wall; nearer lines cannot be told from it
_ESCAPE_TIME = 10  # a line leaves a saddle in about this many times 1/λ
_SPANS = 4  # random starts along each line, for each time
_POINTS_PER_CHUNK = 512  # which bounds the memory


class Passages(NamedTuple):
    """Lines through drawn points. All but the first two are on (point, time, span)."""

    psi: Array
    gap: Array  # the flux between the point and the nearest place of zero speed
    weight: Array  # times `elongation`, and summed over points and spans, it is an amount
    elongation: Array  # of the strips, as the mean over their angles
    initial_speed: Array
    strain_integral: Array  # W


def _in_region(injector: Injector, points: Array) -> tuple[Array, Array]:
    """Return the images of points that lie in the region, and which point each is of."""
    flow, box = injector.flow, injector.flow.domain.region
    images = points[None]
    if flow.periodic:
        images = (
            box.corner
            + (points - box.corner) % box.size
            + box.images_around(injector.region)[:, None]
        )
    inside = injector.region.contains(images)
    return images[inside], inside.nonzero()[1]


def _spread_points(
    injector: Injector, duration: float, rng: np.random.Generator
) -> tuple[Array, Callable[[Array], Array]]:
    """Return points all over the region, and their density as a function of position."""
    flow, region = injector.flow, injector.region
    points = region.points(rng.random((_EVEN_CANDIDATES, 2)))
    even = _EVEN_CANDIDATES / np.prod(region.size)
    if not flow.domain.is_cellwise:
        return points, lambda at: np.full(len(at), even)
    layers = FaceLayers(flow, _EVEN_CANDIDATES, flow.scales.length / duration)
    points = np.concatenate([points, _in_region(injector, layers.draw(rng))[0]])
    return points, lambda at: even + layers.density(at)


def _candidates(
    injector: Injector, saddles: Array, core: float, duration: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return points beyond the flux `core` from a separatrix, and the area that each stands for.

    Around a saddle, each factor of two in distance matters alike, so each gets as many points.
    """
    flow, region = injector.flow, injector.region
    points, density = _spread_points(injector, duration, rng)
    if not len(saddles):
        return points, 1 / density(points)
    spread = len(points)
    at_saddles = continued(flow.field, saddles)
    outer = flow.scales.length / 2
    inner = np.minimum(0.1 * np.sqrt(core / at_saddles.strain), outer / 2)
    each = int(np.clip(_MOST_AROUND_SADDLES // len(saddles), 4, _CANDIDATES_PER_SADDLE))
    owner = np.repeat(np.arange(len(saddles)), each)
    steps = (np.arange(len(owner)) % each + rng.random(len(owner))) / each
    offsets = (
        inner[owner] * (outer / inner[owner]) ** steps * np.exp(2j * np.pi * rng.random(len(owner)))
    )
    points = np.concatenate(
        [points, saddles[owner] + np.column_stack([offsets.real, offsets.imag])]
    )

    # A point that was drawn around one saddle is dropped if another is nearer. At the distance r
    # from the nearest, the density is then the even one plus each/(2πr² ln(outer/inner)), and a
    # point stands for the inverse of that.
    distance, nearest = KDTree(saddles).query(points, distance_upper_bound=outer)
    kept = np.append(np.ones(spread, dtype=bool), nearest[spread:] == owner)
    nearest = np.minimum(nearest, len(saddles) - 1)
    rings = each / (2 * np.pi * distance**2 * np.log(outer / inner[nearest]))
    local = continued(flow.field, points)
    in_core = np.isfinite(distance) & (np.abs(local.psi - at_saddles.psi[nearest]) < core)
    in_core &= local.speed**2 < LAUNCH_FACTOR * core * local.strain
    kept &= region.contains(points) & ~in_core
    return points[kept], 1 / (density(points[kept]) + rings[kept])


def _with_wall_layer(
    injector: Injector, walls: Walls, points: Array, area: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Replace the points near no-slip walls by a layer that is even in log distance.

    As near a saddle, each factor of two in distance from such a wall matters alike.
    """
    beyond = walls.clearance(*points.T) > _WALL_LAYER[1]
    layer, areas = walls.layer(_EVEN_CANDIDATES, _WALL_LAYER, rng)
    layer, own = _in_region(injector, layer)
    return np.concatenate([points[beyond], layer]), np.append(area[beyond], areas[own])


class ImportanceSamples:
    def __init__(
        self,
        injector: Injector,
        saddles: Array,
        core: float,
        duration: float,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._injector, flow = injector, injector.flow
        points, area = _candidates(injector, saddles, core, duration, rng)
        if (walls := flow.domain.walls).is_exact:
            points, area = _with_wall_layer(injector, walls, points, area, rng)
        local = flow.kinematics(*points.T)
        (order,) = (local.speed > 0).nonzero()
        order = order[np.argsort(local.speed[order])]
        speed, strain = local.speed[order], local.strain[order]
        # Few points go where a line gets nowhere in the time: at a wall, or inside an eddy.
        rate = np.maximum(speed / flow.scales.length, local.saddle_rate[order] / _ESCAPE_TIME)
        usefulness = np.minimum(1, rate * duration)
        totals = np.cumsum(area[order] * strain / speed**2 * usefulness)
        total = totals[-1] if totals.size else 0.0
        # ρ, in points for each unit of ∫S/V² dA
        self.density = count / total if total > 0 else 0.0
        drawn = np.searchsorted(
            totals, (np.arange(count * (total > 0)) + rng.random()) * total / count
        )
        drawn = drawn[injector.counts(points[order[drawn]])]
        self._points, self._usefulness = points[order[drawn]], usefulness[drawn]

    def passages(
        self, times: Array, angle: float | None, rng: np.random.Generator
    ) -> Iterator[Passages]:
        injector, flow = self._injector, self._injector.flow
        task = sampling_task(flow, layout=WITH_STRAIN)
        for first in range(0, len(self._points), _POINTS_PER_CHUNK):
            chunk = slice(first, first + _POINTS_PER_CHUNK)
            points = self._points[chunk]
            local = continued(flow.field, points)
            windows = Windows(injector, len(points), times, _SPANS, rng)
            starts, ends = windows.starts(task, points), windows.ends(task, points)
            before, after = windows.speed(starts), windows.speed(ends)
            shear, bound = (
                (ends[row] - starts[row]) / local.speed[:, None, None] ** 2
                for row in (task.layout.shear_integral, task.layout.strain_integral)
            )
            deformation = matrices(
                after / before, after * before * shear, 0 * shear, before / after
            )
            elongation, _ = angle_averages(
                *principal_stretches(as_met_by_strips(deformation, angle))
            )
            counted = windows.may_start(starts, points) & (bound > 0) & np.isfinite(elongation)
            stands_for = 1 / (self.density * self._usefulness[chunk, None, None])
            with np.errstate(divide="ignore", invalid="ignore"):
                weight = stands_for * times[:, None] / _SPANS * before / bound
            columns = (np.where(counted, each, 0) for each in (weight, elongation, before, bound))
            yield Passages(local.psi, local.speed**2 / local.strain, *columns)
