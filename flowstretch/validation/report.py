"""`Validation`: the report that `validate` returns."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import xarray as xr

from flowstretch.common.estimates import Estimate
from flowstretch.common.jackknife import stored_estimate
from flowstretch.common.metadata import unit_attrs
from flowstretch.common.table import Table
from flowstretch.common.text import console_text
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.parameters.assumptions import Assumption, by_statement
from flowstretch.parameters.statistics import Statistics
from flowstretch.tracing.check_frames import FrameCheck
from flowstretch.tracing.origin import may_have_strands
from flowstretch.validation.description import description, walk_ratios
from flowstretch.validation.findings import LATE_VALUES, Findings
from flowstretch.validation.mixing_comparison import mixing_summary, mixing_table
from flowstretch.validation.needs import Needs
from flowstretch.validation.verdict import PREFIXES, Verdict, stored_verdicts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A group would lose the coordinates that it shares with the root.
_IN_MIXING_GROUP = {"time": "mixing_time", "source": "mixing_source"}


@dataclass(frozen=True, repr=False)
class Validation:
    """The result of `validate`. Print it for a summary, or `describe(full=True)` for all of it.

    Attributes
    ----------
    curves : Dataset
        `elongation_curves` on (source, time), for "traced" and each walk. The traced mean is the
        true one. `strand_share` is the share of it that lies in strands, `strand_law` is what
        `theory.strand_law` predicts, and `saddle_density` is that law's n. Add
        `missed_strands` to a walk's mean for a prediction with the strands. `log_scatter` is the
        standard deviation of ln ℓ between lines, and `start_share` is the share of the flux in
        which they start.
    statistics : Statistics or None
        The parameters of the whole flow; None if it has too few open lines.
    frames : FrameCheck
        The check of the triangular form, on a few lines.
    scene : Dataset
        A piece of the flow, for the figure.
    mixing : Dataset or None
        If a diffusivity was given, `mixing_curves` on (source, diffusivity, time). A walk's
        intervals there cover the noise of its walkers, and not that of its parameters.
    """

    curves: xr.Dataset
    statistics: Statistics | None
    frames: FrameCheck
    scene: xr.Dataset
    mixing: xr.Dataset | None = None

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each walk, the `Verdict` on its geometric elongation."""
        return stored_verdicts(self.curves, "geometric")

    @property
    def mean_verdicts(self) -> dict[str, Verdict]:
        """For each walk, the `Verdict` on its mean elongation, in size and in slope."""
        return stored_verdicts(self.curves, "mean")

    @property
    def ratios(self) -> xr.Dataset:
        """Each walk's geometric and mean elongation over the traced one, on (model, time)."""
        return walk_ratios(self.curves)

    @property
    def needs(self) -> Needs | None:
        """How much flow a verdict would take; None if it has enough, or size would not help."""
        return Needs.stored(self.curves)

    @property
    def assumptions(self) -> dict[str, Assumption]:
        """The assumptions of the model, as in `Statistics`; empty if there are no statistics."""
        return {} if self.statistics is None else self.statistics.assumptions

    @property
    def measured_exponent(self) -> Estimate:
        """ν: the slope of the traced mean elongation over the last decade of time."""
        return stored_estimate(self.curves.sel(source="traced"), "growth_exponent")

    @property
    def predicted_exponent(self) -> Estimate:
        """The paper's ν for the measured α and β, a limit that is approached slowly.

        It is NaN unless p_v is seen to have a power-law tail. `regime` then gives the reason.
        """
        return stored_estimate(self.curves, "predicted_exponent")

    @property
    def regime(self) -> str:
        """The paper's regime for the measured α and β, or "none: " and why there is none."""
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
            str(source): {
                name: stored_estimate(last.sel(source=source), name) for name in LATE_VALUES
            }
            for source in last["source"].values
        }
        verdicts = {
            f"{prefix}verdicts": {
                model: {"outcome": verdict.outcome, "reason": verdict.reason, "span": verdict.span}
                for model, verdict in stored_verdicts(self.curves, of).items()
            }
            for of, prefix in PREFIXES.items()
        }
        return verdicts | {
            "needs": self.needs and asdict(self.needs),
            "frames": {"passed": self.frames.passed, "worst": self.frames.worst},
            "statistics": self.statistics and self.statistics.summary(),
            "slow_speeds": self.statistics and self.statistics.slow_speeds,
            "assumptions": by_statement(self.assumptions),
            "time": float(last["time"]),
            "elongation": elongation,
            "start_share": float(last.get("start_share", math.nan)),
            "strand_share": self.strand_share,
            "strand_law": float(last.get("strand_law", math.nan)),
            "predicted_exponent": self.predicted_exponent,
            "regime": self.regime,
            "not_measurable": self.statistics.not_measurable if self.statistics else {},
            "mixing": None if self.mixing is None else mixing_summary(self.mixing),
        }

    def describe(self, *, full: bool = False) -> str:
        """The summary as text. `full` adds the assumptions that hold, and the frame check."""
        return self._findings().text(full=full)

    def plot(self) -> "Figure":
        """Plot the flow with strips, p_v, the correlations, the shear law and the elongation."""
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
        if self.mixing is not None:
            groups["mixing"] = self.mixing.rename(_IN_MIXING_GROUP)
        write_netcdf(xr.DataTree.from_dict(groups), path)

    @classmethod
    def _from_saved(cls, saved: xr.DataTree) -> "Validation":
        groups = {name: node.to_dataset(inherit=False) for name, node in saved.children.items()}
        statistics = Statistics(groups["statistics"]) if "statistics" in groups else None
        frames = FrameCheck(groups["frames"].rename(checked_time="time"))
        if (mixing := groups.get("mixing")) is not None:
            mixing = mixing.rename({stored: name for name, stored in _IN_MIXING_GROUP.items()})
        return cls(saved.to_dataset(), statistics, frames, groups["scene"], mixing)

    def _findings(self) -> Findings:
        curves, frames = self.curves, self.frames
        has_sampled_mean = math.isnan(self.strand_share)
        fields = f" in {curves.attrs['fields']:,} fields" if "fields" in curves.attrs else ""
        return Findings(
            late=curves.isel(time=-1),
            parameters=None if self.statistics is None else self.statistics.dataset,
            basis=f"{int(curves['lines'].sel(source='traced')):,} lines{fields}",
            window=tuple(curves.attrs["growth_window"]),
            misses_strands=has_sampled_mean and may_have_strands(curves.attrs.get("flow_kind")),
            frames=f"It failed: {frames.fault}."
            if frames.fault
            else f"It passed, with a largest residual of {frames.worst:.1e}.",
            flow_kind=str(curves.attrs.get("flow_kind")),
            own_elongation=self._own_elongation(),
            needs=self._needs(),
            mixing=[] if self.mixing is None else [mixing_table(self.mixing)],
        )

    def _needs(self) -> list[Table]:
        if not (needs := self.needs):
            return []
        advice = needs.advice(**unit_attrs(self.curves.attrs))
        return [Table("What a verdict needs", [], notes=[advice])]

    def _own_elongation(self) -> list[Table]:
        is_judged = any(verdict != "inconclusive" for verdict in self.verdicts.values())
        if is_judged or not self.frames.passed or "log_scatter" not in self.curves:
            return []
        return [description(self.curves)]

    __str__ = console_text

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        brief, full = (self._findings().tables(full=each) for each in (False, True))
        rest = "".join(table.html() for table in full if table not in brief)
        shown = "".join(table.html() for table in brief)
        return f"{shown}<details><summary>All checks</summary>{rest}</details>"
