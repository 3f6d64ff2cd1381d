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

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.grid import faces_of, layers_of
from flowstretch.flow.flow import Flow

_PROBES = 2**15  # on the faces across each axis
_SLOPES = 10.0 ** np.arange(-6, 0)  # the ends of the classes; steeper faces shear a line but little


class Planes(NamedTuple):
    """Those of the faces across one axis."""

    axis: int
    places: Array
    layers: Array  # δ


class Probes(NamedTuple):
    """Points on (plane, point). Those where the flow does not graze the face have no shear."""

    planes: Planes
    shears: Array  # what each adds to the flux-weighted mean of the shear rate
    layer_times: Array  # 2δ/Δu
    slopes: Array  # |uₙ|/Δu
    mean_speed: float  # in the whole box


@np.errstate(invalid="ignore", divide="ignore")
def probe(velocity_at: Callable[[Array], Array], low: Array, size: Array, planes: Planes) -> Probes:
    """Measure the jumps. The velocity is NaN in solids and outside, where there are no layers."""
    axis, places, layers = planes
    count = -(-_PROBES // len(places))
    points = low + size * np.random.default_rng(0).random((len(places), count, len(size)))
    mean_speed = np.nan_to_num(np.linalg.norm(velocity_at(points), axis=-1)).mean()
    sides = np.array([points, points])
    sides[..., axis] = (places + np.multiply.outer([-1, 1], layers))[..., None]
    velocities = velocity_at(sides)
    changes = np.nan_to_num(velocities[1] - velocities[0])
    jumps, speeds = (
        np.linalg.norm(changes, axis=-1),
        np.linalg.norm(velocities, axis=-1).mean(axis=0),
    )
    through = np.nan_to_num(velocities[..., axis].mean(axis=0))
    drift, scatter = through.mean(axis=1, keepdims=True), through.std(axis=1, keepdims=True)
    is_bed = scatter < _SLOPES[-1] * np.linalg.norm(changes.mean(axis=1, keepdims=True), axis=-1)
    slopes = np.abs(np.where(is_bed, drift, through)) / jumps
    shears = np.where(slopes < _SLOPES[-1], jumps * speeds, 0) / (mean_speed * size[axis] * count)
    return Probes(planes, shears, 2 * layers[:, None] / jumps, slopes, float(mean_speed))


class Grazing(NamedTuple):
    """The probes, in classes by their slope. Traced lines record this in their `attrs`."""

    face_shears: tuple[float, ...] = ()
    face_layer_times: tuple[float, ...] = ()
    face_slopes: tuple[float, ...] = ()
    mean_speed: float = 1.0

    @classmethod
    def of(cls, probes: Sequence[Probes]) -> "Grazing":
        if not probes:
            return cls()
        _, *columns, speeds = zip(*probes, strict=True)
        shears, times, slopes = (np.concatenate(each, axis=None) for each in columns)
        shears, times, slopes = (each[shears > 0] for each in (shears, times, slopes))
        classes = np.unique(np.searchsorted(_SLOPES, slopes), return_inverse=True)[1]
        total, rates, slope_sums = (
            np.bincount(classes, shears * each) for each in (1, 1 / times, slopes)
        )
        means = total, total / rates, slope_sums / total
        shear, time, slope = (tuple(each.tolist()) for each in means)
        return cls(shear, time, slope, float(np.mean(speeds)))

    @property
    def attrs(self) -> dict[str, object]:
        return self._asdict() if self.face_shears else {}

    def in_rarest(self, share: float, time: float, order: float) -> float:
        """Return what this share of the lines, the most sheared, add to the mean of shear^order."""
        rates, layer_times, slopes = map(np.ravel, self[:3])
        spans = layer_times + slopes * time
        ranks = np.argsort(spans)
        shares = np.diff(np.minimum(np.cumsum((rates * spans)[ranks]), share), prepend=0)
        return float(shares @ (time / spans[ranks]) ** order)


_cache: WeakKeyDictionary[Flow, Grazing] = WeakKeyDictionary()


def grazing_in(flow: Flow) -> Grazing:
    if not flow.domain.is_cellwise:
        return Grazing()
    if flow not in _cache:

        def velocity_at(points: Array) -> Array:
            return flow.kinematics(points[..., 0], points[..., 1]).velocity

        low, size = np.array(flow.domain.region[:2])
        faces = zip(faces_of(flow.field), layers_of(flow.field), strict=True)
        planes = (Planes(axis, at[:-1], layers[:-1]) for axis, (at, layers) in enumerate(faces))
        _cache[flow] = Grazing.of([probe(velocity_at, low, size, each) for each in planes])
    return _cache[flow]
