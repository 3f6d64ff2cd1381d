"""The mean elongation that saddles cause, which the walk does not have."""

import math

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled_array


def strand_growth(saddle_density: float, speed_scale: float, mean_speed: float) -> float:
    """The factor of t² in the strand law."""
    return 2 / math.pi * speed_scale * mean_speed * saddle_density


def strand_law(
    times: ArrayLike, saddle_density: float, speed_scale: float, mean_speed: float
) -> xr.DataArray:
    """The late mean elongation in a flow with saddles: ⟨ℓ⟩ → (2/π)·v_c·V̄·n·t².

    A material line meets saddles at a steady rate. Each pins it, and from then on two strands grow
    from there at the speed of the flow. The mean is over flux-weighted starts and uniform angles.

    Parameters
    ----------
    times : float or (m,) array
        When to evaluate the law, in the flow's unit.
    saddle_density : float
        n: the saddles on open separatrices, for each unit of open area. Those that share a
        streamline count once.
    speed_scale : float
        v_c: the mean of p_v, which is ⟨V²⟩/⟨V⟩ over the open area.
    mean_speed : float
        V̄: the mean speed over the open area.

    Returns
    -------
    DataArray
        On `time`.

    Examples
    --------
    >>> law = fs.theory.strand_law([10, 100], saddle_density=0.01, speed_scale=1, mean_speed=1)
    >>> print(law.values.round(2))
    [ 0.64 63.66]
    """
    clock = arguments.series("times", times)
    parameters = {
        "saddle_density": arguments.positive("saddle_density", saddle_density, or_zero=True),
        "speed_scale": arguments.positive("speed_scale", speed_scale),
        "mean_speed": arguments.positive("mean_speed", mean_speed),
    }
    law = xr.DataArray(strand_growth(**parameters) * clock**2, {"time": clock})
    return labelled_array(law, "strand_law", parameters)
