"""The file name and drawing function of each figure, by the part of the study that has its data."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from flowstretch.plot.paper import beyond, letter

FIGURES: dict[str, dict[str, Callable[[xr.Dataset], Figure]]] = {
    "strips": {"figure1": letter.draw_strips},
    "stretching": {"figure2": letter.draw_stretching},
    "supplement": {
        f"supplement{number}": partial(letter.draw_supplement, name=name)
        for number, name in enumerate(("transverse", "longitudinal", "speed_product"), 1)
    },
    "exponents": {"exponents": beyond.draw_exponents},
    "spectrum": {"moments": beyond.draw_spectrum},
    "density": {"density": beyond.draw_density},
}
