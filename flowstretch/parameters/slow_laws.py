"""The laws of the slow speeds: p_v ∝ V^(β−1), and rms σ = σ_c (V/v_c)^α̂.

Both are straight lines on log axes, and are fitted to the speed classes in one range: the longest
in which both follow the classes, within their errors. It never starts below the slowest speed that
is resolved and that enough separate zones share. In a flow that comes to rest it starts there, as
the laws of saddles and walls are limits for V → 0. In any other, p_v may steepen without end, and
the range then keeps to the faster of the slow speeds, which the field shows well. There the shear's
fit also goes on for as long as its law holds, since p_v may bend first, as it does between facies.

Samples along lines reach far less slow speeds than points do, so p_v is there fitted as
V^(β−1)·exp(−bV). Without that first correction, a Gamma distribution with β = 4.5 reads as 3.8 even
in its slowest hundredth.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import (
    NO_ESTIMATE,
    Estimate,
    interval,
    standard_error,
    student_factor,
)
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.speed_sums import COUNT, FLUX, UNRESOLVED, Classes, SpeedSums

_SLOW_SHARE = 0.4  # of the flux; faster classes lie around the peak of p_v
_USUAL_SHARE = 0.05  # of the flux; without the correction, the bend toward that peak begins here
_MOST_UNRESOLVED = 0.1  # of a class's flux
_FEWEST_ZONES = 5  # fewer show their own shapes, and not the medium's law
_COMMON_AREA = 0.01  # speeds that cover this share of the area count, in however few zones
_LATEST_START = 0.1  # of the area; a range that leaves out more is not about the slow speeds
_FASTEST_LIMIT = 0.1  # of v_c; in a channel, a range that starts higher gives a β of 2.2 or more
_FEWEST_CLASSES = 4
_LEAST_TAIL_SPAN = 2.0  # over a smaller factor in speed, any curve passes for a power law
_LEAST_SETTLED_SPAN = 10.0  # a weak Gaussian flow has a steady β over 4, on its way down to 3
_LEAST_SHEAR_SPAN = 1.01  # over a smaller one, an exponent only measures rounding and noise
_WIDEST_SHEAR_INTERVAL = 3  # of α̂: twice the distance between the laws of walls and of rough maps
_LEAST_CLASS_ERROR = 0.03  # in its logarithm, so that no class outweighs the rest by far
_LOWER_PART = 0.6  # of a range in ln V, whose fit shows how an exponent drifts
_LOWER_PART_IF_CURVED = 0.8  # the third parameter needs more of it
# β settles if it rises and falls by less than these shares in that part. A log-normal tail rises by
# a tenth or more, which is why a rise is bounded more tightly.
_MOST_RISE = 0.1
_MOST_FALL = 0.25
_SHEAR_DRIFT_MARGIN = 0.15  # as for the distance of α̂ from the paper's value
_LEVEL_MARGIN = 0.12  # by which the logarithm of a class may be off a law that it follows
_EXACT_MARGIN = 0.05  # the same for the law of saddles, which does not bend
_MOST_OFF = 0.1  # of the classes, twice as many as chance leaves outside of their intervals
_ZONE_SCATTER = 0.3  # of ln σ between saddles: about that of a Rayleigh variable's logarithm
# Saddles approach their law slowly, since weak ones keep joining in; but it is exact for V → 0.
_WIDEST_SADDLE_SPAN = 1000
_AT_WALLS = {"β": 2, "α̂": 0}  # for V → 0, along any wall without slip
_WALL_MARGIN = 0.1  # a fit that is farther from that, and excludes it, is of something else
_WIDEST_WALL_MARGIN = 0.35  # and so is one that is this far, however wide its interval


def _error(replicates: Array) -> Array:
    """Return the jackknife's error, or zero with one region, where the caller's floor is used."""
    return standard_error(replicates) if len(replicates) > 2 else np.zeros(replicates.shape[1:])


class _Law:
    """Fits of one quantity against ln V, over runs of classes. Each fit is made once."""

    def __init__(
        self, classes: Classes, x: Array, values: Array, *, is_limit: bool, curved: bool = False
    ) -> None:
        self._classes, self.x, self._is_limit, self.curved = classes, x, is_limit, curved
        with np.errstate(divide="ignore", invalid="ignore"):
            self.logs = np.log(values)
        # A class that lies in one region has no error, and is given that of a single draw.
        variance = np.minimum(standard_error(self.logs), 1) ** 2 + _LEAST_CLASS_ERROR**2
        self.weights = classes.log_widths / variance
        self.logs = np.where(np.isfinite(self.logs), self.logs, self.logs[0])
        self.fit, self.follows = cache(self._fit), cache(self._follows)

    def _fit(self, first: int, end: int, bent: bool = False) -> Array:
        """Return replicates of the value at the run's end, of the slope, and of b times that V."""
        x, root = self.x[first:end] - np.log(self._classes.edges[end]), self.weights[first:end]
        columns = [np.ones_like(x), x, -np.expm1(x) if self.curved or bent else 0 * x]
        root = np.sqrt(root)
        with np.errstate(invalid="ignore"):
            return (np.linalg.pinv((columns * root).T) * root) @ self.logs[:, first:end].T

    def slope(self, first: int, end: int) -> Array:
        return self.fit(first, end)[1]

    def half_width(self, first: int, end: int) -> float:
        """Return that of the slope's interval. It is at least that of independent samples."""
        slope, counts = self.slope(first, end), self._classes.sums[COUNT, 0, first:end]
        spread = np.cov(self.x[first:end], aweights=counts, ddof=0)
        error = max(float(_error(slope)), (counts.sum() * spread) ** -0.5)
        return student_factor(slope) * float(error)

    def _follows(self, first: int, end: int, is_exact: bool) -> bool:
        """Whether the classes of a run follow its line: both ends, and all but a chance few.

        A law that `is_exact` holds in each zone, so the scatter between zones excuses nothing.
        """
        x = self.x[first:end] - np.log(self._classes.edges[end])
        misses = self.logs[:, first:end] - self.fit(first, end).T @ [x**0, x, -np.expm1(x)]
        errors = self._classes.sums[COUNT, 0, first:end] ** -0.5
        if not is_exact:
            errors = np.maximum(errors, _error(misses))
        is_off = (
            np.abs(misses[0])
            > (_EXACT_MARGIN if is_exact else _LEVEL_MARGIN) + student_factor(misses) * errors
        )
        return not (is_off[:2].all() or is_off[-1] or is_off.mean() > _MOST_OFF)

    def lower_end(self, first: int, end: int) -> int:
        """Return where the lower part of a run ends."""
        logs = np.log(self._classes.edges)
        part = _LOWER_PART_IF_CURVED if self.curved else _LOWER_PART
        wanted = logs[first] + part * (logs[end] - logs[first])
        return min(max(int(np.abs(logs - wanted).argmin()), first + 2 + self.curved), end)

    def drift(self, first: int, end: int) -> Array:
        """Return replicates of the slope in the lower part of a run, less that in all of it."""
        return self.slope(first, self.lower_end(first, end)) - self.slope(first, end)

    def rival_lines(self, first: int, end: int) -> Array:
        """Return the level at V = 1 and the slope, on (2, line), of lines that an interval spans.

        They are the fit itself, and the fit to the lower part of the run. A law that is a limit for
        V → 0 also has the asymptote of a fit with the first correction to it, which is linear in V.
        """
        runs = [(end, False), (self.lower_end(first, end), False)]
        if self._is_limit:
            runs.append((end, True))
        level, slope, bend = np.transpose([self.fit(first, *run)[:, 0] for run in runs])
        log_ends = np.log([self._classes.edges[last] for last, _ in runs])
        return np.array([level + bend - slope * log_ends, slope])

    def exponent(self, first: int, end: int, settles: bool = True) -> Estimate:
        """Return the slope. Its interval spans the rival lines: both ways, unless it `settles`."""
        slopes, half = self.rival_lines(first, end)[1], self.half_width(first, end)
        value = slopes[0]
        if not settles:
            slopes = np.append(slopes, 2 * value - slopes)
        return Estimate(value, slopes.min() - half, slopes.max() + half)


class Tail(NamedTuple):
    """The fit of p_v. All but the first two are replicates."""

    beta: Estimate
    power_law: Assumption
    slope: Array
    cutoff: Array  # b, times the speed at the range's end
    end_density: Array  # of the flux's share in ln V, at the range's end
    obstacle: str = ""  # why β cannot be measured


class ShearLaw(NamedTuple):
    exponent: Estimate
    power_law: Assumption
    scale: Estimate
    slope: Array  # replicates of α̂
    level: Array  # replicates of σ_c
    obstacle: str = ""


@dataclass(frozen=True)
class SlowLaws:
    classes: Classes
    slowest: float  # below it, the measured classes are not to be trusted
    speeds: Pair  # the range of the fits
    shear_end: float  # the shear's fit may go on beyond that range, up to this speed
    tail: Tail
    shear: ShearLaw

    @property
    def obstacles(self) -> dict[str, str]:
        """Why each parameter is not measurable; empty for one that is."""
        has_scale = np.isfinite(self.shear.scale.value)
        return {
            "beta": self.tail.obstacle,
            "shear_exponent": self.shear.obstacle,
            "shear_scale": "" if has_scale else self.shear.obstacle,
        }


class _Fitter:
    def __init__(self, sums: SpeedSums, classes: Classes, curved: bool) -> None:
        self._sums, self._classes, self._speed_scale = sums, classes, sums.mean_speed()[0]
        # No flow that conserves mass has β ≤ 1, but samples along lines may come from a model.
        self._least_beta = 0 if curved else 1
        self._at_saddles = sums.rest.anywhere and not sums.rest.along_walls
        flux, logs = classes.sums[FLUX], np.log(classes.edges)
        below = np.append(0, flux[0].cumsum()) / flux[0].sum()
        area = (flux[0] / np.exp(classes.log_speed)).cumsum()
        self._area_below = area / area[-1]
        self._latest_first = int(np.searchsorted(self._area_below, _LATEST_START))
        self._zones = sums.zones()[classes.firsts[1:] - 1]
        # A power law has its class's mean density at this speed, to second order in the width.
        x = (classes.log_speed + (logs[1:] + logs[:-1]) / 2) / 2
        density, is_limit = flux / flux[0].sum() / classes.log_widths, sums.rest.anywhere
        self._density = _Law(classes, x, density, is_limit=is_limit, curved=curved)
        self._shear = _Law(classes, classes.log_speed, classes.rms_shear, is_limit=is_limit)
        self._unknown = np.full(len(flux), np.nan)
        self.top = max(int(np.searchsorted(below, _SLOW_SHARE)), 1)
        self._usual_top = self.top if curved else int(np.searchsorted(below, _USUAL_SHARE))
        self.resolved = self._first_resolved()
        self.start = self._first_shared()

    def _first_resolved(self) -> int:
        sums = self._classes.sums[:, 0]
        is_resolved = sums[UNRESOLVED] <= _MOST_UNRESOLVED * sums[FLUX]
        # Two in a row, since a class of few points can be so by chance.
        return int((is_resolved & np.append(is_resolved[1:], True)).argmax())

    def _first_shared(self) -> int:
        """Return the first class that stands for the medium. One saddle shows the law of all."""
        if self._sums.rest.anywhere:
            return self.resolved
        is_shared = (self._zones >= _FEWEST_ZONES) | (self._area_below > _COMMON_AREA)
        # The slowest class is cut short by the slowest sample.
        first = max(self.resolved, 1) if len(is_shared) > 1 else 0
        return first + int(is_shared[first:].argmax())

    def _span(self, first: int, end: int) -> float:
        return float(self._classes.edges[end] / self._classes.edges[first])

    def _has_shear(self, first: int, end: int) -> bool:
        return bool(np.isfinite(self._shear.logs[0, first:end]).all())

    def _has_shear_law(self, end: int) -> bool:
        """Whether the shear follows a line up to `end`. No shear at all is no obstacle."""
        start, is_exact = self.start, self._at_saddles
        return not self._has_shear(start, end) or self._shear.follows(start, end, is_exact)

    def _ranges(self) -> Iterator[tuple[int, int]]:
        """Yield the ranges that are long enough for a law, from the most wanted one on."""
        start, rest = self.start, self._sums.rest

        def is_long(first: int, end: int) -> bool:
            return end - first >= _FEWEST_CLASSES and self._span(first, end) >= _LEAST_TAIL_SPAN

        ends = [end for end in range(start + 1, self.top + 1) if is_long(start, end)]
        if self._at_saddles:
            edges = self._classes.edges
            fastest = min(_WIDEST_SADDLE_SPAN * edges[start], _FASTEST_LIMIT * self._speed_scale)
            slow = [end for end in ends if edges[end] <= fastest]
        else:
            slow = [end for end in ends if end <= self._usual_top]
        for end in (slow or ends[:1])[::-1]:
            firsts = range(start, max(start, 0 if rest.anywhere else self._latest_first) + 1)
            yield from ((first, end) for first in firsts if is_long(first, end))

    def best_range(self) -> tuple[int, int]:
        """Return the first class and the end of the range in which both laws hold best."""
        if not (ranges := list(self._ranges())):
            return self.start, max(self.top, self.start + 1)
        if self._at_saddles and self._typical_slope(*ranges[0]) is not None:
            return ranges[0]  # the sum may bend, but it is not what gives β

        def has_tail(first: int, end: int) -> bool:
            is_steep = self._density.slope(first, end)[0] > self._least_beta
            return is_steep and self._density.follows(first, end, self._at_saddles)

        ranges = [(first, end) for first, end in ranges if self._has_shear_law(end)] or ranges[::-1]
        return next((each for each in ranges if has_tail(*each)), ranges[0])

    def shear_end(self, end: int) -> int:
        """Return the end of the shear's fit, given that of the best range."""
        if self._sums.rest.anywhere:
            return end
        longer = range(self._usual_top, end, -1)
        return next(
            (e for e in longer if self._has_shear(self.start, e) and self._has_shear_law(e)), end
        )

    def _too_fast(self, first: int, is_given: bool) -> str:
        """Say why a law for V → 0 cannot show in a range, or return an empty string if it can."""
        slowest = self._classes.edges[first] / self._speed_scale
        if self._sums.rest.anywhere and slowest > _FASTEST_LIMIT and not is_given:
            return (
                f"the speeds near the walls are resolved only down to {slowest:.2g} v_c, and their "
                f"law shows below {_FASTEST_LIMIT} v_c; use a finer grid, or less noisy data"
            )
        return ""

    def _too_narrow(self, first: int, end: int, least_span: float) -> str:
        """Say why a range has no law, or return an empty string if it may have one."""
        which = "resolved slow speeds" if self.resolved else "slow speeds"
        if (span := self._span(first, end)) < least_span:
            return f"the {which} span a factor of only {span:.3g}"
        if end - first < _FEWEST_CLASSES - 1:
            return f"there are too few samples at the {which}"
        return ""

    def _wall_allowance(self, first: int, end: int) -> float:
        """Return the most by which β can exceed its fit, along walls without slip.

        Where the wall shear changes sign, it multiplies p_v by A + B ln(v/V), with v an ordinary
        speed. That lowers the fitted β by up to 1/ln(v/V), and raises α̂ by half as much.
        """
        if not self._sums.rest.along_walls:
            return 0.0
        logs = np.log(self._classes.edges)
        return 1 / max(logs[self.top] - (logs[first] + logs[end]) / 2, 1)

    def _not_of_the_walls(self, symbol: str, fit: Estimate, is_given: bool) -> str:
        """Say why a fit is not the limit for V → 0, or return an empty string if it may be."""
        limit = _AT_WALLS[symbol]
        margin = _WIDEST_WALL_MARGIN if fit.low <= limit <= fit.high else _WALL_MARGIN
        may_be = abs(fit.value - limit) <= margin
        if may_be or is_given or not self._sums.rest.along_walls:
            return ""
        return (
            f"the resolved slow speeds give {symbol} = {fit.value:.2f}, and not the limit of "
            f"{limit} that holds along walls, as when wakes or dead ends hold most of them; give "
            "`slow_speeds` to fit them all the same"
        )

    def _judge_tail(self, first: int, end: int) -> Assumption:
        """Judge whether β settles. Any curve is straight over a short range, so take a long one."""
        if not self._sums.rest.anywhere:
            end = max(end, self._density.lower_end(first, self.top))
        law, edges = self._density, self._classes.edges
        beta, lower = (law.slope(first, each)[0] for each in (end, law.lower_end(first, end)))
        drift, holds = law.drift(first, end) / abs(beta), None
        low, high = drift[0] + student_factor(drift) * _error(drift) * np.array([-1, 1])
        if low > -_MOST_FALL and high < _MOST_RISE:
            span = self._span(first, end)
            if span < _LEAST_SETTLED_SPAN and not (law.curved or self._sums.rest.anywhere):
                return Assumption(None, f"β is steady, but over a factor of only {span:.2g} in V")
            holds = True
        elif low > 0 or high < 0:
            holds = False
        evidence = (
            f"it is {beta:.3g} below V = {edges[end]:.3g}, and {lower:.3g} in the slower part"
        )
        outcome = {True: "settles", False: "drifts", None: "is too noisy to be seen to settle"}
        evidence = f"β {outcome[holds]}: {evidence}"
        return Assumption(holds, evidence)

    def _typical_slope(self, first: int, end: int) -> float | None:
        """Return the median of the regions' own β, if the flow comes to rest in enough of them.

        Each then follows the law by itself. In their sum, one pair of saddles that has nearly
        merged, or one cavity, can outweigh all the rest, and it is the slowest to reach that law.
        """
        flux = self._classes.sums[FLUX, :, first:end]
        own = (flux[0] - flux[1:]) / self._classes.log_widths[first:end]
        own = own[(own > 0).all(axis=1)]
        if not self._sums.rest.anywhere or len(own) < _FEWEST_ZONES:
            return None
        return float(np.median(np.polyfit(self._density.x[first:end], np.log(own).T, 1)[0]))

    def tail(self, first: int, end: int, is_given: bool) -> Tail:
        def unmeasured(why: str, holds: bool | None = False) -> Tail:
            unknown = self._unknown
            return Tail(NO_ESTIMATE, Assumption(holds, why), unknown, unknown, unknown, why)

        if why := self._too_fast(first, is_given):  # the tail is there, but hidden
            return unmeasured(why, holds=None)
        if why := self._too_narrow(first, end, _LEAST_TAIL_SPAN):
            return unmeasured(why)
        level, slope, cutoff = self._density.fit(first, end)
        if not slope[0] > self._least_beta:
            fit = f"they go as β = {slope[0]:.2f}, and a tail needs β > {self._least_beta}"
            return unmeasured(f"the slow speeds form no tail: {fit}")
        power_law = self._judge_tail(first if is_given else self.start, end)
        beta = self._density.exponent(first, end, bool(power_law.holds))
        beta = beta.reaching(beta.value + self._wall_allowance(first, end))
        if (typical := self._typical_slope(first, end)) is not None:
            turn = typical - slope[0]  # about the middle of the range
            level, slope = level + turn * math.log(self._span(first, end)) / 2, slope + turn
            beta = Estimate(typical, beta.low, beta.high).reaching(typical)
        if why := self._not_of_the_walls("β", beta, is_given):
            return unmeasured(why, holds=None)
        return Tail(beta, power_law, slope, cutoff, np.exp(level))

    def _shear_scale(self, first: int, end: int) -> tuple[Estimate, Array]:
        """Return σ_c and its replicates. A few zones give a poor level, however alike they are."""
        level, slope, _ = self._shear.fit(first, end)
        logs = level + slope * math.log(self._speed_scale / self._classes.edges[end])
        zones = self._zones[end - 1]
        least = _ZONE_SCATTER / math.sqrt(zones) if zones < _FEWEST_ZONES else 0
        half = student_factor(logs) * max(float(_error(logs)), least)
        rivals = [1, math.log(self._speed_scale)] @ self._shear.rival_lines(first, end)
        return Estimate(*np.exp([logs[0], rivals.min() - half, rivals.max() + half])), np.exp(logs)

    def shear(self, first: int, end: int, is_given: bool) -> ShearLaw:
        edges, law = self._classes.edges, self._shear

        def unmeasured(why: str, scale: Estimate = NO_ESTIMATE) -> ShearLaw:
            unknown = self._unknown
            return ShearLaw(NO_ESTIMATE, Assumption(None, why), scale, unknown, unknown, why)

        if why := self._too_fast(first, is_given) or self._too_narrow(
            first, end, _LEAST_SHEAR_SPAN
        ):
            return unmeasured(why)
        if not self._classes.rms_shear[0, first:end].any():
            return unmeasured("the slow speeds have no shear", Estimate(0.0, 0.0, 0.0))
        if not self._has_shear(first, end):
            return unmeasured("some of the slow speeds have no shear")
        drift = interval(law.drift(first, end))
        holds = near(drift, 0, _SHEAR_DRIFT_MARGIN)
        exponent = law.exponent(first, end)
        exponent = exponent.reaching(exponent.value - self._wall_allowance(first, end) / 2)
        if why := self._not_of_the_walls("α̂", exponent, is_given):
            return unmeasured(why)
        if not exponent.high - exponent.low < _WIDEST_SHEAR_INTERVAL:
            return unmeasured(
                f"the shear follows no power of the slow speeds: {exponent} would fit"
            )
        evidence = (
            f"α̂ is {exponent.value:.2f} below V = {edges[end]:.3g}, and "
            f"{exponent.value + drift.value:.2f} in the slower part"
        )
        scale, level = self._shear_scale(first, end)
        return ShearLaw(exponent, Assumption(holds, evidence), scale, law.slope(first, end), level)


def checked_slow_speeds(slow_speeds: ArrayLike | None) -> Pair | None:
    if slow_speeds is None:
        return None
    ends = arguments.series("slow_speeds", slow_speeds)
    if len(ends) != 2 or not 0 < ends[0] < ends[1]:
        raise ValueError(
            f"`slow_speeds` must be a lowest speed above 0 and a higher one, not {slow_speeds!r}"
        )
    return float(ends[0]), float(ends[1])


def fit_slow_laws(
    sums: SpeedSums, slow_speeds: Pair | None = None, *, of_lines: bool = False
) -> SlowLaws:
    """Fit both laws over `slow_speeds`, or by default over the range in which they hold best."""
    classes = sums.classes(slow_speeds or ())
    fitter = _Fitter(sums, classes, of_lines)
    is_given = slow_speeds is not None
    if slow_speeds is None:
        first, end = fitter.best_range()
        slow_speeds = float(classes.edges[first]), float(classes.edges[end])
        shear_speed = float(classes.edges[shear_end := fitter.shear_end(end)])
    else:
        first, end = np.searchsorted(classes.log_speed, np.log(slow_speeds)).tolist()
        shear_end, shear_speed = end, slow_speeds[1]
    tail = fitter.tail(first, end, is_given)
    # Fluid does come to rest, so without a law to stand in for them, the slow classes are kept.
    trusted = 0 if tail.obstacle and sums.rest.anywhere else fitter.start
    return SlowLaws(
        classes,
        slowest=float(classes.edges[trusted]),
        speeds=slow_speeds,
        shear_end=shear_speed,
        tail=tail,
        shear=fitter.shear(first, shear_end, is_given),
    )
