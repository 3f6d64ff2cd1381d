"""Darcy flows through maps that jump, against finite volumes for the head: see docs/flows.md.

    python benchmarks/jumps.py

It takes about three minutes on two cores.
"""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pyamg
import xarray as xr
from realizations import row
from scipy import ndimage, sparse

import flowstretch as fs

CLEAR, FAR = 3, 14  # cells from a jump, between which speeds are compared
REFERENCE_CELLS = 1_500_000


def media() -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    """A name, the map, and a mask of one side of its jumps."""
    large = fs.random_conductivity((128, 64), log_variance=2, seed=1)
    lens = (abs(large.x - 63.9) < 1.5) & (abs(large.y - 31.9) < 1)
    yield "A lens of 1e-3", large.where(~lens, 1e-3 * large), lens

    smooth = fs.random_conductivity((40, 20), log_variance=1, seed=11)
    x, y = smooth.x - 20, smooth.y - 10
    ellipses = ((x + 8) / 4) ** 2 + (y - 0.3 * x) ** 2 < 4, x**2 + (y + 4) ** 2 < 6
    lenses = ellipses[0] | ellipses[1]
    for contrast in (1e-4, 1e4):
        yield f"Two lenses of {contrast:g}", smooth.where(~lenses, contrast * smooth), lenses
    yield "Two inactive lenses", smooth.where(~lenses, 0), lenses
    sheet = (abs(x - 0.5 * y) < 0.2) & (y < 4)
    yield "A slanted sheet of 1e-4", smooth.where(~sheet, 1e-4 * smooth), sheet
    crack = (abs(y - 0.1) < 0.12) & (abs(x) < 9)
    yield "A crack of 1e4, one cell wide", smooth.where(~crack, 1e4 * smooth), crack
    blobs = fs.random_conductivity((160, 80), log_variance=1, length_scale=6, spacing=1, seed=12)
    sand = blobs > 1
    for contrast in (10, 1e4):
        yield f"Two facies, 1 and {contrast:g}", 1.0 + (contrast - 1) * sand, sand
    rough = smooth * np.exp(0.2 * np.random.default_rng(13).normal(size=smooth.shape))
    wall = (abs(x - 0.1) < 0.12) & (y < 4)
    yield "A sheet of 1e-4 in a rough map", rough.where(~wall, 1e-4 * rough), wall


def reference_speeds(conductivity: np.ndarray) -> np.ndarray:
    """At the centers of square cells, for a unit mean flow along x between set heads."""
    parts = min(9, (int((REFERENCE_CELLS / conductivity.size) ** 0.5) - 1) // 2 * 2 + 1)
    fine = np.maximum(conductivity, 1e-9).repeat(parts, 0).repeat(parts, 1)
    rows, columns = fine.shape
    padded = np.pad(1 / fine, ((0, 0), (1, 1)))
    along, across = 2 / (padded[:, 1:] + padded[:, :-1]), 2 / (1 / fine[1:] + 1 / fine[:-1])
    drop_x = sparse.kron(
        sparse.eye(rows), sparse.eye(columns + 1, columns, -1) - sparse.eye(columns + 1, columns)
    )
    drop_y = sparse.kron(
        sparse.eye(rows - 1, rows) - sparse.eye(rows - 1, rows, 1), sparse.eye(columns)
    )
    inlet = np.zeros(along.shape)
    inlet[:, 0] = 1
    matrix = drop_x.T @ sparse.diags(along.ravel()) @ drop_x
    matrix += drop_y.T @ sparse.diags(across.ravel()) @ drop_y
    solver = pyamg.ruge_stuben_solver(matrix.tocsr(), CF=("RS", {"second_pass": True}))
    head = solver.solve(-drop_x.T @ (along * inlet).ravel(), tol=1e-12, accel="cg", maxiter=300)
    u = along * ((drop_x @ head).reshape(along.shape) + inlet)
    v = np.pad(across * (drop_y @ head).reshape(across.shape), ((1, 1), (0, 0)))
    speed = np.hypot(u[:, 1:] + u[:, :-1], v[1:] + v[:-1]) / 2 / u[:, 0].mean()
    return np.asarray(speed[parts // 2 :: parts, parts // 2 :: parts])


def main() -> None:
    warnings.simplefilter("ignore", fs.ResolutionWarning)
    row("Map", "Cells", "Smoothed", "Median error", "90 %", "Closed lines", "Seconds")
    for name, conductivity, side in media():
        conductivity = conductivity.transpose("y", "x")
        started = time.perf_counter()
        flow = fs.darcy_flow(conductivity, periodic=False)
        seconds = time.perf_counter() - started
        marked = side.transpose("y", "x").values
        distance = sum(ndimage.distance_transform_edt(each) for each in (marked, ~marked))
        compared = (distance >= CLEAR) & (distance <= FAR) & (conductivity.values > 0)
        speed = flow.sample(conductivity.x, conductivity.y).speed.transpose("y", "x").values
        errors = np.abs(speed / reference_speeds(conductivity.values) - 1)[compared]
        starts = fs.inject(flow, 2000, weighting="uniform", seed=0)
        width = float(conductivity.x[-1])
        lines = fs.trace(flow, starts, distances=width, variables=["x"], tolerance=1e-6)
        row(
            name,
            "{1} × {0}".format(*conductivity.shape),
            flow.attrs["smoothed"],
            *(f"{each:.1%}" for each in np.quantile(errors, [0.5, 0.9])),
            int((lines.orbit == "closed").sum()),
            f"{seconds:.1f}",
        )


if __name__ == "__main__":
    main()
