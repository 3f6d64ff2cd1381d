"""The checked arguments that both generators of Gaussian flows share."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.common.seeds import Seed, resolve_seed
from flowstretch.flows.spectra import Spectrum, SpectrumLike, as_spectrum

# Powers of k that turn the spectrum of ψ into those of the velocity and the shear
VELOCITY, SHEAR = 2, 4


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
