"""Gaussian flows: periodic ones on a grid, and sums of random modes on the whole plane."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.flow import splines
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import rotated
from flowstretch.flow.splines import Spline
from flowstretch.generators.lattice import Lattice
from flowstretch.generators.spectra import Spectrum, SpectrumLike, as_spectrum

# Powers of k that turn the spectrum of ψ into those of the velocity and the shear
VELOCITY = 2
SHEAR = 4


class GaussianModel(NamedTuple):
    velocity_std: float
    mean: Pair
    length_scale: Pair
    angle: float
    spectrum: Spectrum
    seed: int

    def attrs(self, kind: str) -> dict[str, Any]:
        return {"kind": kind, **self._asdict(), "spectrum": self.spectrum.name}


def gaussian_model(
    velocity_std: float,
    mean: ArrayLike,
    length_scale: ArrayLike,
    angle: float,
    spectrum: SpectrumLike,
    seed: Seed,
) -> GaussianModel:
    model = GaussianModel(
        arguments.positive("velocity_std", velocity_std, or_zero=True),
        arguments.pair("mean", mean),
        arguments.positive_pair("length_scale", length_scale),
        arguments.number("angle", angle),
        as_spectrum("spectrum", spectrum),
        resolve_seed(seed),
    )
    if not model.spectrum.converges(SHEAR):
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
        The size of the box, in units of length. Lines repeat after one box, so make it long.
    velocity_std : float
        The expected standard deviation of each velocity component of an isotropic ψ′, in
        length/time. With anisotropy, var u + var v is still 2·velocity_std².
    mean : (U_x, U_y)
        The mean velocity, in length/time.
    length_scale : float or pair
        The length ℓ of the covariance. A pair is along and across the direction `angle`.
    angle : float
        The direction of the first length scale, in radians anticlockwise from the x axis.
    spectrum : {"gaussian", "matern", "power_law", "shell"}, Spectrum or callable
        The spectrum of ψ′. A function gives the spectral density, up to a factor, at an array of
        ‖k‖·ℓ.
    spacing : float or (dx, dy), optional
        The grid spacing, rounded to fit the box. The default resolves the shear, and is ℓ/4 for the
        Gaussian covariance. A finer one with the same seed refines the same field.
    seed : int, optional
        The random seed. The one used is recorded in the result's `attrs`.

    Returns
    -------
    Flow

    Warns
    -----
    ResolutionWarning
        If the grid misses over 2 %, or the box over 5 %, of the velocity or shear variance.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.5, seed=1)
    >>> flow
    <Flow: spectral, periodic, 64 × 32>
    >>> print(flow.mean, flow.attrs["spacing"])
    (1.0, 0.0) (0.25, 0.25)
    """
    model = gaussian_model(velocity_std, mean, length_scale, angle, spectrum, seed)
    lattice = Lattice(size, spacing, model.spectrum, model.length_scale, model.angle, SHEAR)
    lattice.warn_of_losses({"velocity": VELOCITY, "shear": SHEAR})
    energy = lattice.total(lattice.power * (lattice.kx**2 + lattice.ky**2))
    psi = lattice.realization(model.seed, "stream function")
    psi *= model.velocity_std * np.sqrt(2 / energy)
    table = splines.periodic_table(psi, lattice.shape)
    field = Spline(table, (0, 0), lattice.spacing, periodic=True).field(model.mean)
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
    """A flow with the statistics of `spectral_flow`, as a sum of Fourier modes on the whole plane.

    A finite sum is quasi-periodic: one realization stretches like a random flow only for distances
    up to about modes·ℓ/8.

    Parameters
    ----------
    modes : int
        The number of modes. They all have the same energy.
    velocity_std, mean, length_scale, angle, spectrum, seed
        As in `spectral_flow`.

    Returns
    -------
    Flow

    Examples
    --------
    >>> flow = fs.kraichnan_flow(128, velocity_std=0.5, seed=1)
    >>> flow
    <Flow: kraichnan, on the whole plane>
    >>> print(flow.attrs["modes"], flow.mean)
    128 (1.0, 0.0)
    """
    modes = arguments.count("modes", modes)
    require_memory(250 * modes, f"a sum of {modes:,} modes", "use fewer, or spectral_flow")
    model = gaussian_model(velocity_std, mean, length_scale, angle, spectrum, seed)
    rng = stream(model.seed, "modes")

    def stratified() -> np.ndarray:
        return (rng.permutation(modes) + rng.random(modes)) / modes

    # Modes of equal energy, one from each slice of the spectrum and of the directions.
    q, direction = model.spectrum.quantile(VELOCITY, stratified()), np.pi * stratified()
    unit = np.column_stack([np.cos(direction), np.sin(direction)])
    wavevectors = rotated(q[:, None] * unit / model.length_scale, model.angle)
    stretch = np.mean(np.power(model.length_scale, -2.0))
    amplitudes = 2 * model.velocity_std / (q * np.sqrt(modes * stretch))
    flow = Flow.from_modes(wavevectors, amplitudes, rng.uniform(0, 2 * np.pi, modes), model.mean)
    return Flow(flow.field, flow.attrs | model.attrs("kraichnan"))
