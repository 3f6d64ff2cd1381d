"""The summary that is printed, alike for one flow and for each point of a study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.common.intervals import Estimate, stored_estimate
from flowstretch.common.text import Table
from flowstretch.parameters.assumptions import stored_assumptions
from flowstretch.parameters.statistics import assumption_table, parameter_table
from flowstretch.report.limit import long_time_limit
from flowstretch.report.verdict import Verdicts, describe_span
from flowstretch.stretching.curve import NORMAL_FACTOR
from flowstretch.stretching.sampled_mean import NOTICEABLE, describe_strands
from flowstretch.stretching.selection import HEAVY_TAILED
from flowstretch.walks.markov import markov_doubt

_ROWS = 4
LATE_VALUES = "mean_elongation", "geometric_elongation", "growth_exponent"
_NEARLY_ALL = 0.995  # a share that prints as 100 %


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
    """The verdicts, the elongation, the parameters, and the assumptions that fail.

    A flow that has no verdict leads with what it has: its parameters, and then its elongation.
    """

    late: xr.Dataset  # the curves at the last time, on `source`
    verdicts: Verdicts
    parameters: xr.Dataset | None
    basis: str  # what the curves are averaged over, such as "2,000 lines"
    window: Pair  # of the slopes
    misses_strands: bool
    frames: str
    without_slip: bool  # whether the flow has such walls, whose slow tail holds its strands
    own_elongation: Sequence[Table] = ()  # of a field that is too small for a verdict
    needs: Sequence[Table] = ()
    mixing: Sequence[Table] = ()

    def _verdicts(self) -> Table:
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
        assumptions = {} if self.parameters is None else stored_assumptions(self.parameters)
        if "markov" in self.verdicts["geometric"] and (doubt := markov_doubt(assumptions)):
            notes.append(f"{doubt[:1].upper()}{doubt[1:]}.")
        return Table("Verdicts", rows, ("walk", "geometric elongation", "mean elongation"), notes)

    def _elongation(self) -> Table:
        time, traced = self.late["time"], self.late.sel(source="traced")
        title = f"Elongation at t = {float(time):.3g} {time.attrs.get('units', '')}".rstrip()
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
        elif traced["strand_share"].notnull():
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

    def tables(self, *, full: bool) -> list[Table]:
        """Return the summary. `full` adds the assumptions that do not fail, and the frame check."""
        verdicts = [self._verdicts()] if self.verdicts["geometric"] else []
        elongation, parameters = [*self.own_elongation, self._elongation(), *self.mixing], []
        if self.parameters is not None:
            table = parameter_table(self.parameters)
            parameters = [table._replace(notes=[*table.notes, self._limit()])]
        outcomes = self.verdicts["geometric"].values()
        if any(outcome != "inconclusive" for outcome in outcomes):
            tables = [*verdicts, *self.needs, *elongation, *parameters]
        else:
            tables = [*parameters, *elongation, *verdicts, *self.needs]
        if self.parameters is not None:
            assumptions = stored_assumptions(self.parameters)
            if full:
                tables.append(assumption_table("Assumptions", assumptions))
            elif failing := {k: each for k, each in assumptions.items() if each.holds is False}:
                tables.append(assumption_table("Assumptions that fail", failing))
        if full:
            tables.append(Table("Frame check", [], notes=[self.frames]))
        return tables

    def text(self, *, full: bool = False) -> str:
        return "\n".join(table.text() for table in self.tables(full=full))
