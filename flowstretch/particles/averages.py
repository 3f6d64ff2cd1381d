"""`breakthrough` and `dispersion`: averages over particles, with their intervals."""

import copy
from bisect import bisect_left
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import are_tracks
from flowstretch.common.intervals import MOST_REGIONS, bounds, replicated, with_ends
from flowstretch.common.metadata import inherited, labelled
from flowstretch.particles import of_tracks
from flowstretch.particles.of_tracks import Crossings
from flowstretch.tracing.deformation import axes_of

QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_CLASSES = 80  # of arrival time, by default
_ENDS = np.array([0.025, 0.975])
# If one particle makes more of a sum than this, the tail is too heavy for an upper bound.
_LARGEST_SHARE = 0.2
_MOST_UNSEEN = 0.05  # of the particles that are yet to arrive, whose tracks may have ended
_MOST_LOST = 1e-3  # of the particles; if more have left, the moments are not those of the plume


def with_dimension(data: xr.Dataset, dim: str, names: set[str]) -> xr.Dataset:
    """Give these variables back a dimension that a selection of one value has taken."""
    if dim in data.dims:
        return data
    expanded = {name: data[name].expand_dims(dim) for name in names if name in data}
    return data.drop_vars([dim, *expanded], errors="ignore").assign(expanded)


def _started(particles: xr.Dataset, name: str, argument: str) -> xr.Dataset:
    """Return the particles that started in the fluid, which must have this variable."""
    arguments.instance("particles", particles, xr.Dataset, "make them with transport")
    if name not in particles:
        raise ValueError(f"these particles have no `{name}`; give `{argument}` to transport")
    particles = with_dimension(
        particles, argument.removesuffix("s"), {name, "y", "z"} if name == "x" else {name}
    )
    particles = with_dimension(particles, "particle", set(map(str, particles.data_vars)))
    # `where` leaves the particles that it does not choose without a status.
    if "status" in particles:
        is_counted = particles["status"].notnull() & (particles.get("exit_time", 1) != 0)
        others = set(is_counted.dims) - {"particle"}
        particles = particles.isel(particle=is_counted.any(others).values)
    if not particles.sizes["particle"]:
        raise ValueError("no particle started in the fluid")
    return particles


def _in_flow_axes(particles: xr.Dataset, places: Array) -> Array:
    """Turn places on (…, axis), so that the first axis is along the mean flow.

    In 3D the second is level, unless the flow is vertical.
    """
    direction = particles.attrs.get("direction", 0.0)
    if places.shape[-1] < 3:
        cosine, sine = np.cos(direction), np.sin(direction)
        axes = np.array([[cosine, -sine], [sine, cosine]])[: places.shape[-1], : places.shape[-1]]
    else:
        axes = axes_of(np.asarray(direction, float))
    return np.asarray(places @ axes)


def share_with_ends(count: Array, total: Array | int) -> tuple[Array, Array, Array]:
    """Return count/total, and Clopper and Pearson's interval."""
    low = np.where(count > 0, betaincinv(count, total - count + 1, _ENDS[0]), 0)
    high = np.where(count < total, betaincinv(count + 1, total - count, _ENDS[1]), 1)
    return count / total, low, high


def _binomial_quantile(share: float, trials: int, chance: float) -> int:
    """scipy.stats has it too, but takes a fifth of a second to import."""
    return bisect_left(range(trials), share, key=lambda wins: bdtr(wins, trials, chance))


def quantiles_with_ends(arrivals: Array, levels: Array) -> Array:
    """Return quantiles and their intervals from order statistics, on (value or end, level).

    Those that never arrive are NaN, and count as the latest. A quantile among them is NaN, and so
    is one beyond all the particles.
    """
    count = len(arrivals)
    ordered = np.concatenate([[0], np.sort(np.nan_to_num(arrivals, nan=np.inf)), [np.inf]])
    with np.errstate(invalid="ignore"):
        value = np.interp(levels * count + 0.5, np.arange(count + 2), ordered)
    value[~np.isfinite(value) | (np.minimum(levels, 1 - levels) * count < 0.5)] = np.nan
    low, high = (
        np.array([_binomial_quantile(end, count, level) for level in levels]) for end in _ENDS
    )
    return np.array([value, ordered[low], ordered[high + 1]])


class Moments:
    """Replicates of the central moments of each column, from groups of rows. NaN is left out."""

    @np.errstate(invalid="ignore", divide="ignore")
    def __init__(self, values: Array) -> None:
        is_known = np.isfinite(values)
        center = np.nansum(values, axis=0) / is_known.sum(axis=0)
        offsets, groups = np.where(is_known, values - center, 0), min(MOST_REGIONS, len(values))
        count, *sums = (
            replicated(np.array([terms[group::groups].sum(axis=0) for group in range(groups)]))
            for terms in (is_known, offsets, offsets**2, offsets**3)
        )
        first, second, third = (each / count for each in sums)
        spread = np.maximum(second - first**2, 0)
        self.mean, self.variance = center + first, spread * count / (count - 1)
        self.skewness = (third - 3 * first * second + 2 * first**3) / spread**1.5
        self.is_heavy_tailed = (offsets**2).max(axis=0) > _LARGEST_SHARE * sums[1][0]

    @staticmethod
    def averaged(parts: list["Moments"]) -> "Moments":
        result = copy.copy(parts[0])
        for name in ("mean", "variance"):
            setattr(result, name, np.mean([getattr(each, name) for each in parts], axis=0))
        result.is_heavy_tailed = np.any([each.is_heavy_tailed for each in parts], axis=0)
        return result

    def with_ends(self, replicates: Array, *, log: bool = False) -> tuple[Array, Array, Array]:
        value, low, high = bounds(replicates, log=log)
        if log:
            low, high = (np.where(value == 0, 0, each) for each in (low, high))
        return value, low, np.where(self.is_heavy_tailed & np.isfinite(value), np.inf, high)


def _class_edges(arrivals: Array) -> Array:
    if not (known := arrivals[arrivals > 0]).size:
        raise ValueError("no particle arrives at any plane")
    return np.geomspace(known.min() / 1.01, known.max() * 1.01, _CLASSES + 1)


def _of_one_plane(found: Crossings, edges: Array, levels: Array) -> dict[str, Any]:
    """Return each variable's value and ends."""
    count, ordered = len(arrivals := found.arrivals), np.sort(found.arrivals)

    def known(times: Array) -> Array:
        """Return 1, or NaN where the tracks that have ended could change a value."""
        ended, arrived = (np.searchsorted(each, times) for each in (np.sort(found.ends), ordered))
        return np.where(ended <= _MOST_UNSEEN * (count - arrived), 1, np.nan)

    arrived = np.searchsorted(ordered, edges, "right")
    recovered, moments = np.isfinite(arrivals).sum(), Moments(arrivals[:, None])
    whole = 1.0 if recovered == count else np.nan
    density = np.divide(
        share_with_ends(np.diff(arrived, prepend=0), count), np.diff(edges, prepend=0)
    )
    quantiles = quantiles_with_ends(arrivals, levels)
    return {
        "arrived_share": known(edges) * share_with_ends(arrived, count),
        "arrival_pdf": known(edges) * density,
        "arrival_quantiles": known(quantiles[0]) * quantiles,
        "recovery": share_with_ends(recovered, count),
        "mean_arrival_time": whole * np.ravel(moments.with_ends(moments.mean)),
        "arrival_variance": whole * np.ravel(moments.with_ends(moments.variance, log=True)),
    }


def breakthrough(
    particles: xr.Dataset,
    *,
    times: ArrayLike | None = None,
    quantiles: ArrayLike = QUANTILES,
    planes: ArrayLike | None = None,
    distances: ArrayLike | None = None,
) -> xr.Dataset:
    """Give the distribution of the times at which particles first arrive at each plane.

    For flux-weighted starts on an inlet, that is the breakthrough curve of a pulse.

    Parameters
    ----------
    particles : Dataset
        From `transport` or a walk's `transport`, with `planes`. Or from `read_tracks`.
    times : (m,) array, optional
        When to give the curves. By default, 81 log-spaced times that span all the arrivals.
    quantiles : (q,) array
        The shares of the particles whose arrival times are wanted.
    planes, distances : float or (k,) array, optional
        For tracks, positions along the mean flow, or else distances along it from each track's
        start. The default is three distances that nearly all cover. Times count from each start.

    Returns
    -------
    Dataset
        On (plane, time), `arrived_share`, and `arrival_pdf`, which is the mean density since the
        time before. On (plane, quantile), `arrival_quantiles`. On `plane`, the `recovery`, the
        `mean_arrival_time` and the `arrival_variance`. Each has a 95 % interval in `…_low` and
        `…_high`, for the noise of the particles in this one flow. All are of the particles that
        start upstream of the plane. Unless all of those arrive, the moments are NaN, and so are the
        quantiles beyond the recovery.

    Warns
    -----
    TracingWarning
        If some particles never arrive.

    Examples
    --------
    >>> flow = fs.shear_flow()
    >>> starts = fs.inject(flow, 2000, bounds=(0, 0, 1, 2), seed=1)
    >>> curves = fs.breakthrough(fs.transport(flow, starts, planes=[3, 6]))
    >>> print(curves["mean_arrival_time"].values.round(1))
    [2. 4.]
    """
    levels = arguments.series("quantiles", quantiles)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantiles are shares, between 0 and 1, not {quantiles!r}")
    if are_tracks(particles):
        paths = of_tracks.moving_paths(particles)
        found, attrs = (
            of_tracks.crossings(paths, planes, distances),
            of_tracks.attrs_of(particles, paths),
        )
        attrs["planes_from"] = "each start" if planes is None else "the origin"
        cause = "their tracks end first or have no sample near it, and no curve is given past that"
    elif planes is not None or distances is not None:
        raise TypeError("`planes` and `distances` are for tracks; give planes to transport")
    else:
        found, attrs = _crossings(particles), inherited(particles.attrs)
        cause = "their `status` says why"
    if times is None:
        edges = _class_edges(np.concatenate([each.arrivals for each in found]))
    else:
        edges = np.unique(arguments.forward_times(times))
    with np.errstate(invalid="ignore", divide="ignore"):  # there is no density up to t = 0
        rows = [_of_one_plane(each, edges, levels) for each in found]
    variables: dict[str, Any] = {}
    for name in rows[0]:
        values = np.stack([np.array(row[name]) for row in rows], axis=1)
        dims = "plane", "quantile" if name == "arrival_quantiles" else "time"
        variables |= with_ends(name, dims[: values.ndim - 1], tuple(values))
    coords = {"plane": [each.plane for each in found], "time": edges, "quantile": levels}
    curves = xr.Dataset(variables, coords)
    if (least := curves["recovery"].min()) < 1:
        warn(
            f"{1 - float(least):.3%} of the particles never arrive at the plane at "
            f"{float(curves['recovery'].idxmin()):g}, so there is no mean arrival time; {cause}",
            TracingWarning,
        )
    return labelled(curves, "breakthrough", attrs)


def _crossings(particles: xr.Dataset) -> list[Crossings]:
    particles = _started(particles, "arrival_time", "planes")
    arrivals, found = particles["arrival_time"].transpose("plane", ...).values, []
    start = _in_flow_axes(particles, _initial_places(particles))[..., 0]
    for own, plane in zip(arrivals, particles["plane"].values, strict=True):
        if not (is_upstream := np.isfinite(own) | (start < plane)).any():
            raise ValueError(f"no particle starts upstream of the plane at {plane:g}")
        found.append(Crossings(plane, own[is_upstream], np.empty(0)))
    return found


def _initial_places(particles: xr.Dataset) -> Array:
    """Where the particles start, on (particle, axis). Walkers start at zero."""
    places = [particles[name] for axis in "xyz" if (name := f"initial_{axis}") in particles]
    return np.stack(places, axis=-1) if places else np.zeros((1, 1))


def _displacements(particles: xr.Dataset) -> Array:
    """Return them on (axis, particle, time), along the mean flow and then across it."""
    names = [axis for axis in "xyz" if axis in particles]
    places = np.stack([particles[name].transpose("particle", "time") for name in names], axis=-1)
    moves = places - _initial_places(particles)[:, None, : len(names)]
    return np.moveaxis(_in_flow_axes(particles, moves), -1, 0)


def dispersion(particles: xr.Dataset, *, times: ArrayLike | None = None) -> xr.Dataset:
    """Give the moments of the particles' displacements, and the coefficients of dispersion.

    Parameters
    ----------
    particles : Dataset
        From `transport` or a walk's `transport`, with `times`. Or from `read_tracks`.
    times : (m,) array, optional
        For tracks, the times since each one's start. By default they go on while nearly all last.

    Returns
    -------
    Dataset
        On `time`, in ascending order: `longitudinal_mean`, `…_variance`, `…_dispersion` and
        `…_dispersivity`, the same four `transverse_…` unless the particles are walkers, and
        `longitudinal_skewness`. The dispersion is half of the variance's growth since the time
        before, over the time between them. The dispersivity is that over the mean velocity along
        the flow. Each has a 95 % interval in `…_low` and `…_high`, for the noise of the particles
        in this one flow. All are NaN once `remaining_share` is below 99.9 %, or 98 % for tracks.
        In 3D there are also `horizontal_…` and `vertical_…` across the flow, and `transverse_…` is
        their mean.

    Warns
    -----
    TracingWarning
        If particles have left by one of the times.

    Examples
    --------
    >>> flow = fs.shear_flow(rate=0.01)
    >>> particles = fs.transport(flow, np.zeros((20_000, 2)), times=1, diffusivity=0.5, seed=1)
    >>> print(fs.dispersion(particles)["transverse_dispersion"].values.round(1))
    [0.5]
    """
    most_lost, noise, fate = _MOST_LOST, np.zeros(3), "particles have left the flow"
    if are_tracks(particles):
        particles, noise = of_tracks.as_particles(particles, times)
        most_lost, fate = of_tracks.MOST_ENDED, "tracks have ended or have no sample near"
    elif times is not None:
        raise TypeError("`times` is for tracks; give times to transport")
    particles = _started(particles, "x", "times").drop_duplicates("time").sortby("time")
    clock, moves = particles["time"].values, _displacements(particles)
    remaining = np.isfinite(moves[0]).mean(axis=0)
    if (is_cut := remaining < 1 - most_lost).any():
        warn(
            f"by t = {clock[is_cut][0]:.4g}, {fate}, so the plume has no moments from then on",
            TracingWarning,
        )
    # A displacement has the noise of two positions.
    of_noise = 2 * np.sum(_in_flow_axes(particles, np.diag(noise[: len(moves)])) ** 2, axis=0)
    variables = _spreading(np.where(is_cut, np.nan, moves), clock, of_noise)
    data = xr.Dataset(variables | {"remaining_share": ("time", remaining)}, {"time": clock})
    return labelled(data, "dispersion", inherited(particles.attrs))


@np.errstate(invalid="ignore", divide="ignore")
def _spreading(moves: Array, clock: Array, of_noise: Array) -> dict[str, Any]:
    ahead, *across = map(Moments, moves)
    for own, variance in zip((ahead, *across), of_noise, strict=True):
        own.variance = np.maximum(own.variance - variance, 0)
    moments = {"longitudinal": ahead}
    if across:
        moments["transverse"] = Moments.averaged(across)
    if len(across) > 1:
        moments |= {"horizontal": across[0], "vertical": across[1]}
    variables = with_ends("longitudinal_skewness", "time", ahead.with_ends(ahead.skewness))
    _, *drift = bounds(advance := np.diff(ahead.mean, prepend=0))
    advance[:, drift[0] * drift[1] <= 0] = np.nan  # without a mean flow there is no dispersivity
    for name, own in moments.items():
        growth = np.diff(own.variance, prepend=0) / 2
        found = {
            "mean": bounds(own.mean),
            "variance": own.with_ends(own.variance, log=True),
            "dispersion": own.with_ends(growth / np.diff(clock, prepend=0)),
            "dispersivity": own.with_ends(growth / advance),
        }
        for quantity, values in found.items():
            variables |= with_ends(f"{name}_{quantity}", "time", values)
    return variables
