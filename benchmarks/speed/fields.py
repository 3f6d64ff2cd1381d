"""Making flows: the generator against GSTools, and the Darcy solver against a direct one."""

import json
from argparse import Namespace
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from timing import best_times, in_fresh_process, report, require

import flowstretch as fs

# Linux only. The portable getrusage would report the peak of the parent process.
DARCY_COST = """
import json, re, time, pyamg, flowstretch as fs
from scipy import stats
fs.darcy_flow(fs.random_conductivity(16, log_variance=1))
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
K = fs.random_conductivity(({length}, 100), seed=0, {law})
begin = time.perf_counter()
flow = fs.darcy_flow(K)
seconds = time.perf_counter() - begin
used = 1024 * (peak() - before)
print(json.dumps([K.size, 1e6 * seconds / K.size, used / K.size, flow.attrs["iterations"]]))
"""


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


def five_point_conductivity(conductivity: np.ndarray) -> float:
    """The effective conductivity along x of a periodic square, by a direct solve for ψ."""
    n, log = len(conductivity), np.log(conductivity)
    forward = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n) - sparse.eye_array(n)
    slopes = sparse.kron(forward, sparse.eye_array(n)), sparse.kron(sparse.eye_array(n), forward)
    faces = [np.exp(-(log + np.roll(log, -1, axis)) / 2).ravel() for axis in (0, 1)]
    matrix = sum(
        d.T @ sparse.diags_array(r) @ d for d, r in zip(slopes, faces, strict=True)
    ).tocsc()
    matrix[0, 0] *= 2
    psi = spsolve(matrix, -slopes[0].T @ faces[0], permc_spec="MMD_AT_PLUS_A")  # its best ordering
    return float(1 / np.mean(faces[0] * (1 + slopes[0] @ psi)))


def darcy(options: Namespace) -> None:
    conductivity, results = fs.random_conductivity(250, log_variance=4, seed=0), {}
    fs.darcy_flow(fs.random_conductivity(16, log_variance=1))
    own, peer = best_times(
        lambda: results.update(own=fs.darcy_flow(conductivity).attrs["effective_conductivity"]),
        lambda: results.update(peer=five_point_conductivity(conductivity.values)),
        rounds=2,
    )
    gap = results["peer"] / results["own"] - 1
    require(abs(gap) < 0.02, "the effective conductivities differ")
    report(
        "Darcy flow on 1000² cells, against spsolve",
        peer / own,
        f"{own:.1f} against {peer:.1f} s; K_eff differs by {gap:.2%}",
    )

    for law in ("log_variance=4", "marginal=stats.gamma(0.5)"):
        small, large = (
            json.loads(in_fresh_process(DARCY_COST.format(length=n, law=law))) for n in (250, 2500)
        )
        sizes = f"{large[0] / 1e6:.1f} against {small[0] / 1e6:.1f} million"
        report(
            f"Time a cell, {sizes}",
            large[1] / small[1],
            f"{law}: {large[1]:.1f} and {small[1]:.1f} µs; {large[3]} and {small[3]} iterations",
        )
        report(
            f"Memory a cell, {sizes}",
            large[2] / small[2],
            f"{law}: {large[2]:.0f} and {small[2]:.0f} bytes",
        )
