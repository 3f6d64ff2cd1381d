"""The cost of ∫FᵀF dt, of a diffusive strip against a grid solver, and of a picture."""

import os
import runpy
import time
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from timing import best_times, report, require

import flowstretch as fs

SIDE, WIDTH, DIFFUSIVITY, DURATION = 8, 0.05, 1e-4, 4.0  # Pe = 1e4
GRIDS = 128, 256, 512
REFERENCE_GRID = 512


def cost_of_the_integral(options: Namespace) -> None:
    flows = {
        "a spline": fs.spectral_flow((256, 64), velocity_std=0.3, seed=1),
        "64 modes": fs.kraichnan_flow(64, velocity_std=0.3, seed=1),
    }
    for name, flow in flows.items():
        starts, times = fs.inject(flow, 2000, seed=1), np.geomspace(1, 100, 21)
        for frame in ("streamline", "cartesian"):
            plain = partial(fs.trace, flow, starts, times=times, frame=frame)
            without, with_it = best_times(plain, partial(plain, mixing=True))
            report(f"A trace with ∫FᵀF dt: {name}, {frame}", with_it / without, f"{with_it:.2f} s")


def _on_a_grid(flow: fs.Flow, cells: int) -> tuple[float, float]:
    """∫c² by py-pde's central differences and fourth-order steps, and the seconds that it took."""
    import pde

    grid = pde.CartesianGrid([(0, SIDE)] * 2, cells, periodic=True)
    x, y = np.moveaxis(grid.cell_coords, -1, 0)
    sample = flow.sample(x, y)
    constants = {name: pde.ScalarField(grid, sample[name].values) for name in "uv"}
    rate = f"{DIFFUSIVITY} * laplace(c) - u * d_dx(c) - v * d_dy(c)"
    solver = pde.RungeKuttaSolver(pde.PDE({"c": rate}, consts=constants), adaptive=False)
    longest = 2.5 * SIDE / cells / float((abs(sample["u"]) + abs(sample["v"])).max())
    step = DURATION / np.ceil(DURATION / longest)
    field = pde.ScalarField(grid, np.exp(-((x - 1) ** 2) / WIDTH**2))
    stepper = solver.make_stepper(field, step)
    stepper(field.copy(), 0.0, step)  # compiles it
    begin = time.perf_counter()
    stepper(field, 0.0, DURATION)
    return float((field**2).integral), time.perf_counter() - begin


def _by_fourier_modes(flow: fs.Flow) -> float:
    """∫c² by the spectral solver of the tests."""
    solved = runpy.run_path(str(Path(__file__).parents[2] / "tests/advection_diffusion.py"))[
        "solved"
    ]
    x, y = np.meshgrid(*2 * [np.arange(REFERENCE_GRID) * SIDE / REFERENCE_GRID])
    sample, initial = flow.sample(x, y), np.exp(-((x - 1) ** 2) / WIDTH**2)
    velocity = sample["u"].values, sample["v"].values
    (field,) = solved(*velocity, initial, (SIDE, SIDE), DIFFUSIVITY, [DURATION])
    return SIDE**2 * float(np.mean(field.astype(float) ** 2))


def against_a_grid_solver(options: Namespace) -> None:
    with warnings.catch_warnings(action="ignore", category=fs.ResolutionWarning):  # a small box
        medium = fs.random_conductivity((SIDE, SIDE), log_variance=1, seed=1)
    flow, line = fs.darcy_flow(medium, periodic=True), [(1, 0), (1, SIDE)]
    job = partial(fs.diffusive_strip, flow, line, DURATION, width=WIDTH, diffusivity=DIFFUSIVITY)
    ours, (seconds,) = job().curves["squared_concentration"].item(), best_times(job)
    values, costs = zip(*(_on_a_grid(flow, cells) for cells in GRIDS), strict=True)
    limit = _by_fourier_modes(flow)
    require(abs(ours / limit - 1) < 0.01, "the strip misses the spectral solution")
    for cells, value, cost in zip(GRIDS, values, costs, strict=True):
        details = (
            f"{cost:.1f} s, off by {value / limit - 1:.2%}; "
            f"the strip {seconds:.3f} s, off by {ours / limit - 1:.2%}"
        )
        report(f"A strip at Pe = 1e4, against py-pde on {cells}² cells", cost / seconds, details)


def folded_strip(options: Namespace) -> None:
    """The README's strip, which needs a grid, beside the same one while it is lamellar."""
    flow = fs.darcy_flow(fs.random_conductivity((512, 64), log_variance=1, seed=1))
    job = partial(fs.diffusive_strip, flow, [(0, 0), (0, 16)], width=WIDTH, diffusivity=2e-5)
    require(job(2).curves["is_lamellar"].item(), "the early strip is not lamellar")
    with mock.patch.dict(os.environ, FLOWSTRETCH_THREADS="2"):
        early, late = best_times(partial(job, 2), partial(job, 30), rounds=2)
    report("A strip on a grid at t = 30, over lamellae at t = 2", late / early, f"{late:.1f} s")


def picture(options: Namespace) -> None:
    flow = fs.darcy_flow(fs.random_conductivity((128, 32), log_variance=1, seed=1))
    jobs, solute = [], {"width": WIDTH, "diffusivity": DIFFUSIVITY, "tolerance": 1}
    for length, rows in ((8, 125), (32, 500)):
        strip = fs.diffusive_strip(flow, [(0, 0), (0, length)], 50, **solute)
        x = xr.DataArray(np.linspace(0, 128, 2000), dims="x")
        y = xr.DataArray(np.linspace(0, length, rows), dims="y")
        jobs.append(partial(strip.concentration, x, y, 50))
    quarter, whole = best_times(*jobs)
    details = f"{whole:.2f} s for 2000 × 500 points and {strip.dataset.sizes['blob']:,} blobs"
    report("A picture of four times the points and the strip", whole / quarter, details)
