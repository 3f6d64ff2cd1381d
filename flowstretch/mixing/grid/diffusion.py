"""Diffusion and dispersion of a field on patches, exact in time."""

import numpy as np
from scipy import special

from flowstretch.common.arrays import Array
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.solutes import diffusion as kernels
from flowstretch.kernels.solutes.diffusion import CORNERS, LAPLACIAN, ON_Y_FACES, W_X, W_Y
from flowstretch.mixing.grid.patches import NODES, Layout
from flowstretch.particles.motion import Motion

_LEFT_OUT = 1e-6  # of Chebyshev's series


class Diffusion:
    """The operator L c = ∇·(D∇c), on some patches."""

    def __init__(self, motion: Motion, layout: Layout, velocity: Array, pool: ThreadPool) -> None:
        """`velocity` is on (patch, component, b, a), and has no components without dispersion."""
        self._layout, self._pool, self.applications = layout, pool, 0
        per_dx, per_dy = 1 / layout.grid.dx, 1 / layout.grid.dy
        tensor = np.empty((len(velocity) if velocity.size else 0, 4, CORNERS, CORNERS), np.float32)
        # Where D jumps, a wide stencil would join nodes on the slow side to the fast one.
        stencil = kernels.SECOND_ORDER if motion.flow.domain.is_cellwise else kernels.FOURTH_ORDER
        diffusivity = motion.spreading.diffusivity
        self._operator = kernels.Operator(
            layout.neighbors, per_dx, per_dy, diffusivity, tensor, stencil
        )
        of_zigzag = abs(LAPLACIAN[0]) + 2 * np.abs(LAPLACIAN[1:]).sum()
        self._fastest = diffusivity * of_zigzag * (per_dx**2 + per_dy**2)  # it bounds −L
        if velocity.size:
            u, v = np.ascontiguousarray(velocity.swapaxes(0, 1), float)
            pool.run(
                kernels.fill_tensor, layout.rows, NODES, motion.spreading, u, v, self._operator
            )
            of_faces = tensor[:, : ON_Y_FACES + 1].max() * (per_dx**2 + per_dy**2)
            of_corners = (np.abs(tensor[:, W_X]) * per_dx + np.abs(tensor[:, W_Y]) * per_dy).max()
            of_zigzag = (2 * (stencil.near_slope - stencil.far_slope)) ** 2
            self._fastest = float(of_zigzag * (of_faces + of_corners**2))

    def _recur(self, factors: tuple[float, float, float], *arrays: Array) -> None:
        self._pool.run(kernels.recur, self._layout.rows, NODES, self._operator, factors, *arrays)
        self.applications += 1

    def after(self, values: Array, duration: float) -> Array:
        """Return exp(duration·L) c, from the series in T_k(1 + 2L/λ), where λ bounds −L."""
        half = self._fastest * duration / 2
        if not (half and values.size):
            return values
        weights = special.ive(np.arange(8 + 6 * half**0.5), half)
        weights[1:] *= 2
        weights = weights[np.cumsum(weights[::-1])[::-1] > _LEFT_OUT * min(half, 1)]
        weights /= weights.sum()  # which keeps the mass
        current, other, total = values.copy(), np.zeros(values.shape), weights[0] * values
        for order, weight in enumerate(weights[1:]):
            twice = 2.0 if order else 1.0
            self._recur((2 * twice / self._fastest, twice, weight), current, other, total)
            current, other = other, current
        return np.asarray(total)

    def dissipation(self, values: Array) -> float:
        """Return ∫∇c·D∇c dA, which is that of L(c²)/2 − c·Lc."""
        of_values, of_squares, unused = np.zeros((3, *values.shape))
        self._recur((1.0, 0.0, 0.0), values, of_values, unused)
        self._recur((0.5, 0.0, 0.0), values**2, of_squares, unused)
        return max(float(((of_squares - values * of_values) * self._layout.areas).sum()), 0.0)
