"""Gaussian random fields on a periodic grid."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import stream
from flowstretch.flow import fourier
from flowstretch.flow.region import rotated
from flowstretch.flow.splines import FEWEST_POINTS
from flowstretch.generators.spectra import Spectrum

NOTICEABLE_GRID_LOSS = 0.02
NOTICEABLE_BOX_LOSS = 0.05
# Nearer to the Nyquist wavenumber than this, a spline's second derivatives are several % off.
RESOLVED = 0.75
EMPTY_BAND = (
    "no wavevector of the grid lies in the spectrum's band; "
    "use a larger `size`, or a finer `spacing`"
)


def warn_of_a_small_box(miss: float) -> None:
    """`miss` is the share of the variance that a sampled covariance has in negative power."""
    if miss > NOTICEABLE_GRID_LOSS:
        message = f"the box is too small for the covariance, which is off by up to {miss:.0%}"
        warn(f"{message}; use a larger `size`", ResolutionWarning)


class Lattice:
    """The wavevectors that a periodic grid holds, and a spectrum's share on each.

    `sharpest` is the power of k whose mean must be resolved: 4 for the shear of a stream function.
    """

    def __init__(
        self,
        size: ArrayLike,
        spacing: ArrayLike | None,
        spectrum: Spectrum,
        length_scale: Pair,
        angle: float,
        sharpest: int,
    ) -> None:
        self.size = arguments.positive_pair("size", size)
        self.spectrum, self.length_scale = spectrum, length_scale
        # How fast q = |k|·ℓ can grow along x and along y, for the rotated, stretched spectrum.
        reach = np.linalg.norm(rotated(np.eye(2), -angle) / length_scale, axis=1)
        # No grid resolves a rough field. It gets the usual four points to a length scale.
        rough = not spectrum.converges(sharpest)
        finest = 2 * np.pi if rough else float(spectrum.quantile(sharpest, 0.995))
        self.advised = np.minimum(0.25, 0.5 * np.pi / finest) / reach
        wanted = self.advised if spacing is None else arguments.positive_pair("spacing", spacing)
        counts = np.divide(self.size, wanted)
        require_memory(
            48 * counts.prod(),
            f"a grid of {counts[0]:,.0f} × {counts[1]:,.0f} points",
            "use a smaller `size` or a larger `spacing`",
        )
        rounded = fourier.fast_size if spacing is None else round
        columns, rows = (rounded(max(count, FEWEST_POINTS)) for count in counts)
        self.shape = rows, columns
        self.spacing = self.size[0] / columns, self.size[1] / rows
        self._resolved = RESOLVED * np.pi / (reach * self.spacing).max()

        self._own_mirrors = [0] if columns % 2 else [0, -1]  # the columns that hold −k beside k
        self.kx, self.ky = fourier.wavenumbers(self.shape, self.spacing)
        cosine, sine = math.cos(angle), math.sin(angle)
        self.q = np.hypot(
            length_scale[0] * (cosine * self.kx + sine * self.ky),
            length_scale[1] * (cosine * self.ky - sine * self.kx),
        )
        # A rough field's variance beyond the grid's wavenumbers is folded into them, by sampling.
        self._sampled = None
        if rough and spectrum.covariance:
            self._sampled = self._sampled_spectrum(spectrum.covariance, angle)
        self.power = (
            self._spectrum_on_lattice() if self._sampled is None else np.maximum(self._sampled, 0)
        )
        if not self.power.any():
            raise ValueError(EMPTY_BAND)

    def _spectrum_on_lattice(self) -> Array:
        spectrum = self.spectrum
        if spectrum.is_shell:  # a lattice has no wavevector exactly on it, so widen it
            half = np.pi * math.sqrt(math.prod(self.length_scale) / math.prod(self.size))
            spectrum = dataclasses.replace(spectrum, band=(max(1 - half, 1e-9), 1 + half))
        power = spectrum(self.q)
        # A Nyquist wave has no definite derivative.
        if self.shape[0] % 2 == 0:
            power[self.shape[0] // 2] = 0
        if self.shape[1] % 2 == 0:
            power[:, -1] = 0
        return power

    def _sampled_spectrum(self, covariance: Callable[[Array], Array], angle: float) -> Array:
        """Return the transform of the covariance at the nodes. In a small box, some is negative."""
        x, y = (
            side * np.fft.fftfreq(count)
            for side, count in zip(self.size, self.shape[::-1], strict=True)
        )
        lags = (x + 1j * y[:, None]) * np.exp(-1j * angle)
        distances = np.hypot(lags.real / self.length_scale[0], lags.imag / self.length_scale[1])
        return np.fft.rfft2(covariance(distances)).real

    def total(self, values: Array) -> float:
        """Sum over all wavevectors, given the values on the half with kx ≥ 0."""
        return float(2 * values.sum() - values[:, self._own_mirrors].sum())

    def warn_of_losses(self, variances: dict[str, int]) -> None:
        """Warn if the grid or the box misses some of the variances, given by their power of k."""
        if self._sampled is not None:
            warn_of_a_small_box(self.total(self.power) / self.total(self._sampled) - 1)
            return
        cell = 4 * np.pi**2 * math.prod(self.length_scale) / math.prod(self.size)
        grid_loss, box_loss = {}, {}
        for name, power in variances.items():
            edges, moments = self.spectrum.cumulative(power)
            resolved = np.interp(self._resolved, edges, moments)
            grid_loss[name] = 1 - resolved / moments[-1]
            held = cell * self.total(self.power * self.q**power * (self.q <= self._resolved))
            box_loss[name] = abs(held - resolved) / moments[-1]
            if self.spectrum.is_shell:
                box_loss[name] = abs(
                    self.total(self.power * self.q**power) / self.total(self.power) - 1
                )
        finer = min(self.advised.min(), min(self.spacing) / 2)
        for losses, limit, culprit, remedy in (
            (grid_loss, NOTICEABLE_GRID_LOSS, "grid", f"`spacing` of {finer:.3g} or less"),
            (box_loss, NOTICEABLE_BOX_LOSS, "box", "larger `size`"),
        ):
            if max(losses.values()) > limit:
                shares = " and ".join(f"{loss:.0%} of the {name}" for name, loss in losses.items())
                warn(f"the {culprit} misses {shares} variance; use a {remedy}", ResolutionWarning)

    def at_centers(self, coefficients: Array) -> Array:
        """Return those of the same field at the centers of the cells.

        A rough field exists only at its grid's nodes, so those become the centers.
        """
        if self._sampled is None:
            coefficients *= np.exp(0.5j * self.kx * self.spacing[0])
            coefficients *= np.exp(0.5j * self.ky * self.spacing[1])
        return coefficients

    def realization(self, seed: int, purpose: str) -> Array:
        """Fourier coefficients with the variances `power`.

        A wavevector's random numbers do not depend on the grid, so a finer spacing with the same
        seed and size refines the same field.
        """
        noise: Array = np.zeros(self.power.shape, complex)
        highest = (self.shape[0] - 1) // 2
        for row in range(-highest, self.shape[0] // 2 + 1):
            rng = stream(seed, purpose, 2 * abs(row) - (row < 0))
            noise[row] = rng.standard_normal(2 * noise.shape[1]).view(complex)
        for column in self._own_mirrors:  # the field is real
            noise[-highest:, column] = noise[highest:0:-1, column].conj()
            if self._sampled is not None:  # a real coefficient has one part for all its variance
                noise[[0] if self.shape[0] % 2 else [0, highest + 1], column] *= math.sqrt(2)
        noise *= np.sqrt(self.power / 2)
        return noise
