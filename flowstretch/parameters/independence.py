"""Tests the Markov walk's premise: that σ, over its rms at that speed, is independent noise.

In layers and at the edges of facies it is not. A line that enters a slow lens at an angle is
sheared one way, and the other way as it leaves, so that most of ∫σ/V³ ds cancels. Beside a saddle
the shear peaks just where the speed is least, and the integral is larger than noise would make it.
"""

import numpy as np
from scipy import linalg

from flowstretch.common.arrays import Array
from flowstretch.common.estimates import Estimate
from flowstretch.common.jackknife import interval, replicated
from flowstretch.parameters.assumptions import Assumption, near

_MEAN_LOG_SQUARE = -np.euler_gamma - np.log(2)  # of a standard normal variable
# The margin on the logarithm of the ratio. Of the media that it was chosen on, those where the walk
# is good to 7 % are within it, and those where it is off by 15 % or more are beyond it.
_MARGIN = 0.1


def judge_gaussian_shear(
    weight: Array, noise: Array, correlation: Array, span: int, regions: Array, count: int
) -> Assumption:
    """Compare the integral of `weight`·`noise` over each `span` samples with that of pure noise.

    `weight` is rms σ/V³, and `noise` is σ over its rms, with this `correlation`. Given the speeds,
    the premise makes each integral a normal variable of known variance.
    """
    span = min(max(2, span), len(correlation))
    end = weight.shape[1] // span * span
    weights, noises = (values[:, :end].reshape(-1, span) for values in (weight, noise))
    weights = weights / weights.max(axis=1, keepdims=True)
    variance = ((weights @ linalg.toeplitz(correlation[:span])) * weights).sum(axis=1)
    excess = (_MEAN_LOG_SQUARE - np.log((weights * noises).sum(axis=1) ** 2 / variance)) / 2
    known, labels = np.isfinite(excess), regions[:, :end:span].ravel()
    total, spans = (
        replicated(np.bincount(labels[known], values, count)) for values in (excess[known], None)
    )
    if not spans[0]:
        return Assumption(None, "no line has shear over a whole λ_c")
    log_ratio = interval(total / spans)
    with np.errstate(over="ignore"):
        ratio = Estimate(*np.exp([log_ratio.value, log_ratio.low, log_ratio.high]))
    return Assumption(
        near(log_ratio, 0, _MARGIN),
        f"over λ_c, such noise gives {ratio} times the typical shear integral of the lines",
    )
