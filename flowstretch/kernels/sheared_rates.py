"""The part of the rates of ∫F′ᵀF′ dt that needs the shear integral I, added after the stages.

No other rate reads this block, and the rate of I depends on position alone. So I can be placed at
each stage once all the stages are known, and the scout still saves its three jets.
"""

import numpy as np
from scipy.integrate import DOP853

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.packs import Pack, filled, load, store
from flowstretch.kernels.scout import FAR, NEAR

# The scout leaves out the rate of I at its two instants. A quartic through these stages, which are
# well apart, gives it to h⁵.
_KNOWN = np.array([0, 6, 5, 9, 10])
_WEIGHTS = np.vander(DOP853.C[[NEAR, FAR]], len(_KNOWN)) @ np.linalg.inv(
    np.vander(DOP853.C[_KNOWN])
)


@inline
def fill_scouted_stages(rates: Array, row: int) -> None:
    """Interpolate one row's rates at the two stages that `scout_ahead` stands in for."""
    near = far = filled(0.0)
    for index in range(len(_KNOWN)):
        rate = load(rates, (_KNOWN[index], row))
        near += _WEIGHTS[0, index] * rate
        far += _WEIGHTS[1, index] * rate
    store(rates, (NEAR, row), near)
    store(rates, (FAR, row), far)


@inline
def add_shear(rates: Array, stage: int, first: int, integral: Pack) -> None:
    """With F′ = [[r, rI], [0, 1/r]], the rates r², 0 and 1/r² become r², r²I and 1/r² + r²I²."""
    mixed = load(rates, (stage, first)) * integral
    store(rates, (stage, first + 1), mixed)
    store(rates, (stage, first + 2), load(rates, (stage, first + 2)) + mixed * integral)
