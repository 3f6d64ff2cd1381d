"""The paper's approximation of a strip's length by the walk alone."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common.metadata import labelled_array
from flowstretch.tracing.deformation import require_variables, strip_angles
from flowstretch.tracing.origin import Origin


def approximate_elongation(walks: xr.Dataset, angle: ArrayLike) -> xr.DataArray:
    """ℓ/ℓ₀ ≈ 1 + c·|sin angle|·|r|, for the result of `LevyWalk.simulate`.

    It replaces V·V₀ by its long-time mean, so c = σ_c τ_v² ⟨V⟩/(⟨τ⟩ v_c). It is meant for averages,
    and does not follow a single strip.

    Parameters
    ----------
    walks : Dataset
        From `LevyWalk.simulate`.
    angle : float or (k,) array
        The strip's initial angle to the streamline, in radians. Several add the dimension `angle`.

    Returns
    -------
    DataArray
        On (line, time).

    Examples
    --------
    >>> from scipy import stats
    >>> walkers = fs.LevyWalk(stats.gamma(3.5)).simulate([0, 100], walkers=500, seed=1)
    >>> elongation = fs.theory.approximate_elongation(walkers, np.pi / 2)
    >>> elongation.shape
    (500, 2)
    """
    require_variables(walks, ("r",), "the approximation")
    if (factor := Origin.of(walks).elongation_factor) is None:
        raise ValueError("walks must keep the attrs that LevyWalk.simulate gave it")
    length = 1 + factor * abs(walks["r"]) * abs(np.sin(strip_angles(angle)))
    return labelled_array(length, "elongation", walks.attrs)
