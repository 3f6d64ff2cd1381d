"""λ_c and v_c from 500 tracks, over those of their field: python benchmarks/tracks.py"""

import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import flowstretch as fs

SEEDS, TRACKS, DURATION = range(21, 25), 500, 100
SIZE = 512, 128
FLOWS = {
    "Darcy, log-variance 1.5": lambda seed: fs.darcy_flow(
        fs.random_conductivity(SIZE, log_variance=1.5, seed=seed)
    ),
    "Gaussian, std 0.5": lambda seed: fs.spectral_flow(SIZE, velocity_std=0.5, seed=seed),
}
# The time between frames, the noise, the seeding, and whether fast particles are lost
CASES = [
    (0.1, 0, "flux", False),
    (0.1, 0.05, "uniform", False),
    (0.4, 0.02, "flux", False),
    (0.2, 0.02, "uniform", True),
    (0.1, 0.2, "flux", False),
    (1.5, 0, "flux", False),
]


def filmed(
    flow: fs.Flow, seed: int, step: float, noise: float, seeding: str, loses: bool
) -> pd.DataFrame:
    starts, rng = fs.inject(flow, TRACKS, weighting=seeding, seed=seed), np.random.default_rng(seed)
    lines = fs.trace(
        flow, starts, times=np.arange(0, DURATION, step), variables=["x", "y", "speed"]
    )
    exposure = (lines["speed"] ** 2).cumsum("time") * step / (2 * DURATION)
    seen = lines[["x", "y"]].where(loses * exposure < rng.exponential(size=(TRACKS, 1)))
    table = seen.to_dataframe().rename_axis(["track", "time"])
    return table + rng.normal(0, noise, table.shape)


def span(ratios: np.ndarray) -> str:
    known = ratios[np.isfinite(ratios)]
    given = f"{known.min():.2f} to {known.max():.2f}" if known.size else "not measurable"
    return given + (f" in {known.size} of {ratios.size}" if 0 < known.size < ratios.size else "")


warnings.simplefilter("ignore", fs.FlowstretchWarning)
for name, make in FLOWS.items():
    found = defaultdict(list)
    for seed in SEEDS:
        field = fs.estimate(flow := make(seed), samples=1_000_000, seed=seed).summary()
        for case in CASES:
            own = fs.estimate(fs.read_tracks(filmed(flow, seed, *case))).summary()
            found[case].append(
                [own[n].value / field[n].value for n in ("correlation_length", "speed_scale")]
            )
    for case, ratios in found.items():
        print(name, case, *map(span, np.transpose(ratios)), sep=" | ")
