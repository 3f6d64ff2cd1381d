"""Each tool's solution of the same problem: F at the time END, in a sum of modes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import flowstretch as fs

END = 50.0
Solver = Callable[[np.ndarray], np.ndarray]  # from starts to F


class Modes(NamedTuple):
    """ψ = y + Σ a cos(k·x + phase)."""

    k: np.ndarray
    a: np.ndarray
    phase: np.ndarray

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the sines in u and v, and of the cosines in ε₁₁, ε₁₂ and ε₂₁."""
        kx, ky = self.k.T
        return self.a * np.array([-ky, kx]), self.a * np.array([-kx * ky, -ky * ky, kx * kx])


def _rates(velocity: Any, gradient: Any, deformation: Any) -> list[Any]:
    (u, v), (e11, e12, e21), (f11, f12, f21, f22) = velocity, gradient, deformation
    return [
        1 + u,
        v,
        e11 * f11 + e12 * f21,
        e11 * f12 + e12 * f22,
        e21 * f11 - e11 * f21,
        e21 * f12 - e11 * f22,
    ]


def ours(flow: fs.Flow, tolerance: float) -> Solver:
    def axes(heading: np.ndarray) -> np.ndarray:
        c, s = np.cos(heading), np.sin(heading)
        return np.array([[c, -s], [s, c]]).transpose(2, 0, 1)

    def solve(starts: np.ndarray) -> np.ndarray:
        end = fs.trace(flow, starts, times=END, tolerance=tolerance).isel(time=0)
        return (
            axes(end["heading"].values) @ end["F"].values @ axes(end["initial_heading"].values).mT
        )

    return solve


def scipy(modes: Modes, tolerance: float) -> Solver:
    sines, cosines = modes.weights()

    def rates(t: float, z: np.ndarray) -> list[float]:
        angle = modes.k @ z[:2] + modes.phase
        return _rates(
            (sines @ np.sin(angle)).tolist(), (cosines @ np.cos(angle)).tolist(), z[2:].tolist()
        )

    def solve(starts: np.ndarray) -> np.ndarray:
        settings = {"method": "DOP853", "rtol": tolerance, "atol": tolerance}
        ends = [solve_ivp(rates, (0, END), [*s, 1, 0, 0, 1], **settings).y[2:, -1] for s in starts]
        return np.reshape(ends, (-1, 2, 2))

    return solve


def heyoka(modes: Modes, tolerance: float, widths: int = 1, compact: bool = True) -> Solver:
    import heyoka as hy

    state, size = hy.make_vars("x", "y", "a", "b", "c", "d"), widths * hy.recommended_simd_size()
    angles = [
        kx * state[0] + ky * state[1] + p
        for (kx, ky), p in zip(modes.k.tolist(), modes.phase.tolist(), strict=True)
    ]
    velocity, gradient = (
        [
            hy.sum([w * wave(angle) for w, angle in zip(row, angles, strict=True)])
            for row in rows.tolist()
        ]
        for rows, wave in zip(modes.weights(), (hy.sin, hy.cos), strict=True)
    )
    system = list(zip(state, _rates(velocity, gradient, state[2:]), strict=True))
    stepper = hy.taylor_adaptive_batch(
        system, np.zeros((6, size)), tol=tolerance, compact_mode=compact, fast_math=True
    )

    def solve(starts: np.ndarray) -> np.ndarray:
        ends = []
        for batch in np.resize(starts, (-(-len(starts) // size), size, 2)):
            stepper.set_time(0.0)
            stepper.state[:2], stepper.state[2:] = batch.T, [[1], [0], [0], [1]]
            stepper.propagate_until(END)
            ends.append(stepper.state[2:].T.copy())
        return np.reshape(ends, (-1, 2, 2))[: len(starts)]

    return solve


def diffrax(modes: Modes, tolerance: float) -> Solver:
    import diffrax as dx
    import jax

    jax.config.update("jax_enable_x64", True)
    jnp, (sines, cosines) = jax.numpy, modes.weights()

    def rates(t: Any, z: Any, _: Any) -> Any:
        angle = modes.k @ z[:2] + modes.phase
        return jnp.stack(_rates(sines @ jnp.sin(angle), cosines @ jnp.cos(angle), z[2:]))

    def one(start: Any) -> Any:
        initial, control = (
            jnp.concatenate([start, jnp.eye(2).ravel()]),
            dx.PIDController(tolerance, tolerance),
        )
        solution = dx.diffeqsolve(
            dx.ODETerm(rates), dx.Dopri8(), 0, END, None, initial, stepsize_controller=control
        )
        return solution.ys[0, 2:].reshape(2, 2)

    batch = jax.jit(jax.vmap(one))
    return lambda starts: np.asarray(batch(starts))
