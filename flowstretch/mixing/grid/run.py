"""One solution of the advection–dispersion equation for a strip, at one resolution.

Advection and diffusion take turns, as in Strang's splitting. The grid's spacing follows the finest
features of the solute, so it shrinks while stretching thins them, and grows as they merge.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from flowstretch.common.arrays import Array
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.mixing.grid.advection import Advection, Carried
from flowstretch.mixing.grid.contacts import Contacts
from flowstretch.mixing.grid.diffusion import Diffusion
from flowstretch.mixing.grid.initial import InitialStrip
from flowstretch.mixing.grid.patches import NODES, Layout, Patches, grid_with, positions
from flowstretch.mixing.lamellae import CLASS_EDGES
from flowstretch.particles.motion import Motion

# A Gaussian of standard deviation σ has a roughness of about 3·(spacing/σ)³.
_GAUSSIAN_ROUGHNESS = 3.0
_LEVEL = 2 ** (1 / 3)  # between spacings, so that each halves or doubles the roughness
_MOST_LEVELS = 3  # by which the spacing grows in one step
_MARKERS = 2048  # along the line, at which its own concentration is followed
_SAMPLED_NODES = 400_000  # for the density of concentration, and the highest one
CALL_COST = 100_000  # the fixed cost of a step, in nodes
_APPLICATIONS_PER_STEP = 20  # of the Laplacian, that cost as much as the rest of a step
_TENSOR_COST = 4  # in Laplacians
SECONDS_PER_COST = 6e-8  # for one step of one node, on two cores of today
MOST_SECONDS = 3600
MOST_COST = MOST_SECONDS / SECONDS_PER_COST


class TooCostly(ValueError):
    """The grid would take more than `MOST_SECONDS`."""

    def __init__(self, cost: float, reached: float = math.inf) -> None:
        """`reached` is the tolerance that the runs so far have met."""
        self.seconds, self.reached = cost * SECONDS_PER_COST, reached


class Resolution(NamedTuple):
    ends: Array  # of the steps, from 0 up
    coarsest: float  # spacing
    roughness: float  # the most that the field may have, if the run is to choose its spacings
    floor: float  # of the typical concentration, below which solute is dropped
    leak: float  # the share of the solute that may pass where solids touch
    spacings: Array | None = None  # at each of the ends
    refinements: int = 0  # since the first run


class Snapshot(NamedTuple):
    field: Patches
    curves: dict[str, Any]
    center: Array  # of the line, which is never wrapped


class Solution(NamedTuple):
    snapshots: list[Snapshot]
    resolution: Resolution  # with the spacings that the run had
    first_mass: float
    median_mixing_time: float
    cost: float  # in steps of one node


class _State(NamedTuple):
    """The field at the end of a step, after the diffusion that belongs to it."""

    field: Patches
    diffusion: Diffusion
    spacing: float


def spacing_for(sigma: Any, roughness: float) -> Any:
    """Return the spacing on which a Gaussian of this standard deviation has this roughness."""
    return sigma * (roughness / _GAUSSIAN_ROUGHNESS) ** (1 / 3)


def _kept(field: Patches, floor: float) -> Patches:
    """Return the patches that hold solute, in single precision."""
    layout, holds = field.layout, field.values.max(axis=(1, 2), initial=0) > floor
    smaller = Layout(layout.grid, layout.places[holds], layout.clearance[holds])
    return Patches(smaller, field.values[holds].astype(np.float32), field.pool)


def sample_points(layout: Layout, count: int, rng: np.random.Generator) -> Array:
    """Return points on (x or y, point) that are spread evenly over the fluid of the patches."""
    nodes, grid = len(layout.places) * NODES, layout.grid
    patch, node = np.divmod(
        ((np.arange(count) + rng.random(count)) * nodes / count).astype(int), NODES
    )
    points = positions(grid, layout.places[patch], node)
    points += rng.uniform(-0.5, 0.5, points.shape) * [[grid.dx], [grid.dy]]
    return np.asarray(points[:, layout.in_fluid(*points)])


def _curves(state: _State, on_line: Array, rng: np.random.Generator) -> dict[str, Any]:
    field, (mass, square, _) = state.field, state.field.norms
    if not mass > 0:
        names = "peak_concentration", "mixed_share", "highest_concentration", "dilution_index"
        nothing = dict.fromkeys(("mass", "squared_concentration", "dissipation"), 0.0)
        return (
            nothing
            | dict.fromkeys(names, math.nan)
            | {"concentration_pdf": math.nan * CLASS_EDGES[1:]}
        )
    values, layout = np.maximum(field.values, 0), field.layout
    entropy = float((special.entr(values / mass) * layout.areas).sum())
    sampled = np.clip(field.at(*sample_points(layout, _SAMPLED_NODES, rng)), 0, 1)
    classes, _ = np.histogram(sampled, CLASS_EDGES, weights=sampled)
    highest = max(sampled.max(), values.max(where=layout.clearance > 0, initial=0))
    return {
        "mass": mass,
        "peak_concentration": on_line.mean() if on_line.size else math.nan,
        "mixed_share": np.mean(on_line**2 <= 0.5) if on_line.size else math.nan,
        "highest_concentration": min(highest, 1),
        "squared_concentration": square,
        "dissipation": state.diffusion.dissipation(field.values),
        "dilution_index": math.exp(entropy),
        "concentration_pdf": classes / sampled.sum() / np.diff(CLASS_EDGES),
    }


def _median_mixing_time(times: list[float], medians: list[float]) -> float:
    """When the median concentration along the line falls to 1/√2; 1/c² − 1 grows as a power."""
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.log(np.array(medians) ** -2.0 - 1)
    if not (levels >= 0).any():
        return math.nan
    after = int(np.argmax(levels >= 0))
    if not after or not np.isfinite(levels[after - 1]):
        return times[after] / math.exp(levels[after])
    around = slice(after - 1, after + 1)
    return math.exp(np.interp(0, levels[around], np.log(times[around])))


class Run:
    def __init__(
        self, motion: Motion, strip: InitialStrip, resolution: Resolution, pool: ThreadPool
    ) -> None:
        self._motion, self._strip, self._resolution, self._pool = motion, strip, resolution, pool
        self._advection, self.cost = Advection(motion, pool), 0.0

    def _diffused(self, carried: Carried, duration: float, spacing: float) -> _State:
        diffusion = Diffusion(self._motion, carried.layout, carried.velocity, self._pool)
        values = diffusion.after(carried.values, duration)
        laplacians = diffusion.applications * (_TENSOR_COST if carried.velocity.size else 1)
        self.cost += CALL_COST + values.size * (1 + laplacians / _APPLICATIONS_PER_STEP)
        return _State(Patches(carried.layout, values, self._pool), diffusion, spacing)

    def _floor(self, field: Patches) -> float:
        """A share of the typical concentration; infinite once the solute has all but left."""
        (mass, square, _), strip = field.norms, self._strip
        if mass < self._resolution.floor * strip.width * min(strip.line.length, strip.width):
            return math.inf
        return self._resolution.floor * square / mass

    def _advected(
        self, last: _State | None, durations: tuple[float, float], spacing: float
    ) -> Carried:
        grid = grid_with(spacing, self._motion.flow.domain)
        if last is None:
            return self._advection.carried(
                lambda points: self._strip.at(points[:, 0], points[:, 1], spacing),
                self._strip.points.T, grid, durations, self._resolution.floor,
            )  # fmt: skip
        seeds = self._advection.seeds(last.field, durations[0], floor := self._floor(last.field))
        return self._advection.carried(last.field.at_rows, seeds, grid, durations, floor)

    def _next_spacing(self, state: _State | None) -> float:
        resolution = self._resolution
        if state is None:
            first = spacing_for(self._strip.width / math.sqrt(2), resolution.roughness)
            return float(min(first, resolution.coarsest))
        # A little is held back, or the spacing would change back and forth.
        spare = math.log2(resolution.roughness / (state.field.norms.roughness + 1e-9)) - 0.5
        levels = min(max(math.floor(spare), 0), _MOST_LEVELS)
        return float(min(state.spacing * _LEVEL**levels, resolution.coarsest))

    def _step(
        self, last: _State | None, index: int, is_wanted: bool
    ) -> tuple[_State, _State | None]:
        """Go to the end with this index. Also return the field at that very time, if wanted."""
        ends, given = self._resolution.ends, self._resolution.spacings
        before = float(ends[index] - ends[max(index - 1, 0)])
        after = float(ends[min(index + 1, len(ends) - 1)] - ends[index])
        spacing = self._next_spacing(last) if given is None else float(given[index])
        while True:
            carried = self._advected(last, (before, (before + after) / 2), spacing)
            state = self._diffused(carried, (before + after) / 2, spacing)
            if given is not None or last is None:
                break
            if state.field.norms.roughness <= self._resolution.roughness:
                break
            # What is finer than that was never on the old grid, or is a jump that no grid resolves.
            if (spacing := spacing / _LEVEL) < last.spacing / _LEVEL**3.5:
                break
        if not is_wanted:
            return state, None
        return state, self._diffused(carried, before / 2, state.spacing) if after else state

    def solve(self, times: Array, seed: int, bar: Any) -> Solution:
        """`times` are among the ends of the steps. `bar` advances by 1."""
        ends, line = self._resolution.ends, self._strip.line
        markers = line.at(line.even_labels(_MARKERS))
        markers = markers[self._motion.in_fluid(markers)].T
        snapshots, spacings, medians, clock = [], [], list[float](), []
        state, marked, first_mass, rng = None, 0.0, 0.0, np.random.default_rng(seed)
        contacts = Contacts(self._motion)
        for index, end in enumerate(ends):
            spent = self.cost
            state, wanted = self._step(state, index, end in times)
            # Later steps may well be cheaper, if the solute thickens.
            if (least := spent + (self.cost - spent) * (len(ends) - index) ** 0.5) > MOST_COST:
                raise TooCostly(least)
            spacings.append(min(state.field.layout.grid.dx, state.field.layout.grid.dy))
            first_mass = first_mass if index else state.field.norms.mass
            contacts.count(state.field, float(end - ends[max(index - 1, 0)]))
            contacts.require_sealed(self._resolution.leak * first_mass, end)
            is_unmixed = not medians or medians[-1] ** 2 > 0.5
            if wanted or is_unmixed:
                markers = self._advection.forward(markers, end - marked, state.spacing)
                markers, marked = markers[:, np.isfinite(markers[0])], end
            if is_unmixed and markers.size:
                medians.append(float(np.median(state.field.at(*markers))))
                clock.append(float(ends[index : index + 2].mean()))  # how long it has diffused
            if wanted:
                on_line = wanted.field.at(*markers) if end else np.ones(markers.shape[1])
                curves = _curves(wanted, np.clip(on_line, 0, 1), rng)
                # Until some has reached an outlet, a change of the mass is the method's error.
                lost = max(1 - curves["mass"] / first_mass, 0.0)
                curves["lost_share"] = lost if self._advection.has_lost_some else 0.0
                center = markers.mean(axis=1) if markers.size else line.vertices[0]
                snapshots.append(
                    Snapshot(_kept(wanted.field, self._floor(wanted.field)), curves, center)
                )
            bar.update(1 / len(ends))
        mixing_time = _median_mixing_time(clock, medians)
        resolution = self._resolution._replace(spacings=np.array(spacings))
        return Solution(snapshots, resolution, first_mass, mixing_time, self.cost)
