"""The tracer against SciPy's DOP853, at equal error and on one core.

    python benchmarks/tracer.py [modes64.json]

The work is F at t = 50 in a flow of 64 modes. Without a file of reference values, a flow like it
is generated, and SciPy at a tolerance of 1e-13 gives the reference.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import flowstretch as fs

END, TARGET, ROUNDS = 50.0, 1e-6, 5
SCIPY_LINES, OUR_LINES = 40, 4000
TOLERANCES = 10.0 ** np.arange(-5, -10, -0.25)
DEFAULT_FILE = Path(__file__).parents[2] / "shared/reference/modes64.json"

Solver = Callable[[np.ndarray, float], np.ndarray]


def scipy_solver(k: np.ndarray, a: np.ndarray, phase: np.ndarray) -> Solver:
    kx, ky = k.T
    velocity = a * np.array([-ky, kx])
    gradient = a * np.array([-kx * ky, -ky * ky, kx * kx])

    def rates(t: float, z: np.ndarray) -> list[float]:
        angle = k @ z[:2] + phase
        u, v = (velocity @ np.sin(angle)).tolist()
        e11, e12, e21 = (gradient @ np.cos(angle)).tolist()
        f11, f12, f21, f22 = z[2:].tolist()
        upper = e11 * f11 + e12 * f21, e11 * f12 + e12 * f22
        return [1 + u, v, *upper, e21 * f11 - e11 * f21, e21 * f12 - e11 * f22]

    def solve(starts: np.ndarray, tolerance: float) -> np.ndarray:
        settings = {"method": "DOP853", "rtol": tolerance, "atol": tolerance}
        ends = [solve_ivp(rates, (0, END), [*s, 1, 0, 0, 1], **settings).y[2:, -1] for s in starts]
        return np.reshape(ends, (-1, 2, 2))

    return solve


def our_solver(flow: fs.Flow) -> Solver:
    def axes(heading: np.ndarray) -> np.ndarray:
        c, s = np.cos(heading), np.sin(heading)
        return np.array([[c, -s], [s, c]]).transpose(2, 0, 1)

    def solve(starts: np.ndarray, tolerance: float) -> np.ndarray:
        end = fs.trace(flow, starts, times=END, tolerance=tolerance, threads=1).isel(time=0)
        return (
            axes(end["heading"].values) @ end["F"].values @ axes(end["initial_heading"].values).mT
        )

    return solve


def problem(path: Path) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The modes, the starts and the reference F."""
    if path.exists():
        data = json.loads(path.read_text())
        modes = [np.array(data[name]) for name in ("wavevectors", "amplitudes", "phases")]
        return modes, np.array(data["starts"]), np.array(data["F"])[:, -1]
    print(f"{path.name} is not there; using a generated flow")
    rng = np.random.default_rng(0)
    k = rng.normal(0, 1.4, (64, 2))
    modes = [k, 0.1 / np.hypot(*k.T), rng.uniform(0, 2 * np.pi, 64)]
    starts = rng.uniform(0, 32, (100, 2))
    return modes, starts, scipy_solver(*modes)(starts, 1e-13)


def main() -> None:
    modes, starts, reference = problem(Path(sys.argv[1]) if sys.argv[1:] else DEFAULT_FILE)

    def loosest(solve: Solver, target: float) -> tuple[float, float]:
        """The loosest tolerance that meets the target, and its median error."""
        for tolerance in TOLERANCES:
            miss = np.linalg.norm(solve(starts, tolerance) - reference, axis=(1, 2))
            if (error := np.median(miss / np.linalg.norm(reference, axis=(1, 2)))) <= target:
                return tolerance, error
        raise RuntimeError(f"no tolerance reaches an error of {target}")

    scipy, ours = scipy_solver(*modes), our_solver(fs.Flow.from_modes(*modes, mean=(1, 0)))
    scipy_tolerance, scipy_error = loosest(scipy, TARGET)
    runs = {
        "SciPy DOP853": (scipy, SCIPY_LINES, scipy_tolerance, scipy_error),
        "flowstretch": (ours, OUR_LINES, *loosest(ours, scipy_error)),
    }
    best = dict.fromkeys(runs, np.inf)
    for _ in range(ROUNDS):  # in turns, so that both meet the same load on the machine
        for name, (solve, lines, tolerance, _) in runs.items():
            begin = time.perf_counter()
            solve(np.resize(starts, (lines, 2)), tolerance)
            best[name] = min(best[name], (time.perf_counter() - begin) / lines)
    print(f"{'':<14}{'tolerance':>10}{'median error':>14}{'µs a line':>12}{'ratio':>8}")
    for name, (_, _, tolerance, error) in runs.items():
        ratio = best["SciPy DOP853"] / best[name]
        print(f"{name:<14}{tolerance:>10.1e}{error:>14.1e}{1e6 * best[name]:>12,.0f}{ratio:>8.0f}")


if __name__ == "__main__":
    main()
