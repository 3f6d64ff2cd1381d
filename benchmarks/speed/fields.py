"""The generator of random flows, against GSTools."""

from argparse import Namespace
from importlib.util import find_spec

import numpy as np
from timing import best_times, report, require

import flowstretch as fs


def against_gstools(options: Namespace) -> None:
    if find_spec("gstools") is None or find_spec("gstools_core") is None:
        print("GSTools with its Rust core is missing")
        return
    import gstools as gs

    nodes = np.arange(512) / 4

    def ours() -> np.ndarray:
        sample = fs.spectral_flow(128, velocity_std=0.3, seed=0).sample(nodes, nodes[:, None])
        return np.array([sample["u"], sample["v"]])

    def theirs() -> np.ndarray:
        # The variances of its two components add up to half of `var`.
        model = gs.Gaussian(dim=2, var=4 * 0.3**2, len_scale=1)
        return gs.SRF(model, generator="VectorField", seed=0).structured([nodes, nodes])

    errors = [np.sqrt(make().var(axis=(1, 2)).mean()) / 0.3 - 1 for make in (ours, theirs)]
    require(np.abs(errors).max() < 0.1, "the velocity's standard deviation is off")
    own, peer = best_times(ours, theirs, rounds=3)
    details = f"{1e3 * own:.0f} ms against {peer:.1f} s; errors {errors[0]:.1%} and {errors[1]:.1%}"
    report("512² velocities, against GSTools' VectorField", peer / own, details)
