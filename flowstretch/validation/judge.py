"""Whether a walk predicts the traced elongation, in `validate` and in a study.

At each time, the ratio of the walk's elongation to the traced one has a 95 % interval.

1. A time *passes* if that whole interval is within the margin, and the flow has stretched by more
   than the margin, so that a model without any stretching would fail there.
2. A time is *clearly off* if the whole interval is beyond the margin. It is enough that this holds
   in one half of the flow.
3. The walk *agrees* if a decade of times passes, and no later time is clearly off.
4. Otherwise it *disagrees* if any time is clearly off. If none is, the result is *inconclusive*.

The mean is held to its slope too: over each decade, the ratio may change by at most the margin.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import Missing
from flowstretch.common.arrays import Array
from flowstretch.report.verdict import Verdict, describe_span
from flowstretch.stretching.curve import Curve, fitted_slope

# A factor of 1.25 over a decade is 0.1 in the exponent. A wider margin would pass t^0.5 for t^0.6,
# and a field of the usual size, hundreds of λ_c long and tens wide, cannot resolve a narrower one.
MARGIN = 1.25
FIRST_JUDGED = 2  # advection times; before that, a walk has not yet taken its first few steps
DECADE = 10
_FEWEST_TIMES = 3  # two times would say nothing of what lies between them
ROUNDING = 1 + 1e-9  # times that differ by less are the same


class Conditions(NamedTuple):
    """What the verdicts on all walks rest on. A fault is empty if there is none."""

    times: Array
    advection_time: float  # λ_c/v_c
    fresh_time: float
    frames_fault: str
    record_fault: str
    ensemble_fault: str = ""

    @property
    def fresh(self) -> Array:
        """A mask of the times before lines meet the same eddies again."""
        return self.times <= self.fresh_time * ROUNDING


class Comparison(NamedTuple):
    """One elongation, and the walk's ratio to it: in the whole flow, and in each half."""

    traced: Curve
    ratio: Curve
    in_halves: tuple[Curve, ...] = ()


@dataclass(frozen=True)
class _Test:
    """A quantity that should be within ±`limit`, from `starts` to `ends` (indices of times)."""

    curve: Curve
    limit: float
    starts: Array
    ends: Array
    is_slope: bool = False
    place: str = ""

    @property
    def reach(self) -> Array:
        """The interval's far end over `limit`. Up to 1, the interval is wholly within ±limit."""
        _, low, high = self.curve.bounds()
        return np.nan_to_num(np.maximum(-low, high) / self.limit, nan=np.inf, posinf=np.inf)

    @property
    def gap(self) -> Array:
        """The interval's near end over `limit`. Above 1, the interval is wholly beyond ±limit."""
        _, low, high = self.curve.bounds()
        return np.nan_to_num(np.maximum(low, -high) / self.limit, nan=0)

    def describe(self, index: int, times: Array) -> str:
        value, low, high = (each[index] for each in self.curve.bounds())
        if self.is_slope:
            span = describe_span((times[self.starts[index]], times[self.ends[index]]))
            difference = f"{value:+.2f} [{low:+.2f}, {high:+.2f}]"
            return f"differs from the traced one by {difference} in slope, for {span}"
        with np.errstate(over="ignore"):
            ratio = "{:.3g} [{:.3g}, {:.3g}]".format(*np.exp([value, low, high]))
        return f"is {ratio} times the traced one at t = {times[index]:.3g}{self.place}"


def _decades(times: Array) -> tuple[Array, Array]:
    """The first and last index of the shortest decade that ends at each time, if there is one."""
    ends = np.arange(len(times))
    starts = np.searchsorted(times, times / DECADE * ROUNDING, "right") - 1
    starts = np.minimum(starts, ends - (_FEWEST_TIMES - 1))
    return starts[starts >= 0], ends[starts >= 0]


def _slope_test(ratio: Curve, times: Array, margin: float) -> _Test:
    starts, ends = _decades(times)

    def slopes(rows: Array) -> Array:
        windows = zip(times[starts], times[ends], strict=True)
        return np.reshape([fitted_slope(times, rows, w) for w in windows], (len(ends), len(rows))).T

    return _Test(ratio.mapped(slopes), math.log(margin, DECADE), starts, ends, is_slope=True)


class _Trial:
    """Applies the rules of a verdict to one walk, at the times that can be judged."""

    def __init__(self, comparison: Comparison, times: Array, margin: float, of: str) -> None:
        self.times, self.margin, self.subject = times, margin, f"The walk's {of} elongation"
        limit, each = math.log(margin), np.arange(len(times))
        self.size = _Test(comparison.ratio, limit, each, each)
        self.tests = [self.size]
        if of == "mean":
            self.tests.append(_slope_test(comparison.ratio, times, margin))
        place = " in one half of the flow, when predicted from the other"
        self.halves = [_Test(half, limit, each, each, place=place) for half in comparison.in_halves]
        self.stretched = comparison.traced.bounds()[1] > limit

    def nearest_miss(self, first: int, last: int) -> tuple[float, str]:
        """The farthest `reach` of any test within these times, and its description."""
        reaches = [
            np.where((test.starts >= first) & (test.ends <= last), test.reach, -1)
            for test in self.tests
        ]
        reach, test = max(zip(reaches, self.tests, strict=True), key=lambda x: x[0].max(initial=-1))
        return reach.max(), test.describe(int(reach.argmax()), self.times)

    def clearly_off(self) -> tuple[int, str]:
        """The last time at which a test that is clearly off starts, or −1; and the worst case."""
        off = [test for test in self.tests + self.halves if (test.gap > 1).any()]
        if not off:
            return -1, ""
        last = max(int(test.starts[test.gap > 1].max()) for test in off)
        worst = off[0].describe(int(off[0].gap.argmax()), self.times)
        bound = f"{off[0].limit:.2f}" if off[0].is_slope else f"a factor of {self.margin:g}"
        return last, f"{worst}, clearly beyond {bound}"

    def verdict(self) -> Verdict:
        times, factor = self.times, f"a factor of {self.margin:g}"
        last_off, worst = self.clearly_off()
        decades = list(zip(*_decades(times), strict=True))
        telling = [(a, b) for a, b in decades if self.stretched[a : b + 1].all()]
        passing = [(a, b) for a, b in telling if a > last_off and self.nearest_miss(a, b)[0] <= 1]
        if passing:
            return self._agreement(*_longest_chain(passing, times), worst)

        span = times[0], times[-1]
        if worst:
            return Verdict("disagrees", f"{self.subject} {worst}.", span)
        if not decades:
            reason = (
                f"The lines are usable only for {describe_span(span)}, at {len(times)} time(s). A "
                f"verdict needs {_FEWEST_TIMES} or more times over a decade."
            )
        elif not telling:
            reason = (
                "The flow stretches too little to tell a walk from no stretching at all: that "
                f"takes a decade of time in which its elongation is clearly above {self.margin:g}."
            )
        else:
            _, miss = min(self.nearest_miss(*decade) for decade in telling)
            reason = (
                f"No decade is wholly within {factor}, and no time is clearly beyond it. In the "
                f"best decade, {self.subject.lower()} {miss}. More lines and more flow would "
                "narrow that interval: it halves with four times as much of both."
            )
        return Verdict("inconclusive", reason, span)

    def _agreement(self, first: int, last: int, earlier: str) -> Verdict:
        span = self.times[first], self.times[last]
        ratios = self.size.curve.value[first : last + 1]
        reason = (
            f"{self.subject} is {np.exp(ratios.min()):.2f} to {np.exp(ratios.max()):.2f} times the "
            f"traced one for {describe_span(span)}, with its whole interval within a factor of "
            f"{self.margin:g}."
        )
        for slope in self.tests[1:]:
            reason += f" In each decade, the slopes differ by less than {slope.limit:.2f}."
        if earlier:
            reason += f" Before that, it {earlier}."
        if last < len(self.times) - 1:
            reach, miss = self.nearest_miss(first, len(self.times) - 1)
            if reach > 1:
                reason += f" Later times are undecided: it {miss}."
        return Verdict("agrees", reason, span)


def _longest_chain(decades: list[tuple[int, int]], times: Array) -> tuple[int, int]:
    """The longest span of time that decades with consecutive ends cover."""
    chains = [decades[0]]
    for first, last in decades[1:]:
        if last == chains[-1][1] + 1:
            first = chains.pop()[0]
        chains.append((first, last))
    return max(chains, key=lambda chain: times[chain[1]] / times[chain[0]])


def judge(
    comparison: Comparison | Missing, conditions: Conditions, margin: float, of: str
) -> Verdict:
    """Judge the "geometric" or the "mean" elongation, for as long as lines meet fresh eddies."""
    if isinstance(comparison, Missing):
        return Verdict("inconclusive", comparison.reason)
    if conditions.frames_fault:
        return Verdict("inconclusive", f"The frame check failed: {conditions.frames_fault}.")
    if fault := conditions.ensemble_fault:
        return Verdict("inconclusive", f"The fields are not of one ensemble: {fault}.")
    if fault := conditions.record_fault:
        return Verdict("inconclusive", f"The record is too short to trust the parameters: {fault}.")
    first, times = FIRST_JUDGED * conditions.advection_time, conditions.times
    usable = conditions.fresh & np.isfinite(comparison.ratio.value)
    if not (judged := usable & (times >= first)).any():
        reason = (
            f"The lines are usable only up to t = {times[usable].max(initial=0):.3g}. A verdict "
            f"needs a decade of time from t = {first:.3g} on, which is {FIRST_JUDGED} λ_c/v_c."
        )
        return Verdict("inconclusive", reason)
    traced, ratio, in_halves = comparison
    chosen = Comparison(traced.at(judged), ratio.at(judged), tuple(h.at(judged) for h in in_halves))
    return _Trial(chosen, times[judged], margin, of).verdict()
