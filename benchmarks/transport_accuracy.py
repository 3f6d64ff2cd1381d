"""How right the transport is: the tables in docs/transport.md.

    python benchmarks/transport_accuracy.py {exact,macrodispersion,walks}

`walks` makes the walks from one realization of a fresh medium, and traces lines in three others.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from media import FRESH
from realizations import darcy, in_parallel, row
from scipy import stats

import flowstretch as fs

PARTICLES = 100_000
WALKED = "Matérn", "connected channels", "Weibull", "layers 3:1, steep", "spectral shell"
SIZE, DISTANCE, LEVELS = (512, 256), 64, [0.1, 0.5, 0.9, 0.99]

Case = tuple[str, np.ndarray, float]  # a sample, and its exact mean


def _moved(
    flow: fs.Flow,
    bounds: tuple[float, ...] | None = None,
    count: int = PARTICLES,
    **settings: object,
) -> xr.Dataset:
    starts = fs.inject(flow, count, weighting="uniform", bounds=bounds, seed=1)
    return fs.transport(flow, starts, seed=2, **settings)


def _growth(moved: xr.Dataset, axis: str = "x") -> np.ndarray:
    """Each particle's share of the dispersion coefficient between its two times."""
    moves = (moved[axis] - moved[f"initial_{axis}"]).values
    return np.diff((moves - moves.mean(axis=0)) ** 2)[:, 0] / (2 * np.ptp(moved["time"].values))


def _of_cells(values: np.ndarray) -> fs.Flow:
    places = {"y": np.arange(len(values)) + 0.5, "x": np.arange(len(values.T)) + 0.5}
    return fs.darcy_flow(xr.DataArray(values, places), periodic=True, subdivision=3)


def _smooth_cases() -> Iterator[Case]:
    flow = fs.Flow.from_modes([[1, 0]], [0], [0], (0.6, 0.8))
    arrivals = fs.transport(
        flow, np.zeros((PARTICLES, 2)), planes=3, dispersivity=(0.1, 0.01), seed=1
    )["arrival_time"].values[:, 0]
    yield "Uniform flow: the mean time of arrival", arrivals, 3
    yield "Its variance", (arrivals - 3) ** 2, 0.6
    moved = _moved(
        fs.Flow.from_modes([[0, 1]], [-1], [0]), (0, 1, 0, 2 * np.pi), times=5, diffusivity=0.2
    )
    yield (
        "u = sin y: the variance at t = 1/D",
        (moved["x"][:, 0] - moved["initial_x"]).values ** 2,
        27 + 25 * np.expm1(-1),
    )
    y = np.linspace(0, 1, 9)
    psi = xr.DataArray(
        np.outer(3 * y**2 - 2 * y**3, np.ones(24)), {"y": y, "x": np.linspace(-9, 60, 24)}
    )
    moved = _moved(fs.Flow.from_streamfunction(psi), (0, 0, 0, 1), times=[4, 24], diffusivity=0.02)
    yield "Poiseuille flow: Taylor's D_eff", _growth(moved), 0.02 + 1 / (210 * 0.02)
    for diffusivity, ratio, time in (
        (1, 1.11773042, 3),
        (0.1, 3.4165745, 20),
        (0.01, 10.6934597, 150),
    ):
        moved = _moved(
            fs.cellular_flow(), (0, 2 * np.pi) * 2, times=[time, 4 * time], diffusivity=diffusivity
        )
        yield (
            f"Cells: D_eff at D = {diffusivity}",
            (_growth(moved) + _growth(moved, "y")) / 2,
            ratio * diffusivity,
        )
    speed = 1 + 0.8 * np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    flux = 0.8 * np.cos(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    flow = fs.Flow.from_modes([[0, 1]], [-0.8], [0], (1, 0))
    moved = _moved(flow, (0, 1, 0, 2 * np.pi), times=[25, 100], dispersivity=(0.5, 0.3))
    yield (
        "u = 1 + 0.8 sin y, with dispersion: D_eff",
        _growth(moved),
        0.5 + np.mean(flux**2 / (0.3 * speed)),
    )


def _cases_with_jumps_and_walls() -> Iterator[Case]:
    flow, speeds = _of_cells(np.outer([1.0, 1, 4, 4], np.ones(4))), np.array([0.4, 1.6])
    moved = _moved(flow, count=40_000, times=[10, 40], dispersivity=(0.5, 0.5))
    yield (
        "Beds of 1:4, with dispersion: D_eff",
        _growth(moved),
        0.5 + 1.2**2 / 12 * np.mean(2 / speeds),
    )
    moved = _moved(
        _of_cells(np.outer([1.0, 1, 1000, 1000], np.ones(4))), times=10, dispersivity=(0.5, 0.2)
    )
    yield (
        "Beds of 1:1000, with dispersion: the share in the slow one",
        moved["y"].values[:, 0] % 4 < 2,
        0.5,
    )
    flow = fs.stokes_flow(fs.disc_pack(4, solid_fraction=0.4, arrangement="square"), mean=(1e-3, 0))
    moved, solid = (
        _moved(flow, count=30_000, times=[3, 20], diffusivity=1),
        1 - flow.attrs["porosity"],
    )
    rayleigh = (1 - 2 * solid / (1 + solid - 0.305827 * solid**4)) / (1 - solid)
    yield (
        "Diffusion among a square array: Rayleigh's D_eff",
        (_growth(moved) + _growth(moved, "y")) / 2,
        rayleigh,
    )
    flow = fs.stokes_flow(fs.disc_pack(12, solid_fraction=0.4, seed=1))
    moved = _moved(flow, times=5, diffusivity=1e-3, dispersivity=(0.1, 0.01))
    yield (
        "A pack, with dispersion: the drift",
        (moved["x"][:, 0] - moved["initial_x"]).values,
        5 / flow.attrs["porosity"],
    )
    near = flow.domain.walls.distance(moved["x"].values[:, 0], moved["y"].values[:, 0]) < 0.1
    fresh = fs.inject(flow, 20 * PARTICLES, weighting="uniform", seed=3)
    yield (
        "Its share within 0.1 radii of a grain",
        near,
        np.mean(flow.domain.walls.distance(*fresh.T) < 0.1),
    )
    values = np.exp(np.random.default_rng(1).normal(size=(4, 5)))
    values[[0, 1, 1, 3], [0, 2, 3, 1]] = 0
    moved = _moved(_of_cells(values), times=5, dispersivity=(0.4, 0.04))
    yield (
        "Inactive cells, with dispersion: the drift",
        (moved["x"][:, 0] - moved["initial_x"]).values,
        5 / 0.8,
    )


def exact_table() -> None:
    row("Case", "Error", "Its noise")
    for cases in (_smooth_cases, _cases_with_jumps_and_walls):
        for name, sample, exact in cases():
            row(name, f"{sample.mean() / exact - 1:.2%}", f"{stats.sem(sample) / exact:.2%}")


def _dispersivity(variance: float, seed: int) -> float:
    flow = darcy(seed, (512, 256), log_variance=variance)
    moved = _moved(flow, count=5000, times=np.array([40, 100]) * (1 + variance) / 2)
    return fs.dispersion(moved)["longitudinal_dispersivity"][-1].item() / np.sqrt(2)


def macrodispersion_table() -> None:
    row("Variance of ln K", "α_L/λ", "Published")
    for variance in (0.25, 1, 2.25):
        found = in_parallel(partial(_dispersivity, variance), range(8))
        row(
            variance,
            f"{np.mean(found):.3f} ± {stats.sem(found):.3f}",
            f"{0.84 * variance + 0.17 * variance**2:.3f}",
        )


def _arrivals(name: str, seed: int) -> dict[str, np.ndarray]:
    """Those of the walks for seed 0, and else those of lines from planes all along the box."""
    flow = FRESH[name](seed=seed, size=SIZE)
    if seed:
        places = np.arange(0, SIZE[0], DISTANCE // 2)
        starts = (fs.inject(flow, 500, bounds=(x, x, 0, SIZE[1]), seed=seed) for x in places)
        moved = (fs.transport(flow, own, planes=own[0, 0] + DISTANCE) for own in starts)
        return {
            "traced": np.concatenate([each["arrival_time"].dropna("particle") for each in moved])
        }
    statistics = fs.estimate(flow, seed=0)
    walks = {
        "segment": fs.SegmentWalk.from_flow(flow, seed=0),
        "markov": fs.MarkovWalk.from_statistics(statistics),
        "levy": fs.LevyWalk.from_statistics(statistics),
    }
    return {
        kind: walk.transport(planes=DISTANCE, walkers=50_000, seed=0)["arrival_time"].values
        for kind, walk in walks.items()
    }


def walk_table() -> None:
    row("Medium", "Walk", *(f"{level:.0%}" for level in LEVELS))
    for name in WALKED:
        walks, *others = in_parallel(partial(_arrivals, name), range(4))
        traced = np.quantile(np.concatenate([each["traced"] for each in others]), LEVELS)
        for kind, arrivals in walks.items():
            row(name, kind, *(f"{each:.2f}" for each in np.quantile(arrivals, LEVELS) / traced))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tables = {"exact": exact_table, "macrodispersion": macrodispersion_table, "walks": walk_table}
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", fs.FlowstretchWarning)
    tables[parser.parse_args().table]()
