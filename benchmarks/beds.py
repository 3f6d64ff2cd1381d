"""The sampled mean elongation where the flow runs along faces. See docs/material-lines.md.

    python benchmarks/beds.py

It takes about seven minutes on two cores.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from realizations import row

import flowstretch as fs

SAMPLES, SIZES, TIME = 40, (300, 3000), 20


def media(dimensions: int) -> Iterator[tuple[str, np.ndarray]]:
    """The beds lie across the first axis."""
    rng, shape = np.random.default_rng(22), (24, *[4] * (dimensions - 2), 30)
    noise, beds = rng.normal(size=shape), np.exp(rng.normal(size=6)).repeat(4)
    for roughness in (0, 0.01, 0.1):
        yield f"Beds, with noise of {roughness:g} in ln K", (beds * np.exp(roughness * noise).T).T
    sealed = np.exp(0.3 * noise)
    sealed[[3, 11, 19]] = 1e-6
    yield "Rough beds between seals", sealed
    yield "Independent cells", np.exp(0.5 * noise)


def holds(curves: xr.Dataset, prefix: str, truth: float) -> bool:
    low, high = (curves[f"{prefix}mean_elongation_{end}"] for end in ("low", "high"))
    return bool(low <= truth <= high)


def outcome(flow: fs.Flow | fs.Flow3D, lines: int, truth: float) -> str:
    """Count the intervals that miss, and then those among the means that are given."""
    starts = (fs.inject(flow, lines, seed=seed) for seed in range(SAMPLES))
    settings = {"times": TIME, "tolerance": 1e-4, "variables": "F"}
    samples = [fs.elongation_curves(fs.trace(flow, each, **settings)) for each in starts]
    given = [each for each in samples if each["mean_elongation"].notnull()]
    plain = sum(not holds(each, "sampled_", truth) for each in samples)
    return f"{plain} | {sum(not holds(each, '', truth) for each in given)} of {len(given)}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.FlowstretchWarning)
    for dimensions in (2, 3):
        for name, values in media(dimensions):
            flow = fs.darcy_flow(values, periodic=True, subdivision=6)
            report = fs.validate(flow, times=[1, TIME], lines=8000, models=[], seed=1)
            truth = float(report.curves["mean_elongation"].sel(source="traced")[-1])
            row(f"{dimensions}D: {name}", *(outcome(flow, lines, truth) for lines in SIZES))
