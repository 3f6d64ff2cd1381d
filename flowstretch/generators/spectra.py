"""Isotropic spectra: the statistical model of a random field, apart from any realization."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from flowstretch.common import arguments
from flowstretch.common.arrays import Array

_WIDEST_BAND = (1e-4, 1e4)
_QUADRATURE_POINTS = 20_001


@dataclass(frozen=True)
class Spectrum:
    """The 2D spectral density S(q) of a field, up to a factor, at q = ‖k‖·length_scale.

    For a flow the field is the stream function, so the energy spectrum is q³ S(q).

    Parameters
    ----------
    density : callable
        Maps an array of q to S(q), which must not be negative.
    name : str
        The name that a flow or a conductivity records in its `attrs`.
    band : (lowest, highest)
        The range of q outside which S is zero.
    covariance : callable, optional
        Maps an array of r/ℓ to the covariance. With it, a field that is too rough for any grid has
        just that covariance at the grid's nodes.

    Examples
    --------
    >>> spectrum = fs.Spectrum.matern(smoothness=4.5)
    >>> flow = fs.spectral_flow(32, velocity_std=0.5, spectrum=spectrum, seed=1)
    >>> print(flow.attrs["spectrum"])
    matern(4.5)
    """

    density: Callable[[Array], Array]
    name: str = "custom"
    band: tuple[float, float] = _WIDEST_BAND  # S is zero outside
    covariance: Callable[[Array], Array] | None = None
    _density_in_3d: Callable[[Array], Array] | None = field(default=None, repr=False)

    @classmethod
    def gaussian(cls) -> "Spectrum":
        """The covariance exp(−r²/2ℓ²)."""
        return cls(lambda q: np.exp(-0.5 * q**2), "gaussian")

    @classmethod
    def matern(cls, smoothness: float = 4.5) -> "Spectrum":
        """The covariance ∝ z^ν K_ν(z), z = √(2ν)·r/ℓ, which tends to the Gaussian for large ν.

        Parameters
        ----------
        smoothness : float
            The order ν. A stream function has a finite shear variance only for ν above 2.

        Examples
        --------
        >>> spectrum = fs.Spectrum.matern(smoothness=2)
        >>> print(spectrum(np.array([2.0])))
        [0.125]
        """
        nu = arguments.positive("smoothness", smoothness)

        def covariance(r: Array) -> Array:
            z = np.maximum(math.sqrt(2 * nu) * r, 1e-100)  # the limit at 0 is finite
            return np.asarray(z**nu * special.kv(nu, z))

        return cls(
            lambda q: (1 + q**2 / (2 * nu)) ** (-nu - 1),
            f"matern({nu:g})",
            covariance=covariance,
            _density_in_3d=lambda q: (1 + q**2 / (2 * nu)) ** (-nu - 1.5),
        )

    @classmethod
    def exponential(cls) -> "Spectrum":
        """The covariance exp(−r/ℓ). It is too rough for a stream function, but common for ln K."""
        return replace(cls.matern(0.5), name="exponential", covariance=lambda r: np.exp(-r))

    @classmethod
    def power_law(cls, exponent: float = 5 / 3, band: tuple[float, float] = (0.5, 4)) -> "Spectrum":
        """The energy spectrum q^(−exponent), for q within `band`.

        Parameters
        ----------
        exponent : float
            The power with which the energy spectrum falls.
        band : (lowest, highest)
            The range of q = ‖k‖·length_scale that holds energy.

        Examples
        --------
        >>> spectrum = fs.Spectrum.power_law(exponent=3, band=(1, 4))
        >>> flow = fs.spectral_flow(64, velocity_std=0.5, spectrum=spectrum, seed=1)
        >>> print(flow.attrs["spectrum"])
        power_law(3, 1, 4)
        """
        slope = arguments.number("exponent", exponent)
        low, high = arguments.positive_pair("band", band)
        if low >= high:
            raise ValueError(
                f"band must be (lowest, highest) values of |k|·length_scale, not {band}"
            )
        return cls(
            lambda q: q ** (-slope - 3), f"power_law({slope:g}, {low:g}, {high:g})", (low, high)
        )

    @classmethod
    def shell(cls) -> "Spectrum":
        """The single wavenumber 1/ℓ, whose covariance is J₀(r/ℓ)."""
        return cls(np.ones_like, "shell", (1 - 1e-12, 1 + 1e-12))

    @property
    def is_shell(self) -> bool:
        """Whether the spectrum holds a single wavenumber."""
        return math.isclose(*self.band)

    def in_three_dimensions(self) -> "Spectrum":
        """Return the spectrum with the same covariance in 3D, or else with the same density."""
        if self.is_shell:
            raise ValueError("a shell spectrum is for 2D fields only")
        return replace(self, density=self._density_in_3d or self.density)

    def __call__(self, q: Array) -> Array:
        inside = (q >= self.band[0]) & (q <= self.band[1])
        try:
            values = np.broadcast_to(self.density(q[inside]), q[inside].shape)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"spectrum must map an array of |k|·length_scale to an array like it: {error}"
            ) from error
        if not (arguments.finite_array("the values of spectrum", values) >= 0).all():
            raise ValueError("spectrum must not be negative")
        result = np.zeros(q.shape)
        result[inside] = values
        return result

    @cached_property
    def _rings(self) -> tuple[Array, Array, Array]:
        """Thin rings that cover the band: their edges, their middles, and ∫S d²q over each."""
        edges = np.geomspace(*self.band, 2 if self.is_shell else _QUADRATURE_POINTS)
        middles = np.sqrt(edges[1:] * edges[:-1])
        masses = self(middles) * np.pi * np.diff(edges**2)
        if not masses.any():
            raise ValueError("spectrum is zero for all |k|·length_scale from 1e-4 to 1e4")
        return edges, middles, masses

    def cumulative(self, power: int) -> tuple[Array, Array]:
        """Return wavenumbers, and ∫ q^power S d²q up to each."""
        edges, middles, masses = self._rings
        return edges, np.concatenate([[0.0], np.cumsum(middles**power * masses)])

    def quantile(self, power: int, share: Array | float) -> Array:
        """Return the wavenumber below which lies this share of ∫ q^power S d²q."""
        edges, moments = self.cumulative(power)
        return np.asarray(np.interp(share, moments / moments[-1], edges))

    def converges(self, power: int) -> bool:
        """Return whether 95 % of ∫ q^power S d²q lies below q = 1000, a tenth of the limit."""
        edges, moments = self.cumulative(power)
        return bool(np.interp(_WIDEST_BAND[1] / 10, edges, moments) > 0.95 * moments[-1])


SpectrumLike: TypeAlias = str | Spectrum | Callable[[Array], Array]

_NAMED = ("gaussian", "matern", "exponential", "power_law", "shell")


def as_spectrum(name: str, given: SpectrumLike) -> Spectrum:
    if isinstance(given, Spectrum):
        return given
    if callable(given):
        return Spectrum(given)
    return getattr(Spectrum, arguments.choice(name, given, _NAMED))()
