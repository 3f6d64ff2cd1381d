"""The summary that is printed, alike for one flow and for each point of a study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.common.jackknife import stored_estimate
from flowstretch.common.table import Table
from flowstretch.parameters.assumptions import stored_assumptions
from flowstretch.parameters.statistics import assumption_table, parameter_table
from flowstretch.stretching.selection import HEAVY_TAILED
from flowstretch.stretching.strand_warnings import NOTICEABLE, describe_strands
from flowstretch.validation.limit import long_time_limit
from flowstretch.validation.verdict import PREFIXES, describe_span, stored_verdicts
from flowstretch.walks.markov import markov_doubt

LATE_VALUES = "mean_elongation", "geometric_elongation", "growth_exponent"
_NEARLY_ALL = 0.995  # a share that prints as 100 %


@dataclass(frozen=True)
class Findings:
    """The verdicts, the elongation, the parameters, and the assumptions that fail.

    A flow that has no verdict leads with what it has: its parameters, and then its elongation.
    """

    late: xr.Dataset  # the curves at the last time, on `source`, and the verdicts, on `model`
    parameters: xr.Dataset | None
    basis: str  # what the curves are averaged over, such as "2,000 lines"
    window: Pair  # of the slopes
    misses_strands: bool
    frames: str
    flow_kind: str
    own_elongation: Sequence[Table] = ()  # of a field that is too small for a verdict
    needs: Sequence[Table] = ()
    mixing: Sequence[Table] = ()

    def _verdicts(self) -> Table:
        by_elongation = {of: stored_verdicts(self.late, of) for of in PREFIXES}
        rows, reasons = [], dict[str, list[str]]()
        for model in by_elongation["geometric"]:
            cells = [model]
            for verdicts in by_elongation.values():
                verdict = verdicts[model]
                is_judged = not math.isnan(verdict.span[0])
                cells.append(verdict.outcome + f" for {describe_span(verdict.span)}" * is_judged)
                reasons.setdefault(verdict.reason, []).append(model)
            rows.append(cells)
        notes = [f"{', '.join(dict.fromkeys(models))}: {why}" for why, models in reasons.items()]
        if "markov" in by_elongation["geometric"] and self.parameters is not None:
            doubt = markov_doubt(stored_assumptions(self.parameters))
            notes += [f"{doubt[:1].upper()}{doubt[1:]}."] * bool(doubt)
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
        elif "strand_share" in traced and traced["strand_share"].notnull():
            share, law = float(traced["strand_share"]), float(traced["strand_law"])
            notes += describe_strands(share, law, without_slip=self.flow_kind == "stokes")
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
        verdicts = [self._verdicts()] if self.late.sizes["model"] else []
        elongation, parameters = [*self.own_elongation, self._elongation(), *self.mixing], []
        if self.parameters is not None:
            table = parameter_table(self.parameters)
            parameters = [table._replace(notes=[*table.notes, self._limit()])]
        outcomes = stored_verdicts(self.late, "geometric").values()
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
        return tables + [Table("Frame check", [], notes=[self.frames])] * full

    def text(self, *, full: bool = False) -> str:
        return "\n".join(table.text() for table in self.tables(full=full))
