"""Three dimensions: the tables of docs/three-dimensions.md.

    PYTHONPATH=tests python benchmarks/darcy_in_3d.py [--only NAME ...]

It takes about 20 minutes and 5 GB on two cores.
"""

import argparse
import math
import warnings
from typing import Any

import numpy as np
from realizations import darcy, in_parallel, row
from wrong_walks import WRONG_IN_3D

import flowstretch as fs

MARGIN = 1.25
# Each box is several times as long as the way on which exponential growth takes over.
BOXES = {
    0.25: ((3072, 12, 12), 0.4),
    0.5: ((1024, 16, 16), 1 / 3),
    1: ((256, 24, 24), 1 / 4),
    2: ((256, 20, 20), 1 / 4),
    4: ((256, 16, 16), 1 / 5),
}
SMALL = {"size": (128, 16, 16), "spacing": 0.4, "log_variance": 1}
LARGE = SMALL | {"size": (256, 48, 48)}
COVERED = "lyapunov_exponent", "correlation_length", "speed_scale", "shear_exponent", "shear_scale"
REALIZATIONS, JUDGED = 60, 8


def exponent(flow: fs.Flow3D, last: float, lines: int = 4000) -> fs.Estimate:
    times, starts = last * np.array([0.25, 0.5, 1]), fs.inject(flow, lines, seed=1)
    return fs.lyapunov_exponent(fs.trace(flow, starts, times=times, tolerance=1e-5, variables="F"))


def end_of_the_law(report: fs.Validation) -> float:
    """When the lines have gained the margin on the Lévy walk, since it was nearest to them."""
    ratio = report.ratios["geometric_elongation"].sel(model="levy")
    ratio = ratio.sel(time=slice(report.verdicts["levy"].span[0], None))
    lead = np.log(np.maximum.accumulate(ratio.values) / ratio.values)
    levels, log_times = np.maximum.accumulate(lead), np.log(ratio["time"].values)
    return math.exp(np.interp(math.log(MARGIN), levels, log_times, right=np.nan))


def finding() -> None:
    for variance, (size, spacing) in BOXES.items():
        flow = darcy(11, size, log_variance=variance, spacing=spacing)
        report = fs.validate(flow, seed=1)
        last = report.ratios["geometric_elongation"].isel(time=-1)
        cells = [report.lyapunov_exponent * 1e3, report.crossover_time]
        cells += [f"{end_of_the_law(report):.0f}", f"{float(last['time']):.0f}"]
        cells += [
            f"{float(last.sel(model=name)):.2f}, {report.verdicts[name]}"
            for name in report.verdicts
        ]
        row(variance, size, f"{flow.attrs['shear_error']:.2%}", *cells)


def controls() -> None:
    for variance, spacings in ((1, (1 / 3, 1 / 6)), (4, (1 / 4, 1 / 6))):
        for spacing in spacings:
            flow = darcy(12, (128, 16, 16), log_variance=variance, spacing=spacing)
            row("grid", variance, f"ℓ/{1 / spacing:.0f}", exponent(flow, 60 / variance**0.5) * 1e3)
    for size in ((1024, 12, 12), (256, 24, 24), (128, 48, 48)):
        flow = darcy(13, size, log_variance=1, spacing=1 / 3)
        row("box", size, exponent(flow, 80, 8000) * 1e3)
    for variance in (1, 4):
        plane = fs.random_conductivity((256, 64), log_variance=variance, seed=14)
        flow = fs.darcy_flow(plane.expand_dims(z=np.arange(8.0)), mean=(1, 0, 0.3), periodic=True)
        row("K(x, y)", variance, exponent(flow, 120) * 1e3)


def _dispersivities(seed: int) -> list[float]:
    flow = darcy(seed, (256, 32, 32), log_variance=1, spacing=0.4)
    particles = fs.transport(flow, fs.inject(flow, 5000, seed=seed), times=[60, 180])
    late = fs.dispersion(particles).isel(time=-1)
    names = "longitudinal_dispersivity", "transverse_dispersivity"
    return [*(float(late[name]) / 2**0.5 for name in names), flow.attrs["effective_conductivity"]]


def _weak_medium(seed: int) -> list[float]:
    flow = darcy(seed, (48, 48, 48), log_variance=0.01, spacing=0.5)
    local = flow.sample(*fs.inject(flow, 100_000, weighting="uniform", seed=seed).T)
    return [15 * float(local[name].var()) / 0.01 for name in "uvw"]


def known_values() -> None:
    for names, run in (("α_L/λ α_T/λ K_eff", _dispersivities), ("u v w", _weak_medium)):
        found = np.array(in_parallel(run, range(20, 26)))
        errors = found.std(axis=0, ddof=1) / len(found) ** 0.5
        for name, mean, error in zip(names.split(), found.mean(axis=0), errors, strict=True):
            row(name, f"{mean:.4g} ± {error:.2g}")


def _estimates(job: tuple[int, dict[str, Any]]) -> np.ndarray:
    seed, medium = job
    flow = darcy(seed, **medium)
    found = fs.estimate(flow, samples=100_000 if medium == SMALL else 2_000_000, seed=seed)
    starts = fs.inject(flow, 1000 if medium == SMALL else 8000, seed=seed)
    curves = fs.elongation_curves(fs.trace(flow, starts, times=30, tolerance=1e-5, variables="F"))
    geometric = [curves[f"geometric_elongation{end}"].item() for end in ("", "_low", "_high")]
    return np.array([*([*getattr(found, name)] for name in COVERED), geometric])


def coverage() -> None:
    truth = np.mean(in_parallel(_estimates, [(seed, LARGE) for seed in (30, 31)]), axis=0)[:, 0]
    runs = in_parallel(_estimates, [(100 + seed, SMALL) for seed in range(REALIZATIONS)])
    value, low, high = np.moveaxis(runs, 2, 0)
    for index, name in enumerate((*COVERED, "geometric elongation")):
        covers = np.mean((low[:, index] <= truth[index]) & (truth[index] <= high[:, index]))
        sizes = truth[index], value[:, index].mean(), np.median(high - low, axis=0)[index] / 2
        row(name, f"{covers:.0%}", *(f"{each:.3g}" for each in sizes))


def _verdicts(seed: int) -> dict[str, tuple[str, str]]:
    flow = darcy(seed, (192, 20, 20), log_variance=0.5, spacing=0.4)
    models = {"segment": "segment", **WRONG_IN_3D}
    report = fs.validate(flow, models=models, lines=2000, walkers=4000, seed=seed)
    return {name: (str(report.verdicts[name]), str(report.mean_verdicts[name])) for name in models}


def verdicts() -> None:
    runs = in_parallel(_verdicts, range(200, 200 + JUDGED))
    for name in runs[0]:
        outcomes = np.array([run[name] for run in runs]).T
        row(name, *(f"{sum(each == 'agrees')}, {sum(each == 'disagrees')}" for each in outcomes))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.FlowstretchWarning)
    parts = {each.__name__: each for each in (finding, controls, known_values, coverage, verdicts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        print(f"\n== {name}", flush=True)
        parts[name]()
