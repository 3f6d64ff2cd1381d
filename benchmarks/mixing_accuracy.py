"""How right the mixing is: the tables in docs/mixing.md.

    PYTHONPATH=tests python benchmarks/mixing_accuracy.py {field,walks}

`field` sets a diffusive strip beside a spectral solution of the full equation. `walks` makes the
walks from one realization, and traces lines in others. Neither uses a flow on which a constant of
the method was chosen.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import xarray as xr
from advection_diffusion import solved
from media import MEDIA
from realizations import darcy, in_parallel, row, spectral

import flowstretch as fs

# The flow, its box, the strip's width, the diffusivity, points to a unit length, and the times
FIELDS = {
    "Darcy, Pe = 1e4": (partial(darcy, 21, log_variance=1), (8, 6), 0.05, 1e-4, 80, [1, 2, 4]),
    "Darcy, Pe = 1e3": (partial(darcy, 22, log_variance=1), (16, 6), 0.1, 1e-3, 40, [2, 8, 16]),
    "spectral, Pe = 300": (partial(spectral, 0.3, 23), (32, 8), 0.15, 3.3e-3, 16, [2, 5, 10, 30]),
}
WALKED = "Weibull", "layers 3:1, steep", "spectral 2:1, tilted"
SIZE, LINES, WALKERS, WIDTH = (1024, 64), 3000, 20_000, 0.1
PECLET, TIMES = np.logspace(2, 6, 5), np.geomspace(0.03, 300, 21)


def against_the_equation(name: str) -> list[list[str]]:
    make, size, width, diffusivity, density, times = FIELDS[name]
    flow = make(size=size)
    x, y = np.meshgrid(*(np.arange(side * density) / density for side in size))
    grid, initial = flow.sample(x, y), np.exp(-((x - 1) ** 2) / width**2)
    solute = {"width": width, "diffusivity": diffusivity}
    strip = fs.diffusive_strip(flow, [(1, 0), (1, size[1])], times, **solute)
    line = fs.trace(flow, (1, 0), times=1, mixing=True)
    merging_time = float(fs.mixing_curves(line, **solute, closed=True)["merging_time"])
    exact, rows = solved(grid["u"].values, grid["v"].values, initial, size, diffusivity, times), []
    for time, truth in zip(times, exact, strict=True):
        field, now = strip.concentration(x, y, time).values, strip.curves.sel(time=time)
        squared = float(np.mean(truth.astype(float) ** 2) * np.prod(size))
        shares = (
            now["squared_concentration"] / squared - 1,
            now["lamellar_squared_concentration"] / squared - 1,
            np.linalg.norm(field - truth) / np.linalg.norm(truth),
            now["bending"],
            now["overlap"],
        )
        mass = f"{field.sum() / initial.sum() - 1:.0e}"
        rows.append(
            [
                name,
                time,
                *(f"{float(each):.1%}" for each in shares),
                mass,
                f"{time / merging_time:.2f}",
            ]
        )
    return rows


def field_table() -> None:
    row("Flow", "t", "∫c²", "Lamellar ∫c²", "Field", "bending", "overlap", "Mass", "t/merging_time")
    for rows in in_parallel(against_the_equation, FIELDS):
        for cells in rows:
            row(*cells)


def _curves(lines: xr.Dataset) -> xr.Dataset:
    curves = fs.mixing_curves(lines, width=WIDTH, diffusivity=1 / PECLET)
    return curves[["squared_concentration", "median_mixing_time"]]


def _realization(name: str, seed: int) -> xr.Dataset:
    """The walks' curves for seed 0, and else those of traced lines."""
    flow = MEDIA[name](seed=seed, size=SIZE)
    if seed:
        starts = fs.inject(flow, LINES, seed=seed)
        return _curves(fs.trace(flow, starts, times=TIMES, tolerance=1e-6, mixing=True))
    statistics = fs.estimate(flow, seed=0)
    walks = {
        "segment": fs.SegmentWalk.from_flow(flow, seed=0),
        "markov": fs.MarkovWalk.from_statistics(statistics),
        "levy": fs.LevyWalk.from_statistics(statistics),
    }
    each = [
        _curves(walk.simulate(TIMES, walkers=WALKERS, seed=0, mixing=True))
        for walk in walks.values()
    ]
    return xr.concat(each, "walk").assign(walk=list(walks))


def walk_table() -> None:
    row("Medium", "Walk", "∫c², over all times and Pe", "Median mixing time, over all Pe")
    for name in WALKED:
        walks, *traced = in_parallel(partial(_realization, name), range(4))
        ratios = walks / xr.concat(traced, "seed").mean("seed", skipna=False)
        for walk in ratios["walk"].values:
            own = ratios.sel(walk=walk).values()
            row(
                name, walk, *(f"{each.values.min():.2f} to {each.values.max():.2f}" for each in own)
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=["field", "walks"])
    warnings.simplefilter("ignore", fs.FlowstretchWarning)
    field_table() if parser.parse_args().table == "field" else walk_table()
