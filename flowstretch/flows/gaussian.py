"""Gaussian random flows: on a periodic grid, or as a sum of modes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flows import splines
from flowstretch.flows.flow import Flow
from flowstretch.flows.lattice import Lattice
from flowstretch.flows.region import rotated
from flowstretch.flows.spectra import Spectrum, SpectrumLike, as_spectrum
from flowstretch.kernels.field import SPLINE, Field

# Powers of k that turn the spectrum of ψ into those of the velocity and the shear
_VELOCITY, _SHEAR = 2, 4


class _Model(NamedTuple):
    velocity_std: float
    mean: Pair
    length_scale: Pair
    angle: float
    spectrum: Spectrum
    seed: int

    def attrs(self, kind: str) -> dict[str, Any]:
        return {"kind": kind, **self._asdict(), "spectrum": self.spectrum.name}


def _model(
    velocity_std: float,
    mean: ArrayLike,
    length_scale: ArrayLike,
    angle: float,
    spectrum: SpectrumLike,
    seed: Seed,
) -> _Model:
    model = _Model(
        arguments.positive("velocity_std", velocity_std, or_zero=True),
        arguments.pair("mean", mean),
        arguments.positive_pair("length_scale", length_scale),
        arguments.number("angle", angle),
        as_spectrum("spectrum", spectrum),
        resolve_seed(seed),
    )
    if not model.spectrum.converges(_SHEAR):
        raise ValueError(
            f"spectrum {model.spectrum.name!r} is too rough: its shear variance does not converge, "
            "so stretching would depend on the grid. It must fall off clearly faster than q^-6; "
            "for a Matérn spectrum, use a smoothness of 2.5 or more"
        )
    return model


def spectral_flow(
    size: ArrayLike,
    *,
    velocity_std: float,
    mean: ArrayLike = (1, 0),
    length_scale: ArrayLike = 1,
    angle: float = 0,
    spectrum: SpectrumLike = "gaussian",
    spacing: ArrayLike | None = None,
    seed: Seed = None,
) -> Flow:
    """A periodic Gaussian flow, ψ = U_x·y − U_y·x + ψ′, made by FFT.

    Parameters
    ----------
    size : float or (Lx, Ly)
        Of the box, in units of length. Lines repeat after one box, so make it long.
    velocity_std : float
        The expected standard deviation of each velocity component of an isotropic ψ′, in
        length/time. With anisotropy, var u + var v is still 2·velocity_std².
    mean : (U_x, U_y)
        The mean velocity, in length/time.
    length_scale : float or pair
        ℓ of the covariance. A pair is along and across the direction `angle`.
    angle : float
        In radians, anticlockwise from the x axis.
    spectrum : {"gaussian", "matern", "power_law", "shell"}, Spectrum or callable
        A function gives the spectral density of ψ′, up to a factor, at an array of |k|·ℓ.
    spacing : float or (dx, dy), optional
        Of the grid, rounded to fit the box. The default resolves the shear, and is ℓ/4 for the
        Gaussian covariance. A finer one with the same seed refines the same field.
    seed : int, optional
        The one used is in the result's `attrs`.

    Returns
    -------
    Flow

    Warns
    -----
    ResolutionWarning
        If the grid misses over 2 %, or the box over 5 %, of the velocity or shear variance.
    """
    model = _model(velocity_std, mean, length_scale, angle, spectrum, seed)
    lattice = Lattice(size, spacing, model.spectrum, model.length_scale, model.angle, _SHEAR)
    lattice.warn_of_losses({"velocity": _VELOCITY, "shear": _SHEAR})
    energy = lattice.total(lattice.power * (lattice.kx**2 + lattice.ky**2))
    psi = lattice.realization(model.seed, "stream function")
    psi *= model.velocity_std * np.sqrt(2 / energy)
    table = splines.periodic_table(psi, lattice.shape)
    field = Field(SPLINE, table, *model.mean, 0.0, 0.0, *lattice.spacing, periodic=True)
    return Flow(field, model.attrs("spectral") | {"size": lattice.size, "spacing": lattice.spacing})


def kraichnan_flow(
    modes: int = 256,
    *,
    velocity_std: float,
    mean: ArrayLike = (1, 0),
    length_scale: ArrayLike = 1,
    angle: float = 0,
    spectrum: SpectrumLike = "gaussian",
    seed: Seed = None,
) -> Flow:
    """The statistics of `spectral_flow`, as a sum of Fourier modes on the whole plane.

    A finite sum is quasi-periodic: one realization stretches like a random flow only for distances
    up to about modes·ℓ/8.

    Parameters
    ----------
    modes : int
    velocity_std, mean, length_scale, angle, spectrum, seed
        As in `spectral_flow`.

    Returns
    -------
    Flow
    """
    modes = arguments.count("modes", modes)
    require_memory(250 * modes, f"a sum of {modes:,} modes", "use fewer, or spectral_flow")
    model = _model(velocity_std, mean, length_scale, angle, spectrum, seed)
    rng = stream(model.seed, "modes")

    def stratified() -> np.ndarray:
        return (rng.permutation(modes) + rng.random(modes)) / modes

    # Modes of equal energy, one from each slice of the spectrum and of the directions.
    q, direction = model.spectrum.quantile(_VELOCITY, stratified()), np.pi * stratified()
    unit = np.column_stack([np.cos(direction), np.sin(direction)])
    wavevectors = rotated(q[:, None] * unit / model.length_scale, model.angle)
    stretch = np.mean(np.power(model.length_scale, -2.0))
    amplitudes = 2 * model.velocity_std / (q * np.sqrt(modes * stretch))
    flow = Flow.from_modes(wavevectors, amplitudes, rng.uniform(0, 2 * np.pi, modes), model.mean)
    return flow._with_attrs(**model.attrs("kraichnan"))
