"""Periodic Gaussian flows, synthesized on a grid."""

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common.seeds import Seed
from flowstretch.flows import splines
from flowstretch.flows.flow import Flow
from flowstretch.flows.gaussian_model import SHEAR, VELOCITY, gaussian_model
from flowstretch.flows.lattice import Lattice
from flowstretch.flows.spectra import SpectrumLike
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.spline import SPLINE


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
    field = Field(SPLINE, table, *model.mean, 0.0, 0.0, *lattice.spacing, periodic=True)
    return Flow(field, model.attrs("spectral") | {"size": lattice.size, "spacing": lattice.spacing})
