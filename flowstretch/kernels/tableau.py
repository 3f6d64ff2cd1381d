"""The weights of the stages' rates in Dormand and Prince's eighth-order method."""

import numpy as np
from scipy.integrate import DOP853

from flowstretch.common.arrays import Array
from flowstretch.kernels.scout import FAR, NEAR
from flowstretch.kernels.workspace import DENSE_STAGES, DENSE_TERMS, STAGES

HERMITE_TERMS = 3  # of the interpolant, which the two ends of the step set


def _padded(*rows: Array) -> Array:
    return np.array([np.pad(row, (0, DENSE_STAGES - len(row))) for row in rows])


def _without_extra_stages(interpolant: Array, stages: Array) -> Array:
    """The interpolant of order 6 that needs only the step's own stages.

    It matches the one of order 7 on powers of the clock up to the sixth, and like that one it
    cancels the errors of the stages NEAR and FAR.
    """
    conditions = np.vstack([np.vander(stages.sum(axis=1), 7).T, stages.T[[NEAR, FAR]]])
    own, result = [0, *range(FAR + 1, STAGES + 1)], np.zeros_like(interpolant)
    result[:, own] = np.linalg.solve(conditions[:, own], conditions @ interpolant.T).T
    return result


_OF_STAGES = _padded(*DOP853.A, DOP853.B, *DOP853.A_EXTRA)
TABLEAU = _padded(
    *_OF_STAGES, DOP853.E5, DOP853.E3, *DOP853.D, *_without_extra_stages(DOP853.D, _OF_STAGES)
)
# After a row for each stage come the two error estimates, and then each interpolant's terms.
FIFTH_ORDER, THIRD_ORDER, INTERPOLANT = range(DENSE_STAGES, DENSE_STAGES + 3)
QUICK_INTERPOLANT = INTERPOLANT + DENSE_TERMS - HERMITE_TERMS
# For each row, the first stage after stage 0 that has a weight
FIRST_USED = 1 + np.argmax(TABLEAU[:, 1:] != 0, axis=1)
