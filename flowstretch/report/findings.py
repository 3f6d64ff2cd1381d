"""The summary that is printed, alike for one flow and for each point of a study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.common.dimensions import is_three_d
from flowstretch.common.intervals import NO_ESTIMATE, Estimate, stored_estimate
from flowstretch.common.text import Table
from flowstretch.parameters.assumptions import stored_assumptions
from flowstretch.parameters.statistics import assumption_table, parameter_table
from flowstretch.report.verdict import Verdicts, describe_span
from flowstretch.stretching.curve import NORMAL_FACTOR
from flowstretch.stretching.sampled_mean import NOTICEABLE, describe_strands
from flowstretch.stretching.selection import HEAVY_TAILED
from flowstretch.theory.exponents import SPEED_POWERS, stretching_exponent
from flowstretch.walks.markov import markov_doubt

_ROWS = 4
LATE_VALUES = "mean_elongation", "geometric_elongation", "growth_exponent"
_NEARLY_ALL = 0.995  # a share that prints as 100 %


class Limit(NamedTuple):
    """The long-time exponent and its regime. Without one, `regime` is "none: " and the reason."""

    exponent: Estimate
    regime: str


def _bound(alpha: float, beta: float, unbounded: float) -> float:
    """Return ν for one end of its interval, or `unbounded` where the theory gives none."""
    if not (math.isfinite(alpha + beta) and beta > 1):
        return unbounded
    return stretching_exponent(alpha, beta).exponent


def long_time_limit(parameters: xr.Dataset | None) -> Limit:
    """Return the paper's ν for the dataset of a `Statistics`, or the pooled one of a study."""
    if parameters is None:
        return Limit(NO_ESTIMATE, "none: no statistics")
    if not stored_assumptions(parameters)["power_law"].holds:
        return Limit(NO_ESTIMATE, "none: p_v is not seen to have a power-law tail")
    hat, beta = (stored_estimate(parameters, name) for name in ("shear_exponent", "beta"))
    if not (beta.value > 1 and math.isfinite(hat.value)):
        return Limit(NO_ESTIMATE, "none: the theory needs β > 1 and a shear law")
    alpha = SPEED_POWERS[3 if is_three_d(parameters) else 2] - hat
    scaling = stretching_exponent(alpha.value, beta.value)
    # ν rises with α, and falls with β.
    low = _bound(alpha.low, beta.high, 0.5)
    high = _bound(alpha.high, beta.low, max(0.5, alpha.high))
    return Limit(Estimate(scaling.exponent, low, high), scaling.regime)


def crossover_time(parameters: xr.Dataset | None) -> Estimate:
    """Return ν/Λ, from when on exp(Λt) grows faster than the paper's t^ν. It is NaN in 2D.

    Without a power-law tail, ν is the 1/2 of a walk whose jumps have a variance.
    """
    if parameters is None or not is_three_d(parameters):
        return NO_ESTIMATE
    exponent = long_time_limit(parameters).exponent.value
    rate = stored_estimate(parameters, "lyapunov_exponent")
    rates = np.maximum([rate.value, rate.high, rate.low], 0)
    with np.errstate(divide="ignore"):
        return Estimate(*(0.5 if math.isnan(exponent) else exponent) / rates)


def _describe_crossover(time: Estimate) -> list[str]:
    if math.isnan(time):
        return []
    if math.isinf(time.high):
        before = (
            ""
            if math.isinf(time.low)
            else f" If there is any, it takes over after t = {time.low:.3g}."
        )
        return [f"These lines do not show exponential growth.{before}"]
    return [f"Exponential growth overtakes the paper's law at t = ν/Λ = {time}."]


def mixing_ratios(mixing: xr.Dataset) -> xr.Dataset:
    """Return each walk's ratios to the traced lines: of the median mixing time, and of ∫c².

    The ratio of ∫c² is taken at the time when it is farthest from 1.
    """
    both = mixing[["median_mixing_time", "squared_concentration"]]
    ratios = both.drop_sel(source="traced") / both.sel(source="traced", drop=True)
    misses = abs(xr.ufuncs.log(ratios["squared_concentration"])).fillna(0)
    return ratios.isel(time=misses.argmax("time"), drop=True)


def mixing_summary(mixing: xr.Dataset) -> list[dict[str, Any]]:
    """For each diffusivity, each source's median mixing time and its last ∫c², as plain values."""
    rows = []
    for index in range(mixing.sizes["diffusivity"]):
        last = mixing.isel(time=-1, diffusivity=index)
        row: dict[str, Any] = {name: float(last[name]) for name in ("diffusivity", "merging_time")}
        for name in ("median_mixing_time", "squared_concentration"):
            row[name] = {
                str(source): stored_estimate(last.sel(source=source), name)
                for source in last["source"].values
            }
        rows.append(row)
    return rows


def mixing_table(mixing: xr.Dataset) -> Table:
    ratios, traced = mixing_ratios(mixing), mixing.sel(source="traced")
    rows, notes = [], []
    if ratios.sizes["source"]:
        notes.append(
            "Each walk has two ratios to the traced lines: of the median mixing time, and of ∫c² "
            "where it differs most."
        )
    for index in range(mixing.sizes["diffusivity"]):
        own, walks = traced.isel(diffusivity=index), ratios.isel(diffusivity=index)
        median = stored_estimate(own, "median_mixing_time")
        pairs = zip(
            walks["median_mixing_time"].values, walks["squared_concentration"].values, strict=True
        )
        rows.append(
            [
                f"{float(own['diffusivity']):.3g}",
                "needs other times" if np.isnan(median.value) else repr(median),
                *(f"{time:.2f}, {square:.2f}".replace("nan", "–") for time, square in pairs),
                f"{float(own['merging_time']):.2g}",
            ]
        )
    is_late = mixing["time"] > mixing["merging_time"]
    if traced["squared_concentration"].where(is_late).notnull().any():
        notes.append(
            "This is the theory of separate lamellae, even after they merge or meet a wall."
        )
    elif is_late.any():
        notes.append("Nothing is given beyond the time at which lamellae may merge or meet a wall.")
    header = "D", "median mixing time", *map(str, ratios["source"].values), "may merge from"
    return Table(f"Mixing of strips of width {mixing.attrs['width']:.3g}", rows, header, notes)


def walk_ratios(curves: xr.Dataset) -> xr.Dataset:
    """Each walk's elongations over the traced ones, on (model, time)."""
    both = curves[["geometric_elongation", "mean_elongation"]]
    walks = both.drop_sel(source="traced").rename(source="model")
    return walks / both.sel(source="traced", drop=True)


def _own_elongation(traced: xr.Dataset) -> Estimate:
    """Return this field's geometric elongation, with the interval due to the lines alone."""
    value, count = float(traced["geometric_elongation"]), float(traced["lines"] * traced["reach"])
    factor = float(np.exp(NORMAL_FACTOR * traced["log_scatter"] / np.sqrt(count)))
    return Estimate(value, value / factor, value * factor)


def description(curves: xr.Dataset, fields: int, in_sample: Sequence[str]) -> Table:
    """Tabulate the elongation at a few times, from 1 % of stretching to the end of the lines."""
    traced, ratios = curves.sel(source="traced"), walk_ratios(curves)["geometric_elongation"]
    last = curves.sizes["time"] - 1
    first = min(int((traced["geometric_elongation"] > 1.01).values.argmax()), last - _ROWS + 1)
    rows = [
        [
            f"{float(curves['time'][at]):.3g}",
            repr(_own_elongation(traced.isel(time=at))),
            *(f"{ratio:.2f}" for ratio in ratios.isel(time=at).values),
        ]
        for at in np.unique(np.linspace(max(first, 0), last, _ROWS).round().astype(int))
    ]
    subject = "these fields" if fields > 1 else "this field"
    notes = [
        f"This describes {subject}, and not the medium. The intervals cover only the choice of "
        "lines, and another sample of the medium may differ by more. The next table's intervals "
        "allow for that, as far as this sample shows it."
    ]
    if in_sample:
        names = ", ".join(in_sample)
        notes.append(f"These walks are compared with the flow that they were made from: {names}.")
    unit = curves["time"].attrs.get("units")
    header = (
        f"t ({unit})" if unit else "t",
        "traced",
        *(f"{model} / traced" for model in ratios["model"].values),
    )
    return Table(f"Geometric elongation of {subject} alone", rows, header, notes)


@dataclass(frozen=True)
class Findings:
    """The elongation, the parameters and the verdicts, and in full their reasons and checks.

    A flow that has no verdict leads with what it has: its parameters, and then its elongation.
    """

    late: xr.Dataset  # the curves at the last time, on `source`
    verdicts: Verdicts
    parameters: xr.Dataset | None
    basis: str  # what the curves are averaged over, such as "2,000 lines"
    window: Pair  # of the slopes
    misses_strands: bool
    frames: str
    frames_passed: bool
    without_slip: bool  # whether the flow has such walls, whose slow tail holds its strands
    own_elongation: Sequence[Table] = ()  # of a field that is too small for a verdict
    needs: Sequence[Table] = ()
    transit: Sequence[Table] = ()
    mixing: Sequence[Table] = ()
    angle: float | None = None  # of the strips, if the averages are not over all angles

    def _verdicts(self, full: bool) -> Table:
        rows, reasons = [], dict[str, list[str]]()
        for model in self.verdicts["geometric"]:
            cells = [model]
            for verdicts in self.verdicts.values():
                verdict = verdicts[model]
                if math.isnan(verdict.span[0]):
                    cells.append(verdict.outcome)
                else:
                    cells.append(f"{verdict.outcome} for {describe_span(verdict.span)}")
                reasons.setdefault(verdict.reason, []).append(model)
            rows.append(cells)
        notes = [f"{', '.join(dict.fromkeys(models))}: {why}" for why, models in reasons.items()]
        if not full:  # but with no verdict and no advice, a reason is all that there is to go by
            is_undecided = set(self.verdicts["geometric"].values()) == {"inconclusive"}
            notes = notes[:1] if is_undecided and not self.needs else []
        assumptions = {} if self.parameters is None else stored_assumptions(self.parameters)
        if "markov" in self.verdicts["geometric"] and (doubt := markov_doubt(assumptions)):
            notes.append(f"{doubt[:1].upper()}{doubt[1:]}.")
        return Table("Verdicts", rows, ("walk", "geometric elongation", "mean elongation"), notes)

    def _elongation(self, full: bool) -> Table:
        time, traced = self.late["time"], self.late.sel(source="traced")
        title = f"Elongation at t = {float(time):.3g} {time.attrs.get('units', '')}".rstrip()
        if self.angle is not None:
            title += f" of strips that start at {math.degrees(self.angle):.3g}° to the flow"
        rows = [
            [str(source), *(repr(stored_estimate(own, name)) for name in LATE_VALUES)]
            for source in self.late["source"].values
            if (own := self.late.sel(source=source))["geometric_elongation"].notnull()
        ]
        notes = [f"ν is the slope of the mean for {describe_span(self.window)}."]
        if (share := float(traced.get("start_share", 1))) < _NEARLY_ALL:
            notes.append(
                f"Lines start in the {share:.0%} of the flux that has room ahead for that time, "
                "and walkers start at the same speeds."
            )
        if (share := float(traced["largest_share"])) > HEAVY_TAILED:
            notes.append(
                f"One line makes {share:.0%} of the traced mean, so its interval and that of ν "
                "may be too narrow."
            )
        if self.misses_strands:
            notes.append("This mean is that of sampled lines, and misses any strands.")
        elif not full and float(traced["strand_share"]) >= NOTICEABLE and not self.without_slip:
            share = float(traced["strand_share"])
            notes.append(
                f"Strands at saddles hold {share:.0%} of the traced mean. No walk has them."
            )
        elif full and traced["strand_share"].notnull():
            share, law = float(traced["strand_share"]), float(traced["strand_law"])
            notes += describe_strands(share, law, without_slip=self.without_slip)
            notes += self._with_strands()
        return Table(f"{title}, from {self.basis}", rows, ("", "mean", "geometric", "ν"), notes)

    def _with_strands(self) -> list[str]:
        """Write the note on the walks' means with the missed strands added, if those matter."""
        means, missed = self.late["mean_elongation"], float(self.late.get("missed_strands", 0))
        traced, walks = float(means.sel(source="traced")), means.drop_sel(source="traced")
        if not walks.size or missed < NOTICEABLE * traced:
            return []
        ratios = zip(walks["source"].values, (walks.values + missed) / traced, strict=True)
        return [
            f"By that law, walkers miss {missed:.3g} of the mean. With it, their means over the "
            f"traced one are: {', '.join(f'{name} {ratio:.2f}' for name, ratio in ratios)}."
        ]

    def _limit(self) -> str:
        exponent, regime = long_time_limit(self.parameters)
        if math.isnan(exponent.value):
            return f"The paper gives no long-time exponent here, since {regime.partition(': ')[2]}."
        return f"The paper's long-time limit is ν = {exponent}, in the regime {regime}."

    def _parameters(self, full: bool) -> list[Table]:
        if self.parameters is None:
            return []
        table = parameter_table(self.parameters, full=full)
        limit = [self._limit()] if full else []
        crossover = _describe_crossover(crossover_time(self.parameters))
        return [table._replace(notes=[*table.notes, *limit, *crossover])]

    def tables(self, *, full: bool) -> list[Table]:
        """Return the summary, which fits one screen unless it is `full`."""
        elongation, parameters = [self._elongation(full), *self.mixing], self._parameters(full)
        if full:
            elongation = [*self.own_elongation, *elongation, *self.transit]
        outcomes = self.verdicts["geometric"].values()
        if any(outcome != "inconclusive" for outcome in outcomes):
            tables = [*elongation, *parameters]
        else:
            tables = [*parameters, *elongation]
        if outcomes:
            tables.append(self._verdicts(full))
        tables += self.needs
        if full and self.parameters is not None:
            tables.append(assumption_table("Assumptions", stored_assumptions(self.parameters)))
        if full or not self.frames_passed:
            tables.append(Table("Frame check", [], notes=[self.frames]))
        return tables

    def text(self, *, full: bool = False) -> str:
        return "\n".join(table.text() for table in self.tables(full=full))
