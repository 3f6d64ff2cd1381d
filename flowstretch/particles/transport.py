"""`transport`: particles that the flow carries, and that diffusion and dispersion spread."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.common.text import position
from flowstretch.common.threads import run_chunks
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.kernels.field import DEEPEST
from flowstretch.kernels.jets import jets_per_slice
from flowstretch.kernels.packs import LANES
from flowstretch.kernels.solutes import particles as kernels
from flowstretch.kernels.solutes.advection import LEFT, LOST, MOVING, new_planes, new_points
from flowstretch.kernels.solutes.noise import new_paths
from flowstretch.particles.motion import Motion, checked_spreading
from flowstretch.tracing.trace import start_positions

_STATUSES = np.array(["ok", "left_domain", "failed", "masked", "unfinished"])
_LARGEST_CHUNK = 512  # so that no thread waits long for the last one
_MOST_STEPS = 1e12  # of all particles together: about a day of work
# Without a last time, a particle is followed for this many times what its trip would take at the
# mean speed. Without noise, time costs nothing, so the length of its path is bounded instead.
PATIENCE = 1000
_PATIENCE_WITHOUT_NOISE = 1e9
LONGEST_DETOUR = 20
STEPS_TO_THE_FIRST_PLANE = 32
_ROUNDING = 1e-9


class Stops(NamedTuple):
    """When positions are wanted, and where arrivals are, in the caller's order."""

    times: Array
    planes: Array

    @classmethod
    def checked(cls, times: ArrayLike | None, planes: ArrayLike | None) -> "Stops":
        return cls(
            np.empty(0) if times is None else arguments.forward_times(times),
            np.empty(0) if planes is None else arguments.series("planes", planes),
        )

    def ascending(self) -> "Stops":
        return Stops(np.unique(self.times), np.unique(self.planes))

    def require_memory_for(self, count: int) -> None:
        require_memory(
            8.0 * count * (2 * len(self.times) + len(self.planes) + 16),
            f"{count:,} particles at {len(self.times):,} times and {len(self.planes):,} planes",
            "take fewer at a time",
        )

    def dataset(
        self, variables: Mapping[str, Any], arrivals: Array, attrs: Mapping[str, Any]
    ) -> xr.Dataset:
        """Label results that are on the `ascending` stops, and put them in the caller's order."""
        data = xr.Dataset({**variables, "arrival_time": (("particle", "plane"), arrivals)})
        for dim, own in (("time", self.times), ("plane", self.planes)):
            known, order = np.unique(own, return_inverse=True)
            data = data.assign_coords({dim: known})
            if not own.size:
                data = data.drop_dims(dim)
            elif not np.array_equal(own, known):
                data = data.isel({dim: order})
        return labelled(data, "particles", attrs)


def _schedule(motion: Motion, stops: Stops, along: Array) -> kernels.Schedule:
    """`along` is where the particles start, as the planes are measured."""
    flow, (least, most) = motion.flow, motion.typical_diffusivities
    scales, domain = flow.scales, flow.domain
    trip, first_step = math.hypot(*domain.region.size), math.inf
    if len(stops.planes):
        trip = max(stops.planes[-1] - along.min(), 0)
        ahead = np.append(stops.planes, np.inf)[np.searchsorted(stops.planes, along, "right")]
        nearest = float(np.median(ahead - along))
        first_step = nearest / (scales.speed + most / nearest + 1e-300) / STEPS_TO_THE_FIRST_PLANE
    trip = max(trip, motion.length)
    duration = trip / (scales.flow_rate + least / trip + 1e-300)
    is_fitted = domain.walls.has_solids and not (domain.walls.is_exact or domain.is_cellwise)
    return kernels.Schedule(
        stops.times,
        motion.step,
        motion.length / (scales.speed + 1e-300),
        max(first_step, motion.step / 1000),
        horizon=duration * (PATIENCE if most else _PATIENCE_WITHOUT_NOISE),
        longest_path=math.inf if most else LONGEST_DETOUR * trip + scales.patience,
        until_it_leaves=not (len(stops.times) or len(stops.planes)),
        deepest=-DEEPEST * min(domain.cell) if is_fitted and not most else math.inf,
    )


class Tracks(NamedTuple):
    x: Array  # (particle, time)
    y: Array
    arrivals: Array  # (particle, plane)
    endings: Array


def require_few_steps(count: int, duration: float, step: float) -> None:
    if (steps := count * duration / step) > _MOST_STEPS:
        raise ValueError(
            f"these particles would take {steps:.0e} steps of {step:.3g}; ask for fewer "
            "particles, earlier times or nearer planes"
        )


def require_starts_in_fluid(in_fluid: Array) -> None:
    if not in_fluid.any():
        raise ValueError("no start lies in the fluid; `inject` draws some that do")
    if outside := np.sum(~in_fluid):
        warn(f"{outside:,} of {len(in_fluid):,} starts are not in the fluid", TracingWarning)


def follow(
    motion: Motion,
    starts: Array,
    stops: Stops,
    seed: int,
    *,
    threads: int | None = None,
) -> Tracks:
    """Follow particles that start in the fluid. `stops` ascend."""
    count, direction = len(starts), motion.flow.axis
    along = starts @ [math.cos(direction), math.sin(direction)]
    schedule = _schedule(motion, stops, along)
    last = stops.times.max(initial=schedule.horizon / PATIENCE if len(stops.planes) else 0)
    require_few_steps(count, last, motion.step)
    x, y, arrivals = (np.full((count, len(each)), np.nan) for each in (stops.times, *stops))
    endings, starts = np.zeros(count, kernels.ENDING), np.ascontiguousarray(starts)
    keys = stream(seed, "particles").integers(2**64, size=count, dtype=np.uint64)
    settings = motion.field, motion.boundary, motion.spreading, motion.accuracy, schedule
    steps_per_slice = max(1, jets_per_slice(motion.field) // (3 * LANES))

    def work(chunk: slice) -> Iterator[None]:
        own = (each[chunk] for each in (starts, keys, x, y, arrivals, endings))
        batch = kernels.Batch(*own, np.zeros(1, np.int64))  # type: ignore[call-arg]
        space = new_planes(direction, stops.planes), new_points(), new_paths(), kernels.new_lanes()
        while not kernels.advance(*settings, batch, *space, steps_per_slice):
            yield

    run_chunks(
        work, count, smallest=4 * LANES, largest=_LARGEST_CHUNK, threads=threads, label="transport"
    )
    return Tracks(x, y, arrivals, endings)


def _require_planes_ahead(flow: Flow, starts: Array, planes: Array) -> None:
    cosine, sine = axis = np.round([math.cos(flow.axis), math.sin(flow.axis)], 12) + 0.0
    first, last = (starts @ axis).min(), math.inf
    if flow.domain.bounded:
        last = (flow.domain.region.corners @ axis).max() + _ROUNDING * flow.scales.length
    if planes.size and not ((planes >= first) & (planes <= last)).any():
        raise ValueError(
            "no plane lies in the flow, downstream of a start. Positions along the mean flow are "
            f"{cosine:.3g}·x + {sine:.3g}·y, and planes can be from "
            f"{position(first)} to {position(last)}"
        )


def _statuses(flow: Flow, endings: Array) -> Array:
    """As for lines, a particle that leaves through a gap in measured data is "masked"."""
    fates = endings["fate"].copy()
    if flow.domain.walls.has_gaps and not flow.is_darcy:
        at_an_edge = flow.domain.is_at_an_edge(endings["x"], endings["y"], flow.scales.length)
        fates[(fates == LEFT) & ~at_an_edge] = kernels.STUCK
    return np.asarray(_STATUSES[fates])


@also_in_three_d("transport")
def transport(
    flow: Flow,
    starts: ArrayLike,
    *,
    times: ArrayLike | None = None,
    planes: ArrayLike | None = None,
    diffusivity: float = 0,
    dispersivity: ArrayLike = (0, 0),
    seed: Seed = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Carry particles with a flow, while diffusion and dispersion spread them.

    They obey the advection–dispersion equation with D = (D_m + α_T V) I + (α_L − α_T) u uᵀ/V. Walls
    and edges reflect them, and they leave where the flow does. The step is chosen for you. Without
    diffusion and dispersion, they follow the lines of `trace`.

    Parameters
    ----------
    flow : Flow or Flow3D
        The flow that carries the particles. Its velocity is taken as that of the water.
    starts : (n, 2) or (n, 3) array
        Positions at t = 0, such as from `inject`.
    times : float or (m,) array, optional
        When to give the positions, from 0 up.
    planes : float or (k,) array, optional
        Positions along the mean flow, at which first arrivals are recorded. For a flow along +x,
        they are values of x. With neither `times` nor `planes`, particles go on until they leave.
    diffusivity : float
        D_m, in length²/time.
    dispersivity : (α_L, α_T)
        The lengths by which the speed disperses the solute, along the flow and across it.
    seed : int, optional
        Seeds the noise. The seed used is in the result's `attrs`.
    threads : int, optional
        By default, FLOWSTRETCH_THREADS or the number of cores. Results do not depend on it.

    Returns
    -------
    Dataset
        `x` and `y` on (particle, time), never wrapped, and NaN once a particle has left.
        `arrival_time` on (particle, plane), which is NaN for a plane that a particle starts beyond
        or does not reach. Each particle has `initial_x`, `initial_y` and a `status`: "ok",
        "left_domain", "masked" (by a gap in the data or a solid), "unfinished" (it was given up
        before its last plane) or "failed". Unless it is "ok", `exit_time`, `exit_x` and `exit_y`
        say when and where it ended. In 3D, each of these has its z too.

    Warns
    -----
    TracingWarning
        If particles start outside the fluid. They end at t = 0, and no average counts them.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1)
    >>> starts = fs.inject(flow, 500, bounds=(0, 0, 0, 32), seed=2)
    >>> particles = fs.transport(flow, starts, times=[1, 5], planes=20, diffusivity=0.01, seed=3)
    >>> print(particles["x"].shape, particles["arrival_time"].mean().round().item())
    (500, 2) 20.0
    """
    require_flow(flow)
    positions, stops = start_positions(starts), Stops.checked(times, planes)
    motion, seed = Motion(flow, checked_spreading(diffusivity, dispersivity)), resolve_seed(seed)
    if times is None and planes is None and not flow.domain.bounded:
        raise TypeError("give `times` or `planes`, since this flow has no edge to leave by")
    stops.require_memory_for(len(positions))
    require_starts_in_fluid(in_fluid := motion.in_fluid(positions))
    _require_planes_ahead(flow, positions[in_fluid], stops.planes)

    tracks = follow(motion, positions[in_fluid], stops.ascending(), seed, threads=threads)
    if not in_fluid.all():
        tracks = _with_those_outside(flow, tracks, positions, in_fluid)
    has_ended = tracks.endings["fate"] != MOVING
    of_particles = {
        "initial_x": positions[:, 0].copy(),
        "initial_y": positions[:, 1].copy(),
        "status": _statuses(flow, tracks.endings),
    } | {
        f"exit_{name}": np.where(has_ended, tracks.endings[name], np.nan)
        for name in ("time", "x", "y")
    }
    variables: dict[str, Any] = {name: ("particle", each) for name, each in of_particles.items()}
    variables |= {"x": (("particle", "time"), tracks.x), "y": (("particle", "time"), tracks.y)}
    attrs = {
        "diffusivity": motion.spreading.diffusivity,
        "dispersivity": motion.spreading[1:],
        "direction": flow.axis,
        "time_step": motion.step,
        "seed": seed,
    }
    return stops.dataset(variables, tracks.arrivals, attrs | flow.provenance)


def _with_those_outside(flow: Flow, tracks: Tracks, starts: Array, in_fluid: Array) -> Tracks:
    """Add the particles that did not start in the fluid, as ended at once."""
    endings = np.zeros(len(starts), kernels.ENDING)
    endings["x"], endings["y"] = starts.T
    is_beyond = flow.domain.bounded & ~flow.domain.region.contains(starts)
    is_finite = np.isfinite(starts).all(axis=1)
    endings["fate"] = np.select([~is_finite, is_beyond], [LOST, LEFT], kernels.STUCK)
    x, y, arrivals = (np.full((len(starts), each.shape[1]), np.nan) for each in tracks[:3])
    result = Tracks(x, y, arrivals, endings)
    for whole, part in zip(result, tracks, strict=True):
        whole[in_fluid] = part
    return result
