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
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.grid import faces_of, layers_of
from flowstretch.flow.flow import Flow

_PROBES = 2**15  # all over the faces across each axis
_NEAREST = 8  # starts, from which their density at a plane is taken
_MOST_STARTS = 4096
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

    def _beside(self, starts: Array, planes: Planes) -> Probes:
        """Probe each plane where its nearest starts are, and weight it by their density."""
        low, side = self.low[planes.axis], self.size[planes.axis]
        depths, count = starts[:, [planes.axis]] - low, min(_NEAREST, len(starts))
        # The remainder of a tiny negative number is the whole side, so it is taken twice.
        tree = KDTree(depths % side % side, boxsize=side) if self.periodic else KDTree(depths)
        distances, nearest = tree.query(planes.places[:, None] - low, range(1, count + 1), p=1)
        density = count / len(starts) / (2 * np.maximum(distances[:, -1], planes.layers))
        probes = _probed(self.velocity_at, planes, starts[nearest])
        return probes._replace(shears=probes.shears * density[:, None])

    def grazing(self, starts: Array, by_distance: bool) -> Grazing:
        """Lines meet the faces beside their starts, and later others. The larger shear counts."""
        starts = starts[np.isfinite(starts).all(axis=1)]
        if not len(starts := starts[:: 1 + len(starts) // _MOST_STARTS]):
            return Grazing()
        beside = [self._beside(starts, planes) for planes in self.planes]
        near, far = (_in_classes(each, by_distance) for each in (beside, self.all_over))
        sums = np.where(near[0] > far[0], near, far)
        shears, rates, slopes = sums[:, sums[0] > 0]
        return Grazing(
            *(tuple(each.tolist()) for each in (shears, shears / rates, slopes / shears))
        )


def faces_in(flow: Flow) -> Faces:
    def velocity_at(points: Array) -> Array:
        return flow.kinematics(points[..., 0], points[..., 1]).velocity

    low, size = np.array(flow.domain.region[:2])
    faces = zip(faces_of(flow.field), layers_of(flow.field), strict=True)
    planes = [Planes(axis, at[:-1], layers[:-1]) for axis, (at, layers) in enumerate(faces)]
    return Faces(flow, velocity_at, low, size, flow.periodic, planes)
