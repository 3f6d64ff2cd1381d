"""Tests the assumptions of the model against the estimates."""

from collections.abc import Mapping

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import interval
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.correlation import WINDOW, IntegralScale, at_lag
from flowstretch.parameters.record import Record
from flowstretch.parameters.tail import Tail
from flowstretch.parameters.tiles import Tiles

LONG_ENOUGH = "the record is long enough"
FINE_ENOUGH = "the samples resolve λ_c"
POWER_LAW = "p_v has a power-law tail"

_FEWEST_TILES = 8
_FEW_CLOSED = 0.05


def _judge_length(scale: IntegralScale, tiles: Tiles) -> Assumption:
    if not scale.complete:
        return Assumption(
            False,
            f"the correlation's integral does not settle over {WINDOW} λ_c of line, so λ_c is only "
            "its highest value so far",
        )
    evidence = f"it covers {tiles.independent:,.0f} independent region(s)"
    if tiles.independent < _FEWEST_TILES:
        return Assumption(
            False, f"{evidence}; with under {_FEWEST_TILES}, intervals are too narrow"
        )
    return Assumption(True, evidence)


def check_record(record: Record, scale: IntegralScale, tiles: Tiles) -> dict[str, Assumption]:
    samples = scale.replicates[0] / record.spacing
    return {
        LONG_ENOUGH: _judge_length(scale, tiles),
        FINE_ENOUGH: Assumption(bool(samples >= 1.5), f"{samples:.1f} to a λ_c"),
        "lines are open": Assumption(
            record.closed_share < _FEW_CLOSED, f"{record.closed_share:.1%} are closed, and left out"
        ),
    }


def check_model(replicates: Mapping[str, Array], tail: Tail, window: int) -> dict[str, Assumption]:
    exponent, balance, memory = (
        interval(replicates[name]) for name in ("shear_exponent", "sign_balance", "sign_memory")
    )
    late = interval(at_lag(replicates["speed_correlation"], window))
    above_one = True if tail.beta.low > 1 else False if tail.beta.high <= 1 else None
    return {
        "speed decorrelates": Assumption(
            near(late, 0, 0.05), f"correlation at the window's end {late}"
        ),
        POWER_LAW: tail.power_law,
        "the mean transit time is finite": Assumption(above_one, f"needs β > 1; β = {tail.beta}"),
        "α̂ ≈ 1, as in the paper": Assumption(near(exponent, 1, 0.15), f"α̂ = {exponent}"),
        "shear signs are balanced": Assumption(near(balance, 0, 0.05), f"mean sign {balance}"),
        "shear signs are independent": Assumption(
            near(memory, 0, 0.1), f"correlation over λ_c {memory}"
        ),
    }
