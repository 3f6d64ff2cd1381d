"""The Validation class."""

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import xarray as xr

from flowstretch.common.html import html_table
from flowstretch.common.jackknife import Estimate, stored_estimate
from flowstretch.common.text import printable
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.parameters.assumptions import Assumption
from flowstretch.parameters.checks import POWER_LAW
from flowstretch.parameters.statistics import Statistics
from flowstretch.stretching.selection import HEAVY_TAILED
from flowstretch.stretching.strand_warnings import describe_strands, may_have_strands
from flowstretch.tracing.check_frames import FrameCheck
from flowstretch.validation.judge import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ("", "mean", "geometric", "ν")
_LATE = ("mean_elongation", "geometric_elongation", "growth_exponent")


@dataclass(frozen=True, repr=False)
class Validation:
    """The result of `validate`. Print it for a summary.

    Attributes
    ----------
    curves : Dataset
        `elongation_curves` on (source, time), for "traced" and each walk. The traced mean is the
        true one. `strand_share` is the share of it that lies in strands, `strand_law` is what
        `theory.strand_law` predicts, and `saddle_density` is that law's n.
    statistics : Statistics or None
        From the other half of the flow; None if it has too few open lines.
    frames : FrameCheck
    scene : Dataset
        A piece of the flow, for the figure.
    """

    curves: xr.Dataset
    statistics: Statistics | None
    frames: FrameCheck
    scene: xr.Dataset

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each walk: "agrees", "disagrees" or "inconclusive", with its `.reason`."""
        rows = zip(
            *(self.curves[name].values for name in ("model", "verdict", "reason")), strict=True
        )
        return {str(model): Verdict(str(outcome), str(reason)) for model, outcome, reason in rows}

    @property
    def assumptions(self) -> dict[str, Assumption]:
        return {} if self.statistics is None else self.statistics.assumptions

    @property
    def measured_exponent(self) -> Estimate:
        """ν: the slope of the traced mean elongation over the last decade of time."""
        return stored_estimate(self.curves.sel(source="traced"), "growth_exponent")

    @property
    def predicted_exponent(self) -> Estimate:
        """The paper's ν for the measured α and β. It is a limit, which is approached slowly."""
        return stored_estimate(self.curves, "predicted_exponent")

    @property
    def regime(self) -> str:
        return self.curves.attrs["regime"]

    @property
    def strand_share(self) -> float:
        """The share of the traced mean that lies in strands, at the last time.

        It is NaN in a report from an earlier release, whose mean is without them.
        """
        return float(self.curves["strand_share"][-1]) if "strand_share" in self.curves else math.nan

    def summary(self) -> dict[str, Any]:
        """The main results as plain values. Each estimate is an `Estimate`."""
        last = self.curves.isel(time=-1)
        elongation = {
            str(source): {name: stored_estimate(last.sel(source=source), name) for name in _LATE}
            for source in last["source"].values
        }
        return {
            "frames": {"passed": self.frames.passed, "worst": self.frames.worst},
            "statistics": self.statistics and self.statistics.summary(),
            "assumptions": self.assumptions,
            "time": float(last["time"]),
            "elongation": elongation,
            "strand_share": self.strand_share,
            "strand_law": float(last.get("strand_law", math.nan)),
            "predicted_exponent": self.predicted_exponent,
            "regime": self.regime,
            "verdicts": {
                model: {"outcome": verdict.outcome, "reason": verdict.reason}
                for model, verdict in self.verdicts.items()
            },
        }

    def plot(self) -> "Figure":
        """The flow with strips, p_v, the correlations, the shear law and the elongation."""
        from flowstretch.plot.overview import plot_report  # matplotlib is slow to import

        statistics = None if self.statistics is None else self.statistics.dataset
        return plot_report(self.scene, statistics, self.curves)

    def to_netcdf(self, path: FilePath) -> None:
        """Save the curves at the root, and the rest in groups. `flowstretch.load` opens it."""
        # A group cannot have another `time` than its root.
        frames = self.frames.dataset.rename(time="checked_time")
        groups = {"/": self.curves, "frames": frames, "scene": self.scene}
        if self.statistics is not None:
            groups["statistics"] = self.statistics.dataset
        write_netcdf(xr.DataTree.from_dict(groups), path)

    @classmethod
    def _from_saved(cls, saved: xr.DataTree) -> "Validation":
        groups = {name: node.to_dataset(inherit=False) for name, node in saved.children.items()}
        statistics = Statistics(groups["statistics"]) if "statistics" in groups else None
        frames = FrameCheck(groups["frames"].rename(checked_time="time"))
        return cls(saved.to_dataset(), statistics, frames, groups["scene"])

    def _frames_line(self) -> str:
        state = "passed" if self.frames.passed else "FAILED"
        return f"Frame check {state}: the largest residual is {self.frames.worst:.1e}"

    def _elongation_table(self) -> tuple[str, list[list[str]]]:
        facts, first = self.summary(), self.curves.attrs["growth_window"][0]
        time = f"{facts['time']:.3g} {self.curves.attrs.get('time_units', '')}".rstrip()
        title = (
            f"Elongation at t = {time}, from {int(self.curves['lines'].sel(source='traced')):,} "
            f"lines; slope ν of the mean from t = {first:.3g}"
        )
        return title, [
            [source, *map(repr, row.values())] for source, row in facts["elongation"].items()
        ]

    def _cautions(self) -> list[str]:
        rows, last = [], self.curves.isel(time=-1).sel(source="traced")
        if (share := float(last["largest_share"])) > HEAVY_TAILED:
            rows.append(
                f"One line makes {share:.0%} of the traced mean, so its interval and that of ν "
                "are too narrow."
            )
        if math.isnan(self.strand_share):
            if may_have_strands(self.curves.attrs.get("flow_kind")):
                rows.append("This mean is that of sampled lines, and misses any strands.")
        else:
            rows += describe_strands(self.strand_share, float(last["strand_law"]))
        rows.append(f"The paper's long-time limit: ν = {self.predicted_exponent}, {self.regime}")
        if self.statistics is not None and not self.assumptions[POWER_LAW].holds:
            rows.append("That limit needs a power-law tail, which this record does not show.")
        return rows

    def __repr__(self) -> str:
        title, table = self._elongation_table()
        rows = [self._frames_line(), *([repr(self.statistics)] if self.statistics else []), title]
        rows += ["  {:<8}{:<31} {:<27} {}".format(*row) for row in (_HEADER, *table)]
        rows += [textwrap.indent(textwrap.fill(caution, 96), "  ") for caution in self._cautions()]
        for model, verdict in self.verdicts.items():
            rows.append(f"Verdict on the {model} walk: {verdict}")
            rows.append(textwrap.indent(textwrap.fill(verdict.reason, 96), "  "))
        return printable("\n".join(rows))

    def _repr_html_(self) -> str:
        verdicts = ((model, verdict, verdict.reason) for model, verdict in self.verdicts.items())
        notes = ([each] for each in (*self._cautions(), self._frames_line()))
        page = html_table("Verdicts", verdicts) + html_table(*self._elongation_table(), _HEADER)
        page += html_table("Notes", notes)
        if self.statistics is not None:
            page += (
                f"<details><summary>Statistics</summary>{self.statistics._repr_html_()}</details>"
            )
        return page
