"""`Statistics`: the parameters of the walks, as `estimate` returns them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from flowstretch.common.arrays import Pair
from flowstretch.common.dimensions import is_three_d
from flowstretch.common.intervals import NO_ESTIMATE, Estimate, stored_estimate
from flowstretch.common.metadata import describe_cells, describe_subdivision, labelled
from flowstretch.common.text import Table, console_text
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.parameters.assumptions import (
    STATEMENTS,
    Assumption,
    as_variables,
    stored_assumptions,
)
from flowstretch.parameters.speed_sums import SpeedSums

ESTIMATES: dict[str, str] = {
    "correlation_length": "λ_c",
    "decorrelation_length": "λ_1/e",
    "beta": "β",
    "speed_scale": "v_c",
    "shear_exponent": "α̂",
    "shear_scale": "σ_c",
    "sign_balance": "⟨sign σ⟩",
    "sign_memory": "sign memory",
}
_LYAPUNOV = "lyapunov_exponent"
POSITIVE = {
    "correlation_length", "correlation_integral", "decorrelation_length", "speed_scale",
    "shear_scale", "speed_quantile", "rms_shear",
}  # fmt: skip


def _symbols(data: xr.Dataset) -> dict[str, str]:
    return ESTIMATES | ({_LYAPUNOV: "Λ"} if is_three_d(data) else {})


def stored_obstacles(data: xr.Dataset) -> dict[str, str]:
    """Return the reason for each parameter that is not measurable. Formats before 3 store none."""
    reasons = data["obstacle"].to_series() if "obstacle" in data else {}
    return {
        name: str(reasons.get(name) or "there are too few samples")
        for name in _symbols(data)
        if reasons.get(name) or np.isnan(data[name])
    }


def _units(data: xr.Dataset, name: str) -> str:
    return str(data[name].attrs.get("units", ""))


def parameter_table(data: xr.Dataset, *, full: bool = True) -> Table:
    """Unless `full`, leave out what only checks the model, and where the laws are fitted."""
    obstacles, rows = stored_obstacles(data), []
    minor = {"sign_balance", "sign_memory"}
    if "correlation_length" not in obstacles:
        minor.add("decorrelation_length")
    for name, symbol in _symbols(data).items():
        value = f"{stored_estimate(data, name)} {_units(data, name)}"
        if name in obstacles:
            value = f"not measurable: {obstacles[name]}"
        if full or name not in minor:
            rows.append((name, symbol, value))
    notes = _notes(data, full)
    return Table("Parameters along open lines, with 95 % intervals", rows, notes=notes)


def _fitted_ranges(data: xr.Dataset) -> str:
    names = "tail_start", "tail_threshold", "shear_threshold"
    start, of_tail, of_shear = (float(data[name]) for name in names)
    beyond = f", and α̂ on up to {of_shear:.3g}" if of_shear > of_tail else ""
    ends = f"{start:.3g} ≤ V ≤ {of_tail:.3g} {_units(data, 'speed_scale')}".rstrip()
    return f"β and α̂ are fitted for {ends}{beyond}."


def _notes(data: xr.Dataset, full: bool) -> list[str]:
    notes = []
    is_fitted = data["beta"].notnull() | data["shear_exponent"].notnull()
    if full and is_fitted & data["tail_start"].notnull():
        notes.append(_fitted_ranges(data))
    if cells := describe_cells(data.attrs):
        notes.append(
            f"The medium has {cells}{describe_subdivision(data.attrs)}. That size is one of its "
            "parameters: the stretching depends on it"
            + ("." if is_three_d(data) else ", and σ is the mean over one cell.")
        )
    if np.ptp(rates := np.atleast_1d(data.variables.get("flow_rate", 1))) > 0:
        notes.append(
            f"The fields have flow rates of {rates.min():.3g} to {rates.max():.3g}. Each is scaled "
            f"to the first one's, {rates[0]:.3g}, and all speeds, rates and times are for that."
        )
    return notes


def assumption_table(title: str, assumptions: Mapping[str, Assumption]) -> Table:
    rows = [
        (each.outcome, f"{STATEMENTS[key]}: {each.evidence}") for key, each in assumptions.items()
    ]
    return Table(title, rows)


@dataclass(frozen=True, repr=False)
class Statistics:
    """Speed and shear statistics along open streamlines, from `estimate`.

    Each parameter is an `Estimate`, with `.value`, `.low` and `.high` (95 %). `dataset` holds
    these, the correlations, p_v and the rms shear at each speed.
    """

    dataset: xr.Dataset
    _speed_sums: SpeedSums | None = field(default=None, compare=False)  # for a study; not saved

    @property
    def correlation_length(self) -> Estimate:
        """λ_c: the integral scale, along the line, of the speed's normal score."""
        return stored_estimate(self.dataset, "correlation_length")

    @property
    def decorrelation_length(self) -> Estimate:
        """The lag at which that correlation is 1/e. A field too short for λ_c still has it."""
        return stored_estimate(self.dataset, "decorrelation_length")

    @property
    def slow_speeds(self) -> Pair:
        """The lowest and the highest speed of the range in which β and α̂ are fitted.

        Where p_v bends first, the fit of α̂ goes on up to `dataset.shear_threshold`.
        """
        return float(self.dataset["tail_start"]), float(self.dataset["tail_threshold"])

    @property
    def beta(self) -> Estimate:
        """β in p_v ∝ V^(β−1) at low speed."""
        return stored_estimate(self.dataset, "beta")

    @property
    def speed_scale(self) -> Estimate:
        """v_c: the mean of p_v."""
        return stored_estimate(self.dataset, "speed_scale")

    @property
    def shear_exponent(self) -> Estimate:
        """α̂ in rms σ = σ_c (V/v_c)^α̂ at low speed. The walk's α is 3 − α̂, or 5/2 − α̂ in 3D."""
        return stored_estimate(self.dataset, "shear_exponent")

    @property
    def shear_scale(self) -> Estimate:
        """σ_c: the rms shear that the low-speed law gives at v_c."""
        return stored_estimate(self.dataset, "shear_scale")

    @property
    def sign_balance(self) -> Estimate:
        """The mean sign of the shear, which the model takes to be zero."""
        return stored_estimate(self.dataset, "sign_balance")

    @property
    def sign_memory(self) -> Estimate:
        """The correlation of the shear's sign over λ_c, which the paper's walk takes to be zero."""
        return stored_estimate(self.dataset, "sign_memory")

    @property
    def tortuosity(self) -> Estimate:
        """χ: the length of a line over its progress along the mean flow; NaN if that is unknown."""
        return stored_estimate(self.dataset, "tortuosity")

    @property
    def lyapunov_exponent(self) -> Estimate:
        """Λ: the rate of exponential stretching in a 3D flow. It is NaN in 2D, which has none."""
        return (
            stored_estimate(self.dataset, _LYAPUNOV) if _LYAPUNOV in self.dataset else NO_ESTIMATE
        )

    @property
    def speed_pdf(self) -> xr.DataArray:
        """p_v, on `speed`. The coordinate `class_width` gives the width of each class."""
        return self.dataset["speed_pdf"]

    @property
    def assumptions(self) -> dict[str, Assumption]:
        """The model's assumptions by key, with `.holds` (True, False or None) and `.evidence`."""
        return stored_assumptions(self.dataset)

    @property
    def not_measurable(self) -> dict[str, str]:
        """The parameters that the record cannot give, each with the reason. They are NaN."""
        return stored_obstacles(self.dataset)

    def summary(self) -> dict[str, Estimate]:
        """Return the `Estimate` of each parameter, by name."""
        return {name: stored_estimate(self.dataset, name) for name in _symbols(self.dataset)}

    def to_dataframe(self) -> pd.DataFrame:
        """Return a row for each parameter.

        The columns are `symbol`, `value`, `low`, `high`, `units`, and `not_measurable`, which has
        the reason for a value that is NaN.
        """
        reasons = self.not_measurable
        rows = {
            name: {
                "symbol": _symbols(self.dataset)[name],
                **estimate._asdict(),
                "units": _units(self.dataset, name),
                "not_measurable": reasons.get(name, ""),
            }
            for name, estimate in self.summary().items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def to_netcdf(self, path: FilePath) -> None:
        """Save the statistics. `flowstretch.load` opens them."""
        write_netcdf(self.dataset, path)

    def _of_ensemble(self, complaint: str, flow_rates: list[float]) -> "Statistics":
        """Add the fields' own flow rates, and whether they are alike: so, without a `complaint`."""
        alike = Assumption(not complaint, complaint or "none is far from the others")
        added = xr.Dataset(as_variables({"one_ensemble": alike}))
        earlier = xr.concat([self.dataset[list(added)], added], "assumption")
        data = self.dataset.drop_dims("assumption").assign(earlier.data_vars)
        data["flow_rate"] = "field", flow_rates
        return Statistics(labelled(data, "statistics", self.dataset.attrs))

    def _perturbed(self, rng: np.random.Generator) -> "Statistics":
        """A draw from the joint sampling distribution, to carry its spread through a model."""
        data = self.dataset.copy()
        weights = {
            dim: rng.standard_normal(count) * math.sqrt((count - 1) / count)
            for dim in ("region", "speed_region")
            if (count := data.sizes.get(dim))
        }
        for stored in self.dataset.data_vars:
            if (name := str(stored).removesuffix("_jackknife")) == stored:
                continue
            others, own = (
                data.variables[stored].values,
                weights[str(data.variables[stored].dims[0])],
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                others = np.log(others) if name in POSITIVE else others
                shift = np.nan_to_num(own @ (others - others.mean(axis=0)), posinf=0, neginf=0)
            value = data.variables[name]
            value.values = np.asarray(
                value.values * np.exp(shift) if name in POSITIVE else value.values + shift
            )
        return Statistics(data)

    def _tables(self) -> list[Table]:
        return [parameter_table(self.dataset), assumption_table("Assumptions", self.assumptions)]

    __str__ = console_text

    def __repr__(self) -> str:
        return "\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())
