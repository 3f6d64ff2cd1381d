"""The Darcy solver: against pyamg, on two threads, and as the grid grows."""

import json
import os
from argparse import Namespace
from functools import partial
from unittest.mock import patch

import numpy as np
import pyamg
from scipy import sparse
from timing import PEAK_KB, best_times, in_fresh_process, report, require

import flowstretch as fs

# The memory includes K itself.
COST = f"""
import json, time, warnings, flowstretch as fs
from scipy import stats
warnings.simplefilter("ignore")
fs.darcy_flow(fs.random_conductivity(32, seed=0, {{law}}))
before = {PEAK_KB}
K, seconds = fs.random_conductivity({{side}}, seed=0, {{law}}), []
for _ in range({{rounds}}):
    begin = time.perf_counter()
    iterations = fs.darcy_flow(K).attrs["iterations"]
    seconds.append(time.perf_counter() - begin)
used = 1024 * ({PEAK_KB} - before)
print(json.dumps([1e6 * min(seconds) / K.size, used / K.size, iterations]))
"""


def against_pyamg(options: Namespace) -> None:
    """pyamg gets the five-point system ready made, and has only to solve it."""
    conductivity, found = fs.random_conductivity(250, log_variance=3, seed=0), {}
    n, log = len(conductivity), np.log(conductivity.values)
    forward = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n) - sparse.eye_array(n)
    slopes = sparse.kron(forward, sparse.eye_array(n)), sparse.kron(sparse.eye_array(n), forward)
    faces = [np.exp(-(log + np.roll(log, -1, axis)) / 2).ravel() for axis in (0, 1)]
    parts = (d.T @ sparse.diags_array(r) @ d for d, r in zip(slopes, faces, strict=True))
    matrix, load = sparse.csr_matrix(sum(parts)), -slopes[0].T @ faces[0]
    matrix[0, 0] *= 2
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")

    def peer() -> None:
        solver = pyamg.ruge_stuben_solver(matrix, CF=("RS", {"second_pass": True}))
        psi = solver.solve(load, tol=1e-9, accel="cg")
        found["peer"] = 1 / np.mean(faces[0] * (1 + slopes[0] @ psi))

    def own(threads: str) -> None:
        with patch.dict(os.environ, FLOWSTRETCH_THREADS=threads):
            found["own"] = fs.darcy_flow(conductivity).attrs["effective_conductivity"]

    one, two, theirs = best_times(partial(own, "1"), partial(own, "2"), peer)
    require(abs(found["peer"] / found["own"] - 1) < 0.02, "the effective conductivities differ")
    report(
        "Darcy flow on 1000² cells, against pyamg", theirs / one, f"{one:.2f} and {theirs:.2f} s"
    )
    report("The same on two threads, against one", one / two, f"{two:.2f} s")


def rough_map(options: Namespace) -> None:
    smooth, rough = (
        json.loads(in_fresh_process(COST.format(side=250, law=law, rounds=2)))
        for law in ("log_variance=1", "log_variance=1, covariance='exponential'")
    )
    report(
        "Time for a rough map of a million cells, against a smooth one",
        rough[0] / smooth[0],
        f"{rough[0]:.1f} and {smooth[0]:.2f} s; {rough[1]:.0f} and {smooth[1]:.0f} bytes a cell",
    )


def growth_with_cells(options: Namespace) -> None:
    for law in ("log_variance=3", "marginal=stats.gamma(0.5)"):
        small, medium, large = (
            json.loads(in_fresh_process(COST.format(side=side, law=law, rounds=rounds)))
            for side, rounds in ((160, 5), (500, 1), (1000, 2))
        )
        report(
            "Time for each cell, 16 million against 0.4 million",
            large[0] / small[0],
            f"{law}: {large[0]:.2f} and {small[0]:.2f} µs, {large[2]} and {small[2]} iterations; "
            f"{medium[1]:.0f} bytes a cell at 4 million",
        )
