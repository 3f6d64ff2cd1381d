"""Helpers that several test files share."""

import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import signal, special

import flowstretch as fs
from flowstretch.cli import main
from flowstretch.kernels.workspace import CLOSED
from flowstretch.tracing.driver import LEFT_DOMAIN, new_task, solve

ROOT = Path(__file__).parents[1]

# Statistical tests allow this many standard errors: a chance failure is then 6e-5 a comparison.
SIGMAS = 4


REFERENCE_TIMES = [10, 100, 1000]
# beta: (⟨|r|⟩ to 1 %, ⟨r²⟩) at REFERENCE_TIMES, for α = 2, by Laplace inversion
WALK_REFERENCE = {
    1.5: ([12.23, 443.3, 15780], [357.265, 811618, 2.20622e9]),
    2.5: ([5.402, 60.1, 498.3], [81.6442, 29474.7, 9.49306e6]),
    3.5: ([2.197, 11.74, 51.11], [13.7809, 768.868, 29159.5]),
    4.5: ([1.037, 4.112, 14.57], [2.53803, 42.4185, 496.429]),
}


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the project, and is not beside it")
    return path


def run_command(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def reference_flow():
    """A flow of 64 modes, with 200 lines and their F from heyoka at machine precision."""
    stored = json.loads((ROOT / "tests/reference/modes64.json").read_text())
    data = {name: np.array(values) for name, values in stored.items()}
    flow = fs.Flow.from_modes(data["wavevectors"], data["amplitudes"], data["phases"], data["mean"])
    return flow, data


def gridded(flow, x, y):
    return flow.sample(xr.DataArray(x, {"x": x}), xr.DataArray(y, {"y": y})).transpose(
        "y", "x", ...
    )


def grid_data(x, y, u, v):
    return xr.Dataset({"u": (("y", "x"), u), "v": (("y", "x"), v)}, {"x": x, "y": y})


def point_data(x, y, u, v):
    return xr.Dataset(
        {"u": ("point", u), "v": ("point", v)}, {"x": ("point", x), "y": ("point", y)}
    )


def rotation(angle):
    c, s = np.cos(np.asarray(angle)), np.sin(np.asarray(angle))
    return np.stack([np.stack([c, -s], -1), np.stack([s, c], -1)], -2)


def cartesian_deformation(lines):
    if lines.F.attrs["frame"] == "cartesian":
        return lines.F.values
    return rotation(lines.heading) @ lines.F.values @ rotation(lines.initial_heading)[:, None].mT


def relative_error(matrices, exact):
    return np.linalg.norm(matrices - exact, axis=(-2, -1)) / np.linalg.norm(exact, axis=(-2, -1))


def assert_mean(samples, expected, slack=0.0):
    """Independent samples, along the first axis, have this mean within their sampling error."""
    samples = np.asarray(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    miss = np.abs(samples.mean(axis=0) - expected)
    assert np.all(miss <= SIGMAS * error + slack), (samples.mean(axis=0), expected, error)


def ornstein_uhlenbeck(rng, shape, spacing, scale):
    decay = np.exp(-spacing / scale)
    noise = rng.standard_normal(shape)
    noise[:, 0] /= np.sqrt(1 - decay**2)
    return signal.lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise)


def synthetic_lines(speeds, *, length=2.0, exponent=1.0, scale=0.7, shape=(200, 4000), seed=0):
    """Speeds with this marginal and integral scale, and rms shear = scale·(V/⟨V⟩)^exponent."""
    rng, knots = np.random.default_rng(seed), np.linspace(-7, 7, 4001)
    score = ornstein_uhlenbeck(rng, shape, 0.25, length)
    speed = np.exp(np.interp(score, knots, np.log(speeds.ppf(special.ndtr(knots)))))
    shear = scale * (speed / speeds.mean()) ** exponent * ornstein_uhlenbeck(rng, shape, 0.25, 1.0)
    dims = "line", "distance"
    return xr.Dataset(
        {"speed": (dims, speed), "shear": (dims, shear)}, {"distance": 0.25 * np.arange(shape[1])}
    )


def run_python(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        timeout=600,
        cwd=cwd,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def flow_of(psi, x, y, **settings):
    """The flow of a formula for ψ, on a grid."""
    values = xr.DataArray(psi(x, y[:, None]), {"y": y, "x": x})
    return fs.Flow.from_streamfunction(values, **settings)


def one_eddy(length, width=16, rows=1):
    """A periodic uniform flow of unit speed, with one eddy at x = 12 in each row of this width."""
    x, y = np.arange(0, length, 0.25), np.arange(0, rows * width, 0.25)

    def bump(x, y):
        return 3 * np.exp(-((x - 12) ** 2 + (y % width - width / 2) ** 2) / 2)

    return flow_of(bump, x, y, periodic=True, mean=(1, 0))


def past_a_cylinder(x, y):
    """The fit to potential flow at unit speed past the unit cylinder."""
    z = x + 1j * y[:, None]
    velocity = np.conj(1 - np.where(abs(z) < 1, 1, z) ** -2.0)
    velocity[abs(z) < 1] = np.nan
    return fs.Flow.from_velocity(grid_data(x, y, velocity.real, velocity.imag))


def fates_of_lines(flow):
    """The share of the flux along +x that misses the outlet, and of the area that is closed."""
    left, right, bottom, top = flow.bounds
    inlet = left + 1e-6 * (right - left)
    starts = fs.inject(flow, 2000, bounds=(inlet, inlet, bottom, top), seed=0)
    far = np.array([20 * (right - left + top - bottom)])
    task = new_task(flow, by_distance=True, tolerance=1e-4, max_steps=50_000)
    lost = np.mean(solve(flow, task, starts, far)["status"] != LEFT_DOMAIN)
    # A Darcy flow's lines are taken to be open, so ask the tracer to look.
    task = task._replace(escape_distance=3 * max(flow.domain.cell_size), until_classified=True)
    starts = fs.inject(flow, 2000, weighting="uniform", seed=0)
    return lost, np.mean(solve(flow, task, starts, far)["orbit"] == CLOSED)


def face_fluxes(psi, x, y):
    """The staggered velocities of a ψ at the corners of cells."""
    u, v = np.diff(psi, axis=0) / np.diff(y)[:, None], -np.diff(psi, axis=1) / np.diff(x)
    coords = {"x_face": x, "y_face": y, "x": (x[1:] + x[:-1]) / 2, "y": (y[1:] + y[:-1]) / 2}
    return xr.Dataset({"u": (("y", "x_face"), u), "v": (("y_face", "x"), v)}, coords)
