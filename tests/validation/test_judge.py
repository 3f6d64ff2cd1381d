"""The rules of the verdict, on curves made by hand."""

import numpy as np
import pytest

from flowstretch.stretching.curve import Curve
from flowstretch.validation.judge import Comparison, Conditions, judge

TIMES = np.geomspace(2, 2000, 31)
GROUNDS = Conditions(TIMES, 1.0, np.inf, "", "")


def curve(values, spread=1.0):
    """Its interval is from values/spread to values·spread, with one error shared by all times."""
    logs, errors = (np.log(each) + 0 * TIMES for each in (values, spread))
    return Curve(logs, errors[None], errors[None][:0])


def verdict(
    ratio, spread=1.02, *, of="geometric", traced=TIMES, margin=1.25, halves=(), **conditions
):
    comparison = Comparison(curve(traced, 1.02), curve(ratio, spread), halves)
    return judge(comparison, GROUNDS._replace(**conditions), margin, of)


def switching(time, before, after):
    return np.where(time * 1.001 > TIMES, before, after)


@pytest.mark.parametrize(
    ("found", "outcome", "words"),
    [
        (verdict(1.1), "agrees", "1.10 to 1.10"),
        (verdict(0.6), "disagrees", "0.6 [0.588, 0.612]"),
        (verdict(1.24, 1.24), "inconclusive", "1.24 [1, 1.54]"),
        (verdict(1.27), "inconclusive", "No decade"),
        (verdict(1.0, 2), "inconclusive", "More lines"),
        (verdict(1.0, np.inf), "inconclusive", "No decade"),
        (verdict(1.4, margin=1.5), "agrees", "factor of 1.5"),
        (verdict(1.15, margin=1.1), "disagrees", "factor of 1.1"),
        (verdict(1.0, traced=1.2), "inconclusive", "stretches too little"),
        (verdict(1.0, traced=switching(300, 1.1, 5)), "inconclusive", "stretches too little"),
        (verdict(1.0, fresh_time=18), "inconclusive", "usable only"),
        (verdict(0.6, fresh_time=1), "inconclusive", "usable only"),
        (verdict(1.0, frames_fault="it is off"), "inconclusive", "frame check"),
        (verdict(1.0, record_fault="it is tiny"), "inconclusive", "too short"),
        (verdict(switching(1000, 1, 2)), "disagrees", "is 2 "),
        (verdict(switching(10, 2, 1)), "agrees", "Before that"),
        (verdict(1.0, halves=(curve(2, 1.1), curve(0.5, 1.1))), "disagrees", "one half"),
    ],
)
def test_rules(found, outcome, words):
    assert found == outcome
    assert words in found.reason


def test_the_span_is_where_the_whole_interval_is_within_the_margin():
    assert verdict(1.0).span == pytest.approx((2, 2000))
    assert verdict(switching(1000, 1, 2), fresh_time=200).span == pytest.approx((2, 200))
    found = verdict(1.0, switching(200, 1.1, 1.5))
    assert (found, found.span) == ("agrees", pytest.approx((2, 200)))
    assert "Later times are undecided" in found.reason
    assert verdict(1.0, switching(15, 1.1, 1.5)) == "inconclusive"


def test_the_mean_is_held_to_its_slope_too():
    tilted = 1.2 * (TIMES / 2) ** -0.15
    assert verdict(tilted, 1.01, fresh_time=21) == "agrees"
    found = verdict(tilted, 1.01, fresh_time=21, of="mean")
    assert found == "disagrees"
    assert "-0.15" in found.reason
    assert verdict(1.1, of="mean") == "agrees"


@pytest.mark.slow
def test_whatever_agrees_is_within_the_margin_over_a_decade():
    rng, agreed = np.random.default_rng(0), 0
    for _ in range(300):
        ratio, spread = np.exp(np.cumsum(rng.normal(0, 0.05, (2, len(TIMES))), axis=1))
        spread = np.maximum(spread, 1 / spread)
        if (found := verdict(ratio, spread)) == "agrees":
            agreed += 1
            low, high = ratio / spread, ratio * spread
            inside, later = (
                (found.span[0] <= TIMES) & (found.span[1] >= TIMES),
                found.span[1] < TIMES,
            )
            assert found.span[1] > 9.99 * found.span[0]
            assert low[inside].min() >= 0.8 and high[inside].max() <= 1.25
            assert (high[later] >= 0.8).all() and (low[later] <= 1.25).all()
    assert 30 < agreed < 270
