"""Checks that the velocity gradient is upper triangular in the streamline frame.

The frame's rotation and the change of speed are measured along the traced path, from velocities
alone. The gradient that `flow.sample` gives is then tested against them, so a wrong one fails.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.common.text import console_text
from flowstretch.flow.cells.grid import distance_to_a_seam
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.kinematics import matrices
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.kernels.state import CARTESIAN, ROTATED, STREAMLINE
from flowstretch.tracing.deformation import frames
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.trace import start_positions, trace_along

_THRESHOLD = 1e-6
_THRESHOLD_IN_CELLS = 1e-3  # a wrong gradient gives a tenth or more
_TOLERANCE = 1e-13
_PATH = "x", "y", "heading"
_ARC_SPACING = 2.0**-7  # spacing of the samples on an arc, in local time scales
OFFSETS = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
DERIVATIVE = np.array([-1, 9, -45, 45, -9, 1]) / 60  # sixth-order central difference
_NEAREST_SEAM = 0.002  # in cells; on a shorter arc, rounding would show
# Samples at t = 0 prove nothing, since every route gives the identity there. Half of the later ones
# must be measured, within these bounds.
_FEWEST_SAMPLES = 4
_PLENTY_OF_SAMPLES = 32

_MEANINGS = {
    "lower_left": "ε′ = 0 below the diagonal",
    "trace": "the trace of ε′ = 0",
    "acceleration": "ε′₁₁ = dV/ds",
    "shear": "ε′₁₂ = σ",
    "diagonal": "ε′ᵢᵢ = the rates of stretching, with ε′₁₁ = dV/ds",
    "shears": "ε′ᵢⱼ = Gᵢⱼ + Gⱼᵢ above the diagonal",
    "determinant": "det F = 1",
    "rotated_ode": "F′ from the ODE with ε′ = rotated Cartesian F",
    "closed_form": "F′ from the shear integral = rotated Cartesian F",
}


@dataclass(frozen=True, repr=False)
class FrameCheck:
    """The result of `check_frames`: the relative residuals of the triangular form.

    `dataset` has them on (line, time). Those of ε′ are relative to the local rate, ‖ε‖ + V/L, and
    those of F to its Frobenius norm.
    """

    dataset: xr.Dataset

    @property
    def threshold(self) -> float:
        """The largest residual that passes."""
        return float(self.dataset.attrs["threshold"])

    @property
    def residuals(self) -> dict[str, float]:
        """The largest residual of each kind; NaN if no line gave one."""
        names = (name for name in _MEANINGS if name in self.dataset)
        return {name: float(np.fmax.reduce(self.dataset[name].values, None)) for name in names}

    @property
    def worst(self) -> float:
        """The largest residual of any kind; NaN if one kind could not be measured."""
        return float(np.max(list(self.residuals.values())))

    @property
    def fault(self) -> str:
        """Why the check fails. It is empty if the check passes."""
        moved = self.dataset.isel(time=self.dataset["time"].values != 0)
        counts = [int(moved[name].count()) for name in self.residuals]
        asked = moved["trace"].size
        if min(counts) < np.clip(asked / 2, _FEWEST_SAMPLES, _PLENTY_OF_SAMPLES):
            return (
                f"only {min(counts)} of the {asked} samples after the start could be checked, "
                "which is too few; use more starts, or times that the lines reach"
            )
        if not self.worst <= (threshold := self.threshold):
            return f"the largest residual is {self.worst:.1e}, and the threshold {threshold:.1e}"
        return ""

    @property
    def passed(self) -> bool:
        """Whether every kind of residual was measured often enough, and is within the threshold."""
        return not self.fault

    def to_netcdf(self, path: FilePath) -> None:
        """Save the check. `flowstretch.load` opens it."""
        write_netcdf(self.dataset, path)

    __str__ = console_text

    def __repr__(self) -> str:
        rows = [f"  {value:8.1e}  {_MEANINGS[name]}" for name, value in self.residuals.items()]
        return "\n".join(
            [f"Frame check {f'FAILED: {self.fault}' if self.fault else 'passed'}", *rows]
        )


def _rates_along_path(flow: Flow, points: Array, heading: Array, rate: Array) -> Array:
    """dθ/dt and d(ln V)/dt at each point, from a short arc traced through it."""
    result = np.full((2, len(points)), np.nan)
    task = new_task(flow, tolerance=_TOLERANCE)
    octave = np.round(np.log2(rate))
    for level in np.unique(octave[np.isfinite(octave)]):
        chosen, interval = octave == level, _ARC_SPACING / 2.0**level
        arcs = trace_along(flow, task, points[chosen], interval * OFFSETS, ["heading", "speed"])
        turn = (arcs["heading"].values - heading[chosen, None] + np.pi) % (2 * np.pi) - np.pi
        result[:, chosen] = np.array([turn, np.log(arcs["speed"].values)]) @ DERIVATIVE / interval
    return result


def _gradient_residuals(flow: Flow, path: xr.Dataset) -> dict[str, Array]:
    x, y, heading = (path[name].values.ravel() for name in ("x", "y", "heading"))
    local = flow.sample(x, y)
    gradient, speed = local["gradient"].values, local["speed"].values
    rate = np.linalg.norm(gradient, axis=(1, 2)) + speed / flow.scales.length
    rate[~(speed > 0)] = np.nan
    # A noisy grid can change within a cell, whatever the flow's own length scale.
    cell = min(flow.domain.cell) if flow.bounds else np.inf
    points = np.column_stack([x, y])
    pace = rate + speed / (4 * cell)
    if flow.domain.is_cellwise:  # an arc keeps to one polynomial
        room = distance_to_a_seam(flow.field, x, y)
        pace += speed / np.where(room > _NEAREST_SEAM * cell, 2 * room, np.nan)
    turning, acceleration = _rates_along_path(flow, points, heading, pace)

    axes, zero = frames(heading), np.zeros_like(turning)
    moving = matrices(zero, turning, -turning, zero) + axes.mT @ gradient @ axes  # Q + ε̃
    residuals = {
        "lower_left": moving[:, 1, 0],
        "trace": moving[:, 0, 0] + moving[:, 1, 1],
        "acceleration": moving[:, 0, 0] - acceleration,
        "shear": moving[:, 0, 1] - local["shear"].values,
    }
    return {
        name: (np.abs(value) / rate).reshape(path["x"].shape) for name, value in residuals.items()
    }


def _route_residuals(
    flow: Flow, starts: Array, clock: Array, *, by_distance: bool = False
) -> tuple[xr.Dataset, dict[str, Array]]:
    """Return the lines, and how far two routes to F′ are from their rotated Cartesian F."""
    task = new_task(flow, by_distance=by_distance, tolerance=_TOLERANCE)
    path = trace_along(flow, task._replace(layout=CARTESIAN), starts, clock, [*_PATH, "F"])
    initial_axes = frames(path["initial_heading"].values)[:, None]
    direct, residuals = frames(path["heading"].values).mT @ path["F"].values @ initial_axes, {}
    for name, layout in (("rotated_ode", ROTATED), ("closed_form", STREAMLINE)):
        other = trace_along(flow, task._replace(layout=layout), starts, clock, ["F"])["F"].values
        difference = np.linalg.norm(other - direct, axis=(2, 3))
        residuals[name] = difference / np.linalg.norm(direct, axis=(2, 3))
    return path, residuals


def checked_threshold(threshold: float | None, is_cellwise: bool) -> float:
    if threshold is None:
        return _THRESHOLD_IN_CELLS if is_cellwise else _THRESHOLD
    return arguments.positive("threshold", threshold)


@also_in_three_d("frames")
def check_frames(
    flow: Flow, starts: ArrayLike, times: ArrayLike, *, threshold: float | None = None
) -> FrameCheck:
    """Check the paper's triangular form along lines.

    It tests that ε′ = Q + ε̃ is upper triangular and trace-free, with ε′₁₁ = dV/ds and ε′₁₂ = σ,
    and that three routes to F′ agree: the rotated Cartesian F, the ODE with ε′, and the closed
    form. In 3D there is no closed form, and det F = 1 is tested in its place.

    Parameters
    ----------
    flow : Flow or Flow3D
        The flow whose velocity gradient is checked.
    starts : (n, 2) or (n, 3) array
        Positions, such as from `inject`.
    times : float or (m,) array
        When to check each line.
    threshold : float, optional
        The check passes if no relative residual exceeds it. It also needs samples after t = 0 that
        lines reach: at least 4, and at least half of those asked for or else 32. The default is
        1e-6. In a flow of cells, whose faces magnify rounding, it is 1e-3, and the routes are
        compared over the one cell that follows each sample.

    Returns
    -------
    FrameCheck

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 16), velocity_std=0.3, seed=1)
    >>> check = fs.check_frames(flow, fs.inject(flow, 8, seed=2), [1, 2, 5])
    >>> check.passed
    True
    """
    require_flow(flow)
    positions, clock = start_positions(starts), arguments.series("times", times)
    threshold = checked_threshold(threshold, flow.domain.is_cellwise)
    points = len(positions) * len(clock)
    require_memory(1500 * points, f"checking {points:,} samples", "use fewer starts or times")
    if flow.domain.is_cellwise:
        path = trace_along(flow, new_task(flow, tolerance=_TOLERANCE), positions, clock, _PATH)
        samples = np.column_stack([path["x"].values.ravel(), path["y"].values.ravel()])
        _, of_routes = _route_residuals(
            flow, samples, np.array([min(flow.domain.cell_size)]), by_distance=True
        )
    else:
        path, of_routes = _route_residuals(flow, positions, clock)
    residuals = _gradient_residuals(flow, path)
    residuals |= {name: each.reshape(path["x"].shape) for name, each in of_routes.items()}
    data = xr.Dataset(
        {name: (("line", "time"), value) for name, value in residuals.items()}, {"time": clock}
    )
    data["status"] = path["status"]
    return FrameCheck(labelled(data, "frames", {"threshold": threshold} | flow.provenance))
