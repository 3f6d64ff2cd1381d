"""The faces of cells along which the flow runs, in two dimensions or three.

A material line across a face is sheared at the rate of the velocity's jump Δu there, however slowly
the flow passes through. If that is very slowly, as between beds, a very few streamlines have all of
this stretching. In a time t, the lines within 2δ + |uₙ|·t of the face meet its layer, whose
half-width is δ, and each gets a shear of Δu·t over that distance.

Between rough beds, the same lines cross back and forth. There only the mean of uₙ brings new ones.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.flow.cells.grid import faces_of, layers_of
from flowstretch.flow.flow import Flow

_PROBES = 2**15  # all over the faces across each axis
_PROBES_BESIDE = 2**11  # on those faces, beside the starts
_MOST_STARTS = 4096
_WINDOWS = 4 ** np.arange(1, 6)  # of starts on each side of a plane
_SPANS = 0, 0.1, 1  # of the way to the last sample
_SLOPES = 10.0 ** np.arange(-6, 0)  # the ends of the classes; steeper faces shear a line but little

Velocities = Callable[[Array], Array]  # NaN in solids and outside, where there are no layers


class Planes(NamedTuple):
    """Those of the faces across one axis."""

    axis: int
    places: Array
    layers: Array  # δ


class Probes(NamedTuple):
    """Points on (plane, point). Those where the flow does not graze the face have no shear."""

    shears: Array  # what each adds to the mean shear rate of the lines
    layer_times: Array  # 2δ/Δu
    slopes: Array  # |uₙ|/Δu
    speeds: Array


_cache: WeakKeyDictionary[object, list[Probes]] = WeakKeyDictionary()


@np.errstate(invalid="ignore", divide="ignore")
def _probed(velocity_at: Velocities, planes: Planes, points: Array) -> Probes:
    """Move the points onto their planes. The shears are for starts that have a density of 1."""
    sides, (axis, places, layers) = np.array([points, points]), planes
    sides[..., axis] = (places + np.multiply.outer([-1, 1], layers))[..., None]
    velocities = velocity_at(sides)
    changes = np.nan_to_num(velocities[1] - velocities[0])
    through = np.nan_to_num(velocities[..., axis].mean(axis=0))
    drift, scatter = through.mean(axis=1, keepdims=True), through.std(axis=1, keepdims=True)
    is_bed = scatter < _SLOPES[-1] * np.linalg.norm(changes.mean(axis=1, keepdims=True), axis=-1)
    jumps = np.linalg.norm(changes, axis=-1)
    slopes = np.abs(np.where(is_bed, drift, through)) / jumps
    shears = np.where(slopes < _SLOPES[-1], jumps, 0) / points.shape[1]
    speeds = np.nan_to_num(np.linalg.norm(velocities, axis=-1).mean(axis=0))
    return Probes(shears, 2 * layers[:, None] / jumps, slopes, speeds)


def _in_classes(probes: Sequence[Probes], by_distance: bool) -> Array:
    """Return the sums of the shear, of it over the layer time, and of it times the slope."""
    columns = [np.concatenate(each, axis=None) for each in zip(*probes, strict=True)]
    shears, times, slopes, speeds = (each[columns[0] > 0] for each in columns)
    if by_distance:
        shears, times = shears / speeds, times * speeds
    classes = np.searchsorted(_SLOPES, slopes)
    terms = shears, shears / times, shears * slopes
    return np.array([np.bincount(classes, each, len(_SLOPES)) for each in terms])


class Grazing(NamedTuple):
    """The grazed faces, in classes by their slope, and in the units of some lines' clock."""

    face_shears: tuple[float, ...] = ()
    face_layer_times: tuple[float, ...] = ()
    face_slopes: tuple[float, ...] = ()

    @property
    def attrs(self) -> dict[str, tuple[float, ...]]:
        return self._asdict() if self.face_shears else {}

    def in_rarest(self, share: float, clock: Array, order: float) -> Array:
        """Return what this share of the lines, the most sheared, add to the mean of shear^order."""
        rates, layer_times, slopes = map(np.ravel, self)
        spans = layer_times + slopes * clock[:, None]
        ranks = np.argsort(spans)
        spans = np.take_along_axis(spans, ranks, axis=1)
        shares = np.diff(np.minimum(np.cumsum(rates[ranks] * spans, axis=1), share), prepend=0)
        return np.asarray(np.sum(shares * (clock[:, None] / spans) ** order, axis=1))


class Faces(NamedTuple):
    """Those of a flow of cells, in its box."""

    flow: object  # by which its probes are kept
    velocity_at: Velocities
    low: Array
    size: Array
    periodic: bool
    planes: list[Planes]

    def _all_over(self, planes: Planes) -> Probes:
        shape = len(planes.places), -(-_PROBES // len(planes.places)), len(self.size)
        points = self.low + self.size * np.random.default_rng(0).random(shape)
        mean_speed = np.nan_to_num(np.linalg.norm(self.velocity_at(points), axis=-1)).mean()
        probes = _probed(self.velocity_at, planes, points)
        density = probes.speeds / (mean_speed * self.size[planes.axis])
        return probes._replace(shears=probes.shears * density)

    @property
    def all_over(self) -> list[Probes]:
        """The probes across each axis, for flux-weighted starts in the whole box."""
        if self.flow not in _cache:
            _cache[self.flow] = list(map(self._all_over, self.planes))
        return _cache[self.flow]

    def _beside(self, starts: Array, moves: Array, planes: Planes) -> list[Probes]:
        """Probe the planes that the starts straddle, along each of `_SPANS` of their moves."""
        low, side = self.low[planes.axis], self.size[planes.axis]
        depths = starts[:, planes.axis] - low
        order = np.argsort(depths := depths % side if self.periodic else depths)
        depths = np.add.outer([-side, 0, side] if self.periodic else [0], depths[order]).ravel()
        ranks = np.searchsorted(depths, planes.places - low)
        # The density is the largest over wider and wider windows, since starts may lie in rows.
        firsts = np.maximum(ranks[:, None] - _WINDOWS, 0)
        ends = np.minimum(ranks[:, None] + _WINDOWS, len(depths))
        widths = np.maximum(depths[ends - 1] - depths[firsts % len(depths)], planes.layers[:, None])
        density = np.max((ends - firsts) / widths, axis=1, keepdims=True) / len(starts)
        density[(ranks == 0) | (ranks == len(depths))] = 0
        count = int(np.clip(_PROBES_BESIDE // len(ranks), 4, 64))
        near = np.clip(ranks[:, None] + np.arange(count) - count // 2, 0, len(depths) - 1)
        near, shares = order[near % len(starts)], golden_sequence(count, 0.5)[:, None]
        points = (starts[near] + span * shares * moves[near] for span in _SPANS)
        found = (_probed(self.velocity_at, planes, each) for each in points)
        return [each._replace(shears=each.shears * density) for each in found]

    def grazing(self, starts: Array, clock: Array, by_distance: bool) -> Grazing:
        """Lines meet the faces ahead of their starts, and later others. The most shear counts."""
        starts = starts[:: 1 + len(starts) // _MOST_STARTS]
        velocity = self.velocity_at(starts)
        speed = np.linalg.norm(velocity, axis=1, keepdims=True)
        if not (moving := speed[:, 0] > 0).any():
            return Grazing()
        moves = clock[np.abs(clock).argmax()] * velocity[moving] / speed[moving] ** by_distance
        beside = zip(
            *(self._beside(starts[moving], moves, each) for each in self.planes), strict=True
        )
        sums = np.array([_in_classes(each, by_distance) for each in (*beside, self.all_over)])
        sums = np.take_along_axis(sums, sums[:, :1].argmax(axis=0)[None], axis=0)[0]
        shears, rates, slopes = sums[:, sums[0] > 0]
        means = shears, shears / rates, slopes / shears
        return Grazing(*(tuple(each.tolist()) for each in means))


def faces_in(flow: Flow) -> Faces:
    def velocity_at(points: Array) -> Array:
        return flow.kinematics(points[..., 0], points[..., 1]).velocity

    low, size = np.array(flow.domain.region[:2])
    faces = zip(faces_of(flow.field), layers_of(flow.field), strict=True)
    planes = [Planes(axis, at[:-1], layers[:-1]) for axis, (at, layers) in enumerate(faces)]
    return Faces(flow, velocity_at, low, size, flow.periodic, planes)
