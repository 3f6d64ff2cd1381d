"""Tests the assumptions of the walks against the estimates.

The Markov walk takes σ, over its rms at that speed, to be independent noise. In layers and at the
edges of facies it is not. A line that enters a slow lens at an angle is sheared one way, and the
other way as it leaves, so that most of ∫σ/V³ ds cancels. Beside a saddle the shear peaks just where
the speed is least, and the integral is larger than noise would make it.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import linalg

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import FEWEST_REGIONS, Estimate, interval, replicated
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.correlation import TOO_SHORT, IntegralScale, Lengths
from flowstretch.parameters.flow_points import Rest
from flowstretch.parameters.record import Record
from flowstretch.parameters.slow_laws import SlowLaws
from flowstretch.parameters.tiles import Tiles

_OF_SLOW_LAWS = "power_law", "finite_transit", "linear_shear", "shear_law"
_FEWEST_SAMPLES_PER_SCALE = 1.5  # below this, the trapezoid rule overstates λ_c
_FEW_CLOSED = 0.05  # a share of lines that changes no average by more than its noise

_MEAN_LOG_SQUARE = -np.euler_gamma - np.log(2)  # of a standard normal variable
# The margin on the logarithm of the ratio. Of the media that it was chosen on, those where the walk
# is good to 7 % are within it, and those where it is off by 15 % or more are beyond it.
_MARGIN = 0.1


def judge_length(scale: IntegralScale, independent_regions: float) -> Assumption:
    if not scale.complete:
        return Assumption(False, TOO_SHORT)
    evidence = f"it covers {int(independent_regions):,} independent region(s)"
    if independent_regions < FEWEST_REGIONS:
        return Assumption(
            False, f"{evidence}; with under {FEWEST_REGIONS}, intervals are too narrow"
        )
    return Assumption(True, evidence)


def _judge_closed_share(share: float) -> Assumption:
    if math.isnan(share):
        return Assumption(None, "without `orbit`, closed lines cannot be told from open ones")
    return Assumption(share < _FEW_CLOSED, f"{share:.1%} are closed, and left out")


def check_record(record: Record, scale: IntegralScale, tiles: Tiles) -> dict[str, Assumption]:
    samples = scale.replicates[0] / record.spacing
    return {
        "long_record": judge_length(scale, tiles.independent),
        "fine_samples": Assumption(
            bool(samples >= _FEWEST_SAMPLES_PER_SCALE), f"there are {samples:.1f} samples per λ_c"
        ),
        "open_lines": _judge_closed_share(record.closed_share),
    }


def check_model(sign_balance: Array, lengths: Lengths, laws: SlowLaws) -> dict[str, Assumption]:
    tail, exponent, balance = laws.tail, laws.shear.exponent, interval(sign_balance)
    late, memory = interval(lengths.late_correlation), interval(lengths.replicates["sign_memory"])
    above_one = True if tail.beta.low > 1 else False if tail.beta.high <= 1 else None
    return {
        "decorrelation": Assumption(
            near(late, 0, 0.05), f"the correlation at the window's end is {late}"
        ),
        "power_law": tail.power_law,
        "finite_transit": Assumption(above_one, f"needs β > 1; β is {tail.beta}"),
        "linear_shear": Assumption(near(exponent, 1, 0.15), f"α̂ is {exponent}"),
        "balanced_signs": Assumption(near(balance, 0, 0.05), f"the mean sign is {balance}"),
        "independent_signs": Assumption(
            near(memory, 0, 0.1), f"the correlation over λ_c is {memory}"
        ),
        "shear_law": laws.shear.power_law,
    }


def undecided(of_model: Mapping[str, Assumption], rest: Rest) -> dict[str, Assumption]:
    """Withdraw the outcomes from a record that is too short, whose intervals decide nothing.

    The laws of saddles and walls show in any field that has one, so those outcomes stand.
    """
    standing = _OF_SLOW_LAWS if rest.anywhere else ()
    return {
        name: each if name in standing else each._replace(holds=None)
        for name, each in of_model.items()
    }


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
