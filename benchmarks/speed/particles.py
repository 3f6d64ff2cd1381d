"""Particles in the cells ψ = sin x sin y at D = 1e-3, beside an Euler walk and Parcels."""

import time
import warnings
from argparse import Namespace
from functools import partial

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from timing import best_times, report, require

import flowstretch as fs
from flowstretch.common.arrays import Array

DIFFUSIVITY, ERROR = 1e-3, 0.01
TIMES = np.array([600.0, 2400])  # the first is twice the time to diffuse out of a cell
CELLS = 256  # of the face velocities, along a period
EULER_STEPS = 0.008, 0.004


def effective_diffusivity(diffusivity: float, modes: int = 120) -> float:
    """Solve the cell problem u·∇χ − D∇²χ = −u in Fourier modes, which u couples to four others."""
    k = sparse.diags_array(1j * np.arange(-modes, modes + 1))
    up, one = sparse.eye_array(2 * modes + 1, k=-1), sparse.eye_array(2 * modes + 1)
    sine, cosine = (up - up.T) / 2j, (up + up.T) / 2
    u, v = sparse.kron(sine, cosine), -sparse.kron(cosine, sine)
    along_x, along_y = sparse.kron(k, one), sparse.kron(one, k)
    laplacian, constant = along_x @ along_x + along_y @ along_y, np.zeros(u.shape[0])
    constant[len(constant) // 2] = 1
    matrix = u @ along_x + v @ along_y - diffusivity * laplacian + sparse.diags_array(constant)
    corrector = spsolve(matrix.tocsc(), -(u @ constant))
    return diffusivity * (1 - np.vdot(corrector, laplacian @ corrector).real)


@numba.njit(fastmath=True, error_model="numpy")
def _euler_walk(
    u: Array, v: Array, x: Array, y: Array, states: Array, step: float, count: int
) -> None:
    """Each velocity is linear between its two faces. The noise is the cheapest, an even one."""
    per_cell, size = CELLS / (2 * np.pi), np.sqrt(24 * DIFFUSIVITY * step) * 2.0**-32
    for _ in range(count):
        for each in range(len(x)):
            s, t = x[each] * per_cell, y[each] * per_cell
            left, low = np.floor(s), np.floor(t)
            i, j = np.uint32(np.int32(left) & CELLS - 1), np.uint32(np.int32(low) & CELLS - 1)
            state = states[each] ^ (states[each] << np.uint64(13))
            state ^= state >> np.uint64(7)
            states[each] = state = state ^ (state << np.uint64(17))
            x[each] += step * (u[j, i] + (s - left) * (u[j, i + 1] - u[j, i]))
            y[each] += step * (v[j, i] + (t - low) * (v[j + 1, i] - v[j, i]))
            x[each] += size * np.int32(state)
            y[each] += size * np.int32(state >> np.uint64(32))


def _by_euler(starts: Array, step: float, times: Array) -> Array:
    corners = np.linspace(0, 2 * np.pi, CELLS + 1)
    psi = np.outer(np.sin(corners), np.sin(corners)) / corners[1]
    u, v, (x, y) = np.diff(psi, axis=0), -np.diff(psi, axis=1), starts.T.copy()
    states, places = np.random.default_rng(1).integers(1, 2**64, len(x), np.uint64), []
    for span in np.diff(times, prepend=0):
        _euler_walk(u, v, x, y, states, step, round(span / step))
        places.append([x.copy(), y.copy()])
    return np.transpose(places)


def _by_us(starts: Array, times: Array, threads: int | None = None) -> Array:
    moved = fs.transport(
        fs.cellular_flow(), starts, times=times, diffusivity=DIFFUSIVITY, seed=1, threads=threads
    )
    return np.stack([moved["x"], moved["y"]], axis=1)


def _error(starts: Array, places: Array, exact: float) -> tuple[float, float]:
    """The relative error of the effective diffusivity, and its noise."""
    growth = np.diff((places - starts[..., None]) ** 2).mean(axis=1) / (2 * np.ptp(TIMES) * exact)
    return growth.mean() - 1, growth.std() / np.sqrt(len(starts))


def _by_parcels(starts: Array, step: float, duration: float) -> float:
    """The seconds that its fourth-order steps and its diffusion take."""
    import parcels
    from parcels._datasets.structured.generated import simple_UV_dataset

    nodes = np.linspace(-4 * np.pi, 6 * np.pi, 5 * CELLS // 2 + 1)
    data = simple_UV_dataset(2, 1, len(nodes), len(nodes), mesh="flat")
    data["lon"].values, data["lat"].values = nodes, nodes
    data["U"].values[:] = np.outer(np.cos(nodes), np.sin(nodes))
    data["V"].values[:] = -np.outer(np.sin(nodes), np.cos(nodes))
    fields = parcels.FieldSet.from_sgrid_conventions(data, mesh="flat")
    for name in ("Kh_zonal", "Kh_meridional"):
        fields.add_constant_field(name, DIFFUSIVITY)
    particles = parcels.ParticleSet(fields, x=starts[:, 0], y=starts[:, 1])
    kernels = [parcels.kernels.AdvectionRK4, parcels.kernels.DiffusionUniformKh]
    begin = time.perf_counter()
    particles.execute(kernels, dt=step, runtime=duration, verbose_progress=False)
    return time.perf_counter() - begin


def against_peers(options: Namespace) -> None:
    require(abs(effective_diffusivity(0.01) / 0.106934597 - 1) < 1e-6, "the cell problem is off")
    exact = effective_diffusivity(DIFFUSIVITY)
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (160_000, 2))
    ours, noise = _error(starts, _by_us(starts, TIMES), exact)
    require(abs(ours) < ERROR, f"the effective diffusivity is off by {ours:.1%}")
    # At the step that it needs, the Euler walk would take days. Its error is of first order.
    few = starts[:3000]
    errors = [_error(few, _by_euler(few, step, TIMES), exact)[0] for step in EULER_STEPS]
    needed = ERROR / min(abs(error) / step for error, step in zip(errors, EULER_STEPS, strict=True))

    some, duration = starts[:20_000], np.array([20.0])
    own, of_euler = best_times(
        partial(_by_us, some, duration), partial(_by_euler, few[:256], 0.004, duration)
    )
    own, of_euler = own / len(some), of_euler / 256 * 0.004 / needed
    details = (
        f"ours is off by {ours:.1%} ± {noise:.1%}; Euler's by {errors[0]:.0%} and {errors[1]:.0%} "
        f"at steps of {EULER_STEPS}, so it needs {needed:.1e}"
    )
    report("Particles, against a compiled Euler walk at 1 %", of_euler / own, details)
    with warnings.catch_warnings(action="ignore"):
        of_parcels = _by_parcels(some, 0.5, duration[0]) / len(some)
    report(
        "Particles, against Parcels with the same step",
        of_parcels / own,
        f"ours {own / 40:.1e} s a step",
    )


def threads(options: Namespace) -> None:
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (40_000, 2))
    one, two = best_times(
        *(partial(_by_us, starts, np.array([800.0]), n) for n in (1, 2)), rounds=5
    )
    report("Particles on two threads", one / two, f"{two:.2f} s")
