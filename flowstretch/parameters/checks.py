"""Tests the assumptions of the model against the estimates."""

import math
from collections.abc import Mapping

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import FEWEST_REGIONS, interval
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.correlation import WINDOW, IntegralScale, at_lag
from flowstretch.parameters.record import Record
from flowstretch.parameters.tail import Tail
from flowstretch.parameters.tiles import Tiles

_FEWEST_SAMPLES_PER_SCALE = 1.5  # below this, the trapezoid rule overstates λ_c
_FEW_CLOSED = 0.05  # a share of lines that changes no average by more than its noise


def _judge_length(scale: IntegralScale, tiles: Tiles) -> Assumption:
    if not scale.complete:
        return Assumption(
            False,
            f"lines are too short for the speed to decorrelate, which takes {WINDOW} λ_c",
        )
    evidence = f"it covers {int(tiles.independent):,} independent region(s)"
    if tiles.independent < FEWEST_REGIONS:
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
        "long_record": _judge_length(scale, tiles),
        "fine_samples": Assumption(
            bool(samples >= _FEWEST_SAMPLES_PER_SCALE), f"there are {samples:.1f} samples per λ_c"
        ),
        "open_lines": _judge_closed_share(record.closed_share),
    }


def check_model(replicates: Mapping[str, Array], tail: Tail, window: int) -> dict[str, Assumption]:
    exponent, balance, memory = (
        interval(replicates[name]) for name in ("shear_exponent", "sign_balance", "sign_memory")
    )
    late = interval(at_lag(replicates["speed_correlation"], window))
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
    }
