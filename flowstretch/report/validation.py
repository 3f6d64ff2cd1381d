"""`Validation`: the report that `validate` returns."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.common.dimensions import is_three_d
from flowstretch.common.display import html_picture
from flowstretch.common.intervals import NO_ESTIMATE, Estimate, stored_estimate
from flowstretch.common.metadata import labelled, unit_attrs
from flowstretch.common.text import Table, console_text
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.parameters.assumptions import Assumption, by_statement
from flowstretch.parameters.statistics import Statistics
from flowstretch.report.findings import (
    LATE_VALUES,
    Findings,
    crossover_time,
    description,
    mixing_summary,
    mixing_table,
    walk_ratios,
)
from flowstretch.report.needs import Needs
from flowstretch.report.transport import transit_summary, transit_table
from flowstretch.report.verdict import PREFIXES, Verdict, Verdicts, verdict_variables
from flowstretch.tracing.check_frames import FrameCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEEDS_PREFIX = "needs_"


def names_in_group(group: str) -> dict[str, str]:
    """In a file, a group would lose the coordinates that it shares with the root."""
    shared = {"mixing": ("time", "source"), "transport": ("time", "source", "quantile")}
    return {name: f"{group}_{name}" for name in shared[group]}


class Basis(NamedTuple):
    """What a report's curves rest on."""

    fields: int
    window: Pair  # of the slopes
    in_sample: tuple[str, ...]  # the walks that were made from the flow that they are set beside
    without_slip: bool  # whether the flow has such walls, known exactly
    misses_strands: bool = False  # the mean does in a report of version 0.1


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
    transport : Dataset or None
        For the lines and each walk, `arrival_quantiles` on (source, plane, quantile), and
        `longitudinal_mean` and `longitudinal_variance` on (source, time). All are measured from
        each start, and their intervals cover only the noise of the lines or walkers. It is None
        without a mean flow.
    needs : Needs or None
        How much flow a verdict would take; None if it has enough, or size would not help.
    regime : str
        The paper's regime for the measured α and β, or "none: " and why there is none.
    """

    curves: xr.Dataset
    statistics: Statistics | None
    frames: FrameCheck
    scene: xr.Dataset
    mixing: xr.Dataset | None
    transport: xr.Dataset | None
    needs: Needs | None
    regime: str
    _verdicts: Verdicts
    _basis: Basis

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each walk, the `Verdict` on its geometric elongation."""
        return dict(self._verdicts["geometric"])

    @property
    def mean_verdicts(self) -> dict[str, Verdict]:
        """For each walk, the `Verdict` on its mean elongation, in size and in slope."""
        return dict(self._verdicts["mean"])

    @property
    def ratios(self) -> xr.Dataset:
        """Each walk's geometric and mean elongation over the traced one, on (model, time)."""
        return walk_ratios(self.curves)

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
    def lyapunov_exponent(self) -> Estimate:
        """Λ: the rate of exponential stretching in a 3D flow. It is NaN in 2D, which has none."""
        return NO_ESTIMATE if self.statistics is None else self.statistics.lyapunov_exponent

    @property
    def crossover_time(self) -> Estimate:
        """ν/Λ: when exponential growth overtakes the paper's law in 3D. It may be infinite."""
        return crossover_time(None if self.statistics is None else self.statistics.dataset)

    @property
    def strand_share(self) -> float:
        """The share of the traced mean that lies in strands, at the last time.

        It is NaN in a report from an earlier release, whose mean is without them.
        """
        return float(self.curves["strand_share"][-1])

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
                for model, verdict in self._verdicts[of].items()
            }
            for of, prefix in PREFIXES.items()
        }
        if self.statistics and is_three_d(self.statistics.dataset):
            verdicts |= {
                name: getattr(self, name) for name in ("lyapunov_exponent", "crossover_time")
            }
        return verdicts | {
            "needs": self.needs and asdict(self.needs),
            "frames": {"passed": self.frames.passed, "worst": self.frames.worst},
            "statistics": self.statistics and self.statistics.summary(),
            "slow_speeds": self.statistics and self.statistics.slow_speeds,
            "assumptions": by_statement(self.assumptions),
            "time": float(last["time"]),
            "elongation": elongation,
            "start_share": float(last["start_share"]),
            "strand_share": self.strand_share,
            "strand_law": float(last["strand_law"]),
            "predicted_exponent": self.predicted_exponent,
            "regime": self.regime,
            "not_measurable": self.statistics.not_measurable if self.statistics else {},
            "mixing": None if self.mixing is None else mixing_summary(self.mixing),
            "transport": None if self.transport is None else transit_summary(self.transport),
        }

    def describe(self, *, full: bool = False) -> str:
        """The summary as text. `full` adds the reasons, the arrival times and the checks."""
        return self._findings().text(full=full)

    def plot(self) -> "Figure":
        """Plot the flow with strips, p_v, the correlations, the shear law and the elongation."""
        from flowstretch.plot.validation import plot_report  # matplotlib is slow to import

        statistics = None if self.statistics is None else self.statistics.dataset
        return plot_report(self.scene, statistics, self.curves, self._verdicts)

    def _root(self) -> xr.Dataset:
        """Return the curves, with the verdicts, the needs and the regime written out."""
        in_sample = np.array([name in self._basis.in_sample for name in self.verdicts], dtype=bool)
        root = self.curves.assign(
            in_sample=("model", in_sample), **verdict_variables(self._verdicts)
        )
        needs = (
            {NEEDS_PREFIX + name: value for name, value in asdict(self.needs).items()}
            if self.needs
            else {}
        )
        return labelled(root, "validation", {**self.curves.attrs, **needs, "regime": self.regime})

    def to_netcdf(self, path: FilePath) -> None:
        """Save the curves at the root, and the rest in groups. `flowstretch.load` opens it."""
        # A group cannot have another `time` than its root.
        frames = self.frames.dataset.rename(time="checked_time")
        groups = {"/": self._root(), "frames": frames, "scene": self.scene}
        if self.statistics is not None:
            groups["statistics"] = self.statistics.dataset
        for name, curves in (("mixing", self.mixing), ("transport", self.transport)):
            if curves is not None:
                groups[name] = curves.rename(names_in_group(name))
        write_netcdf(xr.DataTree.from_dict(groups), path)

    def _findings(self) -> Findings:
        curves, frames, basis = self.curves, self.frames, self._basis
        fields = f" in {basis.fields:,} fields" if basis.fields > 1 else ""
        return Findings(
            late=curves.isel(time=-1),
            verdicts=self._verdicts,
            parameters=None if self.statistics is None else self.statistics.dataset,
            basis=f"{int(curves['lines'].sel(source='traced')):,} lines{fields}",
            window=basis.window,
            misses_strands=basis.misses_strands,
            frames=f"It failed: {frames.fault}."
            if frames.fault
            else f"It passed, with a largest residual of {frames.worst:.1e}.",
            frames_passed=frames.passed,
            without_slip=basis.without_slip,
            own_elongation=self._own_elongation(),
            needs=self._needs(),
            transit=[] if self.transport is None else [transit_table(self.transport)],
            mixing=[] if self.mixing is None else [mixing_table(self.mixing)],
            angle=curves.attrs.get("angle"),
        )

    def _needs(self) -> list[Table]:
        if not (needs := self.needs):
            return []
        advice = needs.advice(**unit_attrs(self.curves.attrs))
        return [Table("What a verdict needs", [], notes=[advice])]

    def _own_elongation(self) -> list[Table]:
        is_judged = any(verdict != "inconclusive" for verdict in self.verdicts.values())
        if is_judged or not self.frames.passed or self.curves["log_scatter"].isnull().all():
            return []
        return [description(self.curves, self._basis.fields, self._basis.in_sample)]

    __str__ = console_text

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        brief, full = (self._findings().tables(full=each) for each in (False, True))
        rest = "".join(table.html() for table in full if table not in brief)
        shown = "".join(table.html() for table in brief)
        details = f"<details><summary>Reasons and checks</summary>{rest}</details>"
        return shown + html_picture(self, "plot_flow", "plot_elongation") + details
