"""Particles in a 3D flow."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common.arrays import Array
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.common.text import position
from flowstretch.common.threads import run_chunks
from flowstretch.kernels.solutes.noise import Spreading
from flowstretch.kernels.three_d import particles
from flowstretch.kernels.three_d.equations import POSITIONS
from flowstretch.kernels.three_d.space import FAILED, FATE, LEFT, OK, new_space
from flowstretch.particles.defaults import PLANE_SHARES, TRAVEL
from flowstretch.particles.motion import checked_spreading
from flowstretch.particles.transport import (
    LONGEST_DETOUR,
    PATIENCE,
    STEPS_TO_THE_FIRST_PLANE,
    Stops,
    require_few_steps,
    require_starts_in_fluid,
)
from flowstretch.three_d.flow import Flow3D, as_triple
from flowstretch.three_d.tracing import STATUSES, STEPS_PER_SLICE, draw_starts, new_task
from flowstretch.tracing.trace import start_positions

_STATUSES = np.append(STATUSES, "unfinished")
# Within one step, in the flow's own lengths. docs/three-dimensions.md has the errors that remain.
_MOST_TRAVEL = 0.25  # at the rms speed
_MOST_SPREAD = 0.1  # the standard deviation of the noise
_MOST_SPREAD_AMONG_CELLS = 0.05  # in cells, by α_T, which makes D jump at their faces
_TOLERANCE_WITH_NOISE = 1e-5
_LARGEST_CHUNK = 256


def _time_step(flow: Flow3D, spreading: Spreading, nearest_plane: float) -> float:
    if not any(spreading):
        return math.inf
    box, along = flow.box, flow.box.direction**2
    lengths = _MOST_SPREAD * box.lengths
    dispersivities = spreading.longitudinal * along + spreading.transverse * (1 - along)
    # Lines turn, so some of the longitudinal dispersion acts along every axis.
    leaning = spreading.longitudinal * (box.lengths / box.lengths.max()) ** 2
    spreads = spreading.diffusivity + box.speed * np.maximum(dispersivities, leaning)
    step = min(
        _MOST_TRAVEL * box.lengths[box.main_axis] / box.speed,
        1 / np.max(2 * spreads / lengths**2),
    )
    if flow.is_cellwise and spreading.transverse:
        spread = _MOST_SPREAD_AMONG_CELLS * min(flow.attrs["cell_size"])
        step = min(step, spread**2 / (2 * spreading.transverse * box.speed))
    to_plane = nearest_plane / (box.speed + spreads.max() / nearest_plane)
    return float(np.clip(to_plane / STEPS_TO_THE_FIRST_PLANE, step / 1000, step))


def _outlet(flow: Flow3D) -> float:
    box = flow.box
    return float((box.low + box.size / 2) @ box.direction + box.reach / 2)


def _plan(flow: Flow3D, starts: Array, stops: Stops, spreading: Spreading) -> particles.Plan:
    box, planes = flow.box, stops.planes
    along, last = starts @ box.direction, math.inf
    if not flow.periodic:
        last = _outlet(flow)
        planes = np.where(np.isclose(planes, last, rtol=0, atol=1e-9 * box.reach), last, planes)
    if planes.size and not ((planes >= along.min()) & (planes <= last)).any():
        formula = " + ".join(map("{:.3g}·{}".format, box.direction, "xyz"))
        raise ValueError(
            "no plane lies in the flow, downstream of a start. Positions along the mean flow are "
            f"{formula}, and planes can be from {position(along.min())} to {position(last)}"
        )
    ahead = np.append(planes, np.inf if stops.times.size else last)[
        np.searchsorted(planes, along, "right")
    ]
    step = _time_step(flow, spreading, float(np.median(ahead - along)))
    trip = max((planes[-1] if planes.size else last) - along.min(), box.length)
    duration = trip / box.flow_rate
    most_time = duration if planes.size or not stops.times.size else 0
    require_few_steps(len(starts), stops.times.max(initial=most_time), step)
    limits = (
        (math.inf, PATIENCE * duration) if any(spreading) else (LONGEST_DETOUR * trip, math.inf)
    )
    axis = as_triple(box.direction)
    return particles.Plan(stops.times, planes, axis, spreading, step, *map(float, limits))


def upstream_starts(flow: Flow3D, count: int, by_flux: bool, seed: int) -> Array:
    box = flow.box
    size = box.size * (np.arange(3) != box.main_axis)
    low = flow.bounds[::2] + (box.size - size) * (box.direction < 0)
    return draw_starts(flow, low, size, count, by_flux, stream(seed, "starts"))


def planes_ahead(flow: Flow3D, starts: Array) -> Array:
    box = flow.box
    front, travel = (starts @ box.direction).max(), min(TRAVEL * box.length, box.reach)
    if not flow.periodic and (travel := _outlet(flow) - front) <= 0:
        raise ValueError("the starts reach to the outlet, so no plane lies ahead of them all")
    return np.asarray(front + travel * PLANE_SHARES)


def transport(
    flow: Flow3D,
    starts: ArrayLike,
    *,
    times: ArrayLike | None = None,
    planes: ArrayLike | None = None,
    diffusivity: float = 0,
    dispersivity: ArrayLike = (0, 0),
    seed: Seed = None,
    threads: int | None = None,
) -> xr.Dataset:
    positions, stops = start_positions(starts, 3), Stops.checked(times, planes)
    spreading, seed = checked_spreading(diffusivity, dispersivity), resolve_seed(seed)
    if times is None and planes is None and flow.periodic:
        raise TypeError("give `times` or `planes`, since this flow has no edge to leave by")
    stops.require_memory_for(count := len(positions))
    require_starts_in_fluid(in_fluid := flow.box.contains(positions))
    plan = _plan(flow, positions[in_fluid], stops.ascending(), spreading)
    task = new_task(flow, POSITIONS, tolerance=_TOLERANCE_WITH_NOISE if any(spreading) else 1e-8)
    task = task._replace(max_steps=2**62)
    places = np.full((count, len(plan.times), 3), np.nan)
    arrivals, fates = np.full((count, len(plan.planes)), np.nan), np.zeros(count, FATE)
    fates["x"], fates["y"], fates["z"] = positions.T
    fates["status"] = np.where(np.isfinite(positions).all(axis=1), LEFT, FAILED)
    keys = stream(seed, "particles").integers(2**64, size=count, dtype=np.uint64)
    (moving,) = np.nonzero(in_fluid)

    def work(chunk: slice) -> Iterator[None]:
        own, space = moving[chunk], new_space(task)
        batch = particles.Batch(*(each[own] for each in (positions, keys, places, arrivals, fates)))
        while not particles.follow(flow.field, task, plan, batch, space, STEPS_PER_SLICE):
            yield
        places[own], arrivals[own], fates[own] = batch[2:]

    run_chunks(
        work, len(moving), smallest=8, largest=_LARGEST_CHUNK, threads=threads, label="transport"
    )
    variables: dict[str, Any] = {"status": ("particle", _STATUSES[fates["status"]])}
    for name in ("time", *"xyz"):
        ended = np.where(fates["status"] != OK, fates[name], np.nan)
        variables[f"exit_{name}"] = "particle", ended
    for index, name in enumerate("xyz"):
        variables[name] = ("particle", "time"), places[..., index]
        variables[f"initial_{name}"] = "particle", positions[:, index].copy()
    attrs = {
        "diffusivity": spreading.diffusivity,
        "dispersivity": spreading[1:],
        "direction": plan.axis,
        "time_step": plan.step,
        "seed": seed,
    }
    return stops.dataset(variables, arrivals, attrs | flow.provenance)
