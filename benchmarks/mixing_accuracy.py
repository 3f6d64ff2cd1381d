"""How right the mixing is: the tables in docs/mixing.md.

    PYTHONPATH=tests python benchmarks/mixing_accuracy.py {spectral,particles,walks}

`spectral` sets a diffusive strip beside a spectral solution of the full equation. `particles` sets
it beside particles, where that solver cannot go. `walks` makes the walks from one realization, and
traces lines in others.
"""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from advection_diffusion import against_particles, measures, solved
from media import MEDIA
from realizations import darcy, in_parallel, row, spectral

import flowstretch as fs
from flowstretch.common.arrays import Pair

DARCY, EDDIES = partial(darcy, 21, (8, 6), log_variance=1), partial(spectral, 1.0, 23, (12, 8))


def pack() -> fs.Flow:
    return fs.stokes_flow(fs.disc_pack(12, solid_fraction=0.35, seed=24))


def cells() -> fs.Flow:
    """A map in which a tenth of the cells are inactive."""
    rng = np.random.default_rng(25)
    values = np.exp(rng.normal(size=(6, 8))) * (rng.random((6, 8)) > 0.1)
    places = {"y": np.arange(6) + 0.5, "x": np.arange(8) + 0.5}
    return fs.darcy_flow(xr.DataArray(values, places), periodic=True)


# The flow, the Péclet number, α_L and α_T, the width, the times, and points to a unit length
SPECTRAL = [
    ("Darcy", DARCY, 1e2, (0, 0), 0.15, [2, 10, 60], 16),
    ("Darcy", DARCY, 1e3, (0, 0), 0.1, [2, 16, 80], 32),
    ("Darcy", DARCY, 1e4, (0, 0), 0.05, [1, 4, 16], 80),
    ("Darcy", DARCY, 1e4, (0.02, 0.002), 0.1, [2, 10], 32),
    ("Eddies", EDDIES, 1e2, (0, 0), 0.15, [2, 10, 40], 16),
    ("Eddies", EDDIES, 1e3, (0, 0), 0.1, [2, 10, 40], 40),
]
# The same, with one time
PARTICLES = [
    ("Darcy", DARCY, 1e5, (0, 0), 0.05, 16),
    ("Eddies", EDDIES, 1e4, (0, 0), 0.05, 8),
    ("Eddies", EDDIES, 1e5, (0, 0), 0.05, 6),
    ("Pack", pack, 1e2, (0, 0), 0.3, 10),
    ("Pack", pack, 1e3, (0, 0), 0.3, 15),
    ("Pack", pack, 1e4, (0, 0), 0.05, 3),
    ("Pack", pack, 1e5, (0, 0), 0.05, 2),
    ("Pack", pack, 1e3, (0.02, 0.005), 0.3, 1),
    ("Cells", cells, 1e3, (0, 0), 0.2, 4),
    ("Cells", cells, 1e3, (0.05, 0.005), 0.2, 2),
]
WALKED = "Weibull", "layers 3:1, steep", "spectral 2:1, tilted"
SIZE, LINES, WALKERS, WIDTH = (1024, 64), 3000, 20_000, 0.1
PECLET, TIMES = np.logspace(2, 6, 5), np.geomspace(0.03, 300, 21)


def _strip(
    flow: fs.Flow, peclet: float, dispersivity: Pair, width: float, times: list[float]
) -> tuple[fs.DiffusiveStrip, dict[str, Any], float]:
    """A strip across the box, its solute, and the seconds that it took."""
    solute = {"diffusivity": flow.scales.eddy_flux / peclet, "dispersivity": dispersivity}
    line, begin = [(1, 0), (1, flow.bounds[3])], time.perf_counter()
    strip = fs.diffusive_strip(flow, line, times, width=width, **solute)
    return strip, solute, time.perf_counter() - begin


def spectral_table() -> None:
    row(
        "Flow",
        "Pe",
        "α_L",
        "t",
        "Field",
        "∫c²",
        "Dissipation",
        "Peak",
        "Dilution",
        "`error`",
        "Lamellar",
        "Seconds",
    )
    for name, make, peclet, lengths, width, times, density in SPECTRAL:
        strip, solute, seconds = _strip(flow := make(), peclet, lengths, width, times)
        size = flow.bounds[1::2]
        x, y = np.meshgrid(*(np.arange(side * density) / density for side in size))
        grid, initial = (
            flow.sample(x, y),
            np.exp(-(((x - 1 + size[0] / 2) % size[0] - size[0] / 2) ** 2) / width**2),
        )
        velocity = grid["u"].values, grid["v"].values
        fields = solved(*velocity, initial, size, solute["diffusivity"], times, lengths)
        for at, truth in zip(times, fields, strict=True):
            field, now = strip.concentration(x, y, at).values, strip.curves.sel(time=at)
            exact = measures(truth, *velocity, size, **solute)
            shares = [np.linalg.norm(field - truth) / np.linalg.norm(truth)]
            shares += [now[curve] / value - 1 for curve, value in exact.items()] + [now["error"]]
            texts = (f"{float(each):.1%}" for each in shares)
            row(
                name,
                f"{peclet:.0e}",
                lengths[0],
                at,
                *texts,
                bool(now["is_lamellar"]),
                f"{seconds:.1f}",
            )


def particle_table() -> None:
    row("Flow", "Pe", "α_L", "t", "Field", "∫c²", "Dissipation", "`error`", "Seconds")
    for name, make, peclet, lengths, width, at in PARTICLES:
        times = [0.8 * at, 0.9 * at, at]
        strip, solute, seconds = _strip(flow := make(), peclet, lengths, width, times)
        errors = against_particles(strip, flow, 1, solute, 200_000, 60, 6000)
        texts = (f"{value:.1%} ± {noise:.1%}" for value, noise in errors)
        row(
            name,
            f"{peclet:.0e}",
            lengths[0],
            at,
            *texts,
            f"{float(strip.curves['error'].max()):.1%}",
            f"{seconds:.1f}",
        )


def _curves(lines: xr.Dataset) -> xr.Dataset:
    curves = fs.mixing_curves(lines, width=WIDTH, diffusivity=1 / PECLET, theory="lamellar")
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
    tables = {"spectral": spectral_table, "particles": particle_table, "walks": walk_table}
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", fs.FlowstretchWarning)
    tables[parser.parse_args().table]()
