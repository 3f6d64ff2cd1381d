"""Gaussian flows on the whole plane, as sums of random Fourier modes."""

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import Seed, stream
from flowstretch.flows.flow import Flow
from flowstretch.flows.gaussian_model import VELOCITY, gaussian_model
from flowstretch.flows.region import rotated
from flowstretch.flows.spectra import SpectrumLike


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
