"""Three dimensions: the Darcy solver against pyamg, and the tracer against heyoka."""

import json
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import pyamg
from scipy import sparse
from timing import PEAK_KB, best_times, in_fresh_process, report, require

import flowstretch as fs
from flowstretch.kernels.three_d.velocity import NO_AXIS, SPLINE, Velocity

SIZES = (200, 25, 25), (80, 12.5, 12.5)  # 8 and 0.8 million cells
# The memory includes K itself.
_COST = f"""
import json, os, time
os.environ["FLOWSTRETCH_THREADS"] = "2"
import flowstretch as fs
fs.darcy_flow(fs.random_conductivity((8, 8, 8), log_variance=1, seed=0))
before = {PEAK_KB}
K, seconds = fs.random_conductivity({{size}}, log_variance=1, seed=1), []
for _ in range({{rounds}}):
    begin = time.perf_counter()
    attrs = fs.darcy_flow(K).attrs
    seconds.append(time.perf_counter() - begin)
used = 1024 * ({PEAK_KB} - before) / K.size
print(json.dumps([min(seconds), used, attrs["iterations"], attrs["effective_conductivity"]]))
"""

MODES, SIDE, END, TARGET = 64, 24, 50.0, 1e-4
GRIDS = range(64, 161, 8)  # cells along a side
TOLERANCES = 10.0 ** np.arange(-3, -10, -0.125)
SEEDS = range(101, 106)  # the stepper's constants were chosen on other flows
Solver = Callable[[np.ndarray], np.ndarray]
Modes = tuple[np.ndarray, np.ndarray, np.ndarray]  # their waves, amplitudes and phases


def _by_pyamg() -> tuple[float, float]:
    """Return the seconds for the seven-point system, which is ready made, and its K_eff."""
    values = fs.random_conductivity(SIZES[0], log_variance=1, seed=1).values
    cells, matrix = np.arange(values.size, dtype="i4").reshape(values.shape), 0
    for axis in range(3):
        ends = np.column_stack([cells.ravel(), np.roll(cells, -1, axis).ravel()]).ravel()
        firsts = np.arange(0, len(ends) + 1, 2, dtype="i4")
        slope = sparse.csr_matrix((np.tile([-1.0, 1], cells.size), ends, firsts))
        faces = np.sqrt(values * np.roll(values, -1, axis)).ravel()
        matrix += slope.T.tocsr() @ sparse.diags(faces) @ slope
    matrix[0, 0] *= 2
    begin = time.perf_counter()
    heads = pyamg.ruge_stuben_solver(matrix).solve(-slope.T @ faces, tol=1e-9, accel="cg")
    return time.perf_counter() - begin, np.mean(faces * (1 + slope @ heads))


def solver(options: Namespace) -> None:
    large, small = (
        json.loads(in_fresh_process(_COST.format(size=size, rounds=rounds)))
        for size, rounds in zip(SIZES, (1, 3), strict=True)
    )
    seconds, conductivity = _by_pyamg()
    require(abs(conductivity / large[3] - 1) < 0.02, "the effective conductivities differ")
    details = f"{large[0]:.1f} and {seconds:.0f} s, {large[1]:.0f} bytes a cell"
    report("Darcy flow on 8 million cells, against pyamg", seconds / large[0], details)
    details = f"{large[2]} and {small[2]} iterations"
    report("Time for each cell, against 0.8 million", large[0] / small[0] / 10, details)


def _modes(seed: int) -> Modes:
    """Modes of a Gaussian spectrum that fit the box. Each component has a deviation of 0.2."""
    rng, unit = np.random.default_rng(seed), 2 * np.pi / SIDE
    waves = unit * np.round(rng.normal(size=(MODES, 3)) / unit)
    amplitudes = np.cross(waves, rng.normal(size=waves.shape))
    amplitudes *= 0.2 / np.sqrt(np.sum(amplitudes**2) / 6)
    return waves, amplitudes, rng.uniform(0, 2 * np.pi, MODES)


def _gridded(modes: Modes, points: int) -> fs.Flow3D:
    """The spline of each mode that has its fluxes through the faces, as a Darcy flow's does."""
    (waves, amplitudes, phases), step = modes, SIDE / points
    table = np.zeros((3, *[points + 7] * 3))
    for index, own in enumerate(table):
        is_own = np.arange(3) == index
        places = step * (np.arange(points + 7) - 3 + 0.5 * ~is_own[:, None])
        x, y, z = np.exp(1j * waves.T[:, :, None] * places[:, None])
        damping = np.prod(np.sinc(waves * step / (2 * np.pi)) ** (7 + is_own), axis=1)
        factors = amplitudes[:, index] * np.exp(1j * phases) / damping
        own[:] = np.einsum("m,mk,mj,mi->kji", factors, z, y, x, optimize=True).real + (index == 0)
    field = Velocity(SPLINE, table, (0, 0, 0), (step, step, step), (points,) * 3, NO_AXIS)
    return fs.Flow3D(field, {"kind": "modes", "mean": (1, 0, 0)})


def _ours(flow: fs.Flow3D, tolerance: float) -> Solver:
    settings = {"times": END, "frame": "cartesian", "variables": "F", "tolerance": tolerance}
    return lambda starts: fs.trace(flow, starts, **settings)["F"].values[:, 0]


def _heyoka(modes: Modes, tolerance: float, compact: bool = True) -> Solver:
    import heyoka as hy

    (waves, amplitudes, phases), size = modes, hy.recommended_simd_size()
    state = hy.make_vars(*"xyzabcdefghi")
    angles = [hy.sum([*(waves[m] * state[:3]), hy.expression(phases[m])]) for m in range(MODES)]
    cosines, sines = (np.array([wave(each) for each in angles]) for wave in (hy.cos, hy.sin))
    velocity = [hy.sum(list(amplitudes[:, i] * cosines)) + float(i == 0) for i in range(3)]
    gradient = [[hy.sum(list(-a * k * sines)) for k in waves.T] for a in amplitudes.T]
    rates = [*velocity, *(np.array(gradient) @ np.reshape(state[3:], (3, 3))).ravel()]
    stepper = hy.taylor_adaptive_batch(
        list(zip(state, rates, strict=True)),
        np.zeros((12, size)),
        tol=tolerance,
        compact_mode=compact,
        fast_math=True,
    )

    def solve(starts: np.ndarray) -> np.ndarray:
        ends = []
        for batch in starts.reshape(-1, size, 3):
            stepper.set_time(0.0)
            stepper.state[:3], stepper.state[3:] = batch.T, np.eye(3).reshape(9, 1)
            stepper.propagate_until(END)
            ends.append(stepper.state[3:].T.copy())
        return np.reshape(ends, (-1, 3, 3))

    return solve


def _ratio_in(modes: Modes) -> float:
    """heyoka has its loosest tolerance that gives a median error of F within the target.

    Its error falls in jumps, with its order, so ours is held to the error that it then has. Our
    grid is the coarsest whose interpolation makes at most half of that.
    """
    starts = np.random.default_rng(2).uniform(0, SIDE, (4000, 3))
    heyoka = partial(_heyoka, modes)
    exact = heyoka(1e-15)(starts[:160])

    def error(solve: Solver) -> float:
        miss = np.linalg.norm(solve(starts[:160]) - exact, axis=(1, 2))
        return float(np.median(miss / np.linalg.norm(exact, axis=(1, 2))))

    def loosest(make: Callable[[float], Solver], target: float) -> float:
        found = next((each for each in TOLERANCES if error(make(each)) <= target), None)
        require(found is not None, f"no tolerance reaches an error of {target}")
        return found

    theirs = loosest(heyoka, TARGET)
    reached, flows = error(heyoka(theirs)), map(partial(_gridded, modes), GRIDS)
    flow = next(each for each in flows if error(_ours(each, TOLERANCES[-1])) <= reached / 2)
    ours = _ours(flow, loosest(partial(_ours, flow), reached))
    solvers = ours, heyoka(theirs), heyoka(theirs, compact=False)
    own, *others = np.array(best_times(*(partial(each, starts) for each in solvers), rounds=5))
    details = ", ".join(f"{error(each):.1e}" for each in solvers)
    details = (
        f"{1e6 * own / len(starts):.0f} and {1e6 * min(others) / len(starts):.0f} µs; {details}"
    )
    report(
        f"A line in 64 modes on {flow.field.counts[0]}³ cells, against heyoka",
        min(others) / own,
        details,
    )
    return float(min(others) / own)


def tracer(options: Namespace) -> None:
    warnings.simplefilter("ignore", fs.WrapWarning)  # heyoka's flow repeats too
    ratios = [_ratio_in(_modes(seed)) for seed in SEEDS]
    report("The median of those flows", float(np.median(ratios)), "")
